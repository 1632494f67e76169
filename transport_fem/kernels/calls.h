/* Kernels that can be called in sequence from C, which spares Python a call for each.

   Every such kernel has one type. Its first parameter points to a structure of its own arguments,
   and its second says which stage of a time step is being computed. */

typedef struct {
  int64_t stage;
  double weight; /* of that stage in the step's means */
  double h;      /* the step times the method's gamma */
} stage_t;

typedef void (*kernel_t)(const void *arguments, const stage_t *now);

/* In an array of calls, one without a kernel marks the end. */
typedef struct {
  kernel_t kernel;
  const void *arguments;
} call_t;
