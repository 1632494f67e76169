void play(int64_t count, void **calls);
void play_h(int64_t count, void **calls, double h);
void play_stage(int64_t count, void **calls, int64_t stage);
void play_stage_h(int64_t count, void **calls, int64_t stage, double h);
void play_stage_weight_h(int64_t count, void **calls, int64_t stage, double weight, double h);
void play_stages(int64_t count, void **calls, int64_t stages, const double *weights, double h);
void copy(int64_t count, const double *values, double *result);
void combine(int64_t size, int64_t both, const double *weights, int64_t width, const double *stack,
             double *value, double *carried, int64_t stage);
void finish(int64_t size, int64_t both, const double *weights, int64_t width, const double *stack,
            double *value, double *carried);
void combine_at(int64_t rows, int64_t width, const double *weights, const double *stack,
                int64_t size, int64_t chosen, const int64_t *places, double *values);
void end_at(int64_t rows, int64_t chosen, const int64_t *places, const double *end, double *values);
double clip(int64_t rows, int64_t count, const double *low, const double *high, double *values);
void add_product_at(int64_t rows, int64_t count, const double *a, int64_t chosen,
                    const int64_t *nodes, int64_t columns, const double *weights,
                    const double *base, double *sums);
void add_diagonal_product(int64_t count, const double *diagonal, const double *x, double *sum);
void add_product(int64_t blocks, int64_t count, int64_t width, const int64_t *starts,
                 const int32_t *columns, const double *values, const double *x, double factor,
                 const double *base, double *sum);
void scale_columns(int64_t entries, const int32_t *columns, const double *values,
                   const double *factors, double *scaled);
void add_over_h(int64_t count, const int64_t *places, const double *values, double *sum, double h);
void factorise(int64_t size, const int64_t *starts, int64_t entries, const int64_t *places,
               const double *values, double *profile);
void substitute(int64_t size, const int64_t *starts, const double *profile, const int64_t *order,
                double *work, double *x);
void add_multiples(int64_t rows, int64_t count, int64_t chosen, const int64_t *nodes, int64_t terms,
                   const double *units, const double *factors, double *sum, int64_t stage);
