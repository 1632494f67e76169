/* The entries of a matrix's owned rows. A "whole" array has a value for each column: those of the
   owned nodes, and then those of their neighbours on other ranks. */
typedef struct {
  int64_t count;
  const int64_t *starts;
  const int32_t *columns;
} pattern_t;

/* The redistribution of mass at one bound. schemes/bounds/ has the method. */
typedef struct {
  const float *overlaps; /* for each entry */
  const double *volumes;
  double *given, *room, *change, *beside;
  double *excess, *spare, *wanted; /* whole */
} repair_t;

/* One species at one bound, which is for each node if `stride` is 1, and for all if it is 0. */
typedef struct {
  double sign;
  int64_t stride, held_count;
  const int64_t *held;
  const double *values, *bound, *per_value; /* the room is sign per_value (values - bound) */
  const double *weights, *earlier;
  double *amounts;
} side_t;

void weighted_sums(const pattern_t *p, const float *weights, const double *whole, double *sums);
void add_columns(const pattern_t *p, const double *values, double *whole);

double measure(const pattern_t *p, const repair_t *r, const side_t *side);
double locate(const pattern_t *p, const repair_t *r);
void offer(const pattern_t *p, const repair_t *r);
void ask(const pattern_t *p, const repair_t *r, double most);
void grant(const pattern_t *p, const repair_t *r);
double receive(const pattern_t *p, const repair_t *r);
double give(const pattern_t *p, const repair_t *r, int64_t offer, double scale, double share);
double give_within_parts(const pattern_t *p, const repair_t *r, int64_t parts,
                         const int64_t *starts, int64_t first_offer);
void move(const pattern_t *p, const repair_t *r, const side_t *side);

void look_around(const pattern_t *p, const double *u, double *below, double *above, double *bends,
                 double *steepest);
void relax(const pattern_t *p, const double *bends, const double *steepest, double slack,
           double *below, double *above);
int64_t limit(const pattern_t *p, const double *u, const double *below, const double *above,
              const double *steepest, double reach, double slack, int64_t most, int64_t *edges,
              double *shortfalls);
