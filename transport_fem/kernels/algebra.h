/* Each makes some calls, with the parts of a stage_t that it is given. */
void run(const call_t *calls);
void run_h(const call_t *calls, double h);
void run_stage(const call_t *calls, int64_t stage);
void run_stage_h(const call_t *calls, int64_t stage, double h);
void run_stage_weight_h(const call_t *calls, int64_t stage, double weight, double h);
void run_all_stages(const call_t *calls, int64_t stages, const double *weights, double h);

typedef struct {
  int64_t count;
  const double *values;
  double *result;
} copy_t;
void copy(const copy_t *a, const stage_t *now);

typedef struct {
  int64_t size, both;
  const double *weights;
  int64_t width;
  const double *stack;
  double *value, *carried;
} combine_t;
void combine(const combine_t *a, const stage_t *now);
void finish(const combine_t *a, const stage_t *now);

typedef struct {
  int64_t rows, width;
  const double *weights, *stack;
  int64_t size, chosen;
  const int64_t *places;
  double *values;
} combine_at_t;
void combine_at(const combine_at_t *a, const stage_t *now);

typedef struct {
  int64_t rows, chosen;
  const int64_t *places;
  const double *end;
  double *values;
} end_at_t;
void end_at(const end_at_t *a, const stage_t *now);

double clip(int64_t rows, int64_t count, const double *low, const double *high, double *values);

typedef struct {
  int64_t rows, count;
  const double *values;
  int64_t chosen;
  const int64_t *nodes;
  int64_t columns;
  const double *weights, *base;
  double *sums;
} add_product_at_t;
void add_product_at(const add_product_at_t *a, const stage_t *now);

typedef struct {
  int64_t rows, count, chosen;
  const int64_t *nodes;
  int64_t terms;
  const double *units, *factors;
  double *sum;
} add_multiples_t;
void add_multiples(const add_multiples_t *a, const stage_t *now);

typedef struct {
  int64_t count;
  const double *diagonal, *x;
  double *sum;
} add_diagonal_product_t;
void add_diagonal_product(const add_diagonal_product_t *a, const stage_t *now);

typedef struct {
  int64_t blocks, count, width;
  const int64_t *starts;
  const int32_t *columns;
  const double *values, *x;
  double factor;
  const double *base;
  double *sum;
} add_product_t;
void add_product(const add_product_t *a, const stage_t *now);

typedef struct {
  int64_t entries;
  const int32_t *columns;
  const double *values, *factors;
  double *scaled;
} scale_columns_t;
void scale_columns(const scale_columns_t *a, const stage_t *now);

typedef struct {
  int64_t count;
  const int64_t *places;
  const double *values;
  double *sum;
} add_over_h_t;
void add_over_h(const add_over_h_t *a, const stage_t *now);

typedef struct {
  int64_t size;
  const int64_t *starts;
  int64_t entries;
  const int64_t *places;
  const double *values;
  double *profile;
} factorise_t;
void factorise(const factorise_t *a, const stage_t *now);

typedef struct {
  int64_t size;
  const int64_t *starts;
  const double *profile;
  const int64_t *order;
  double *work, *x;
} substitute_t;
void substitute(const substitute_t *a, const stage_t *now);
