void squares(int64_t rows, int64_t count, const double *a, const double *b, const double *scales,
             double *sums);
void heights(int64_t rows, int64_t count, const double *a, const double *b, const double *scales,
             const double *highest, double *sums);
void differences_at(int64_t rows, int64_t count, const double *a, const double *b, int64_t chosen,
                    const int64_t *nodes, const double *weights, double *sums);
void sizes_of(int64_t measures, int64_t species, const double *sums, const double *limits,
              const double *peaks, double per_height, double *sizes);
double norm(int64_t squares, const int64_t *species_of, int64_t species, const double *sums,
            double count, const double *sizes, const double *at_outlet, double *leaving);
void raise_to(int64_t count, const double *values, double *highest);
