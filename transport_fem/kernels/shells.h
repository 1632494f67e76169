/* Bodies of `shells` points each, which exchange linearly among themselves and with one node. */
typedef struct {
  int64_t count, shells, nodes;
  int64_t species, shared, amounts, locals; /* of all blocks; and M, R and L of this one */
  int64_t creeps;        /* whether `surface` has any entry */
  int64_t has_rates;     /* as in nodal.h */
  const int64_t *rows;   /* the row of each unknown */
  const int64_t *node, *kind;
  const double *volume;  /* of each body, per volume of its node */
  const double *water;   /* (kinds, species) */
  const double *weights; /* (kinds, shells) */
  const double *pore, *surface; /* (kinds, species, 1 + shells, 1 + shells); 0 is the node */
  /* Of the points, as in nodal.h. They count the bodies fastest. */
  const double *z, *stage, *increments, *slopes, *frozen, *forcing;
  double *carried, *solution;
  /* Of the nodes. */
  const double *C, *change;
  double *uptake, *node_forcing, *node_solution;
  double *work;
} shells_t;

int64_t work_size(const shells_t *s);

/* The arguments of the kernels of some bodies. Only `gather` has `amounts` and `totals`. */
typedef struct {
  const shells_t *shells;
  const double *amounts;
  double *totals;
} shells_call_t;
void eliminate(const shells_call_t *call, const stage_t *now);
void reduce(const shells_call_t *call, const stage_t *now);
void recover(const shells_call_t *call, const stage_t *now);
void gather(const shells_call_t *call, const stage_t *now);

typedef struct {
  int64_t shared, count;
  const double *slopes, *uptake;
  double *effective;
} absorb_t;
void absorb(const absorb_t *call, const stage_t *now);

typedef struct {
  int64_t shared, count;
  const double *effective, *solution;
  double *change;
} respond_t;
void respond(const respond_t *call, const stage_t *now);
