/* Some rows of arrays whose shape is (rows, count), with the numbers of each node. */
typedef struct {
  int64_t count;
  const int64_t *rows;   /* the row of each unknown */
  const int32_t *kinds;  /* for each node, its row of `numbers` */
  const double *numbers;
  const double *tables;
  const double *typical; /* the size of each unknown */
  int64_t *lost;         /* set to a node whose equations have no solution */
} nodes_t;

/* The arrays of a step. A pair is the amounts y, and `half` entries later D = h r. */
typedef struct {
  int64_t half;
  int64_t has_rates;     /* 0 if r is known to vanish */
  double near;           /* in a stage, a Newton update of this fraction is the last; or 0 */
  double *y0, *z0;       /* the state at the start */
  double *z, *last;      /* the unknowns at this stage, and at the last one once it has ended */
  double *start;         /* a pair */
  double *stage;         /* a pair */
  const double *carried; /* h times what the earlier stages add to dy/dt */
  double *increments;    /* a pair for each stage */
  double *forcing;       /* what the mass matrix multiplies on the right of a stage */
  const double *solution;
  double *slopes;        /* P, as (shared, shared, count) */
  double *frozen;        /* J, W and G, as (amounts, amounts), (shared, local) and (rest, amounts) */
  double *mean, *mean_change;
} step_t;

int64_t frozen_size(void);
void evaluate(const nodes_t *nodes, double *z, double *y, double *reported, int64_t settled);
void invert(const nodes_t *nodes, const double *y, double *z);

/* The arguments of the kernels of a step. Only `project` has a `shift`. */
typedef struct {
  const nodes_t *nodes;
  const step_t *step;
  double *shift;
} nodes_in_step_t;
void linearise(const nodes_in_step_t *call, const stage_t *now);
void prepare(const nodes_in_step_t *call, const stage_t *now);
void complete(const nodes_in_step_t *call, const stage_t *now);
void settle(const nodes_in_step_t *call, const stage_t *now);
void project(const nodes_in_step_t *call, const stage_t *now);
void keep(const nodes_in_step_t *call, const stage_t *now);

void drain(const nodes_t *nodes, const step_t *step, double *given, double h);
void foresee(const nodes_t *nodes, const step_t *step, double *change);
void hold(const nodes_t *nodes, const step_t *step, int64_t count, const int64_t *chosen,
          const double *wanted, double *solution, double h);
