typedef struct {
  int64_t rows, count;
  const double *a, *b, *scales;
  double *sums;
} squares_t;
void squares(const squares_t *call, const stage_t *now);

typedef struct {
  int64_t rows, count;
  const double *a, *b, *scales, *highest;
  double *sums;
} heights_t;
void heights(const heights_t *call, const stage_t *now);

typedef struct {
  int64_t rows, count;
  const double *a, *b;
  int64_t chosen;
  const int64_t *nodes;
  const double *weights;
  double *sums;
} differences_at_t;
void differences_at(const differences_at_t *call, const stage_t *now);

typedef struct {
  int64_t measures, species;
  const double *sums, *limits, *peaks;
  double per_height;
  double *sizes;
} sizes_of_t;
void sizes_of(const sizes_of_t *call, const stage_t *now);

double norm(int64_t squares, const int64_t *species_of, int64_t species, const double *sums,
            double count, const double *sizes, const double *at_outlet, double *leaving);
void raise_to(int64_t count, const double *values, double *highest);
