/* Sums and sparse algebra. On a small mesh, NumPy and PETSc take longer to call than these run. */

static void run_calls(const call_t *calls, stage_t now) {
  for (; calls->kernel; calls++) calls->kernel(calls->arguments, &now);
}

void run(const call_t *calls) { run_calls(calls, (stage_t){0}); }
void run_h(const call_t *calls, double h) { run_calls(calls, (stage_t){.h = h}); }
void run_stage(const call_t *calls, int64_t stage) { run_calls(calls, (stage_t){stage}); }

void run_stage_h(const call_t *calls, int64_t stage, double h) {
  run_calls(calls, (stage_t){stage, .h = h});
}

void run_stage_weight_h(const call_t *calls, int64_t stage, double weight, double h) {
  run_calls(calls, (stage_t){stage, weight, h});
}

void run_all_stages(const call_t *calls, int64_t stages, const double *weights, double h) {
  EACH(stage, stages) run_calls(calls, (stage_t){stage, weights[stage], h});
}

/* Without `values`, it clears the result. */
void copy(const copy_t *a, const stage_t *now) {
  EACH(i, a->count) a->result[i] = a->values ? a->values[i] : 0;
}

/* Two combinations of the first `stage + 1` pairs of a stack, whose halves have some `size`. The
   `value` has the second half too if `both` count. `weights` has the shape (stages, 2, width). */
void combine(const combine_t *a, const stage_t *now) {
  const int64_t stage = now->stage, both = a->both;
  const double *A = a->weights + 2 * a->width * stage, *C = A + a->width, *stack = a->stack;
  SPANS(at, a->size) {
    reals first = {0}, second = {0}, other = {0};
    for (int64_t j = stage; j >= 0; j--) {
      first += A[j] * get(at, stack, 2 * j), other += C[j] * get(at, stack, 2 * j);
      if (both) second += A[j] * get(at, stack, 2 * j + 1);
    }
    put(at, a->value, 0, first), put(at, a->carried, 0, other);
    if (both) put(at, a->value, 1, second);
  }
}

/* The last combination, which is the value at the end of the step. */
void finish(const combine_t *a, const stage_t *now) { combine(a, &(stage_t){a->width - 1}); }

/* Some `places` of several combinations of all rows of a stack. */
void combine_at(const combine_at_t *a, const stage_t *now) {
  EACH(row, a->rows) EACH(j, a->chosen) {
    double sum = 0;
    EACH(k, a->width) sum += a->weights[row * a->width + k] * a->stack[k * a->size + a->places[j]];
    a->values[row * a->chosen + j] = sum;
  }
}

/* Changes the slopes of polynomials at some `places`, so that they take the values of `end` at 1. */
void end_at(const end_at_t *a, const stage_t *now) {
  EACH(j, a->chosen) {
    double sum = 0;
    EACH(row, a->rows) sum += a->values[row * a->chosen + j];
    a->values[a->chosen + j] += a->end[a->places[j]] - sum;
  }
}

/* Takes each row into its range, and gives the sum of all squares. A NaN stays. */
double clip(int64_t rows, int64_t count, const double *low, const double *high, double *values) {
  double sum = 0;
  EACH(row, rows) for (double *x = values + row * count; x < values + (row + 1) * count; x++) {
    *x = *x < low[row] ? low[row] : *x > high[row] ? high[row] : *x;
    sum += *x * *x;
  }
  return sum;
}

/* sums = base + values[:, nodes] weights. */
void add_product_at(const add_product_at_t *a, const stage_t *now) {
  const int64_t columns = a->columns;
  EACH(row, a->rows) EACH(k, columns) {
    double sum = 0;
    EACH(j, a->chosen) sum += a->values[row * a->count + a->nodes[j]] * a->weights[j * columns + k];
    a->sums[row * columns + k] = a->base[row * columns + k] + sum;
  }
}

/* sum[:, nodes] += factors[stage] units, where `factors` has the shape (stages, rows, terms). */
void add_multiples(const add_multiples_t *a, const stage_t *now) {
  EACH(row, a->rows) EACH(k, a->terms) {
    const double factor = a->factors[(now->stage * a->rows + row) * a->terms + k];
    EACH(j, a->chosen) a->sum[row * a->count + a->nodes[j]] += factor * a->units[k * a->chosen + j];
  }
}

/* sum += diagonal x. */
void add_diagonal_product(const add_diagonal_product_t *a, const stage_t *now) {
  const double *diagonal = a->diagonal, *x = a->x;
  double *sum = a->sum;
  SPANS(at, a->count) put(at, sum, 0, get(at, sum, 0) + get(at, diagonal, 0) * get(at, x, 0));
}

/* sum = base + factor A x, for a matrix of blocks on its diagonal that share one pattern. */
void add_product(const add_product_t *a, const stage_t *now) {
  const int64_t count = a->count, *starts = a->starts;
  const int32_t *columns = a->columns;
  const double factor = a->factor, *values = a->values, *x = a->x, *base = a->base;
  double *sum = a->sum;
  EACH(block, a->blocks) {
    EACH(i, count) {
      double product = 0;
      for (int64_t e = starts[i]; e < starts[i + 1]; e++) product += values[e] * x[columns[e]];
      sum[i] = base[i] + factor * product;
    }
    values += starts[count], x += a->width, base += count, sum += count;
  }
}

/* Multiplies each column of a matrix by its factor. */
void scale_columns(const scale_columns_t *a, const stage_t *now) {
  EACH(e, a->entries) a->scaled[e] = a->values[e] * a->factors[a->columns[e]];
}

/* Adds values / h to the entries `places` of sum; without places, to the first ones. */
void add_over_h(const add_over_h_t *a, const stage_t *now) {
  const double factor = 1 / now->h;
  EACH(i, a->count) a->sum[a->places ? a->places[i] : i] += factor * a->values[i];
}

/* LU without pivoting. Row i of L, from its first entry, is at starts[i] of `profile`; column i of
   U is as long and starts[size] later; the reciprocal pivots come last. */
void factorise(const factorise_t *a, const stage_t *now) {
  const int64_t size = a->size, *starts = a->starts;
  double *lower = a->profile, *upper = lower + starts[size], *pivots = upper + starts[size];
  EACH(e, 2 * starts[size] + size) a->profile[e] = 0;
  EACH(e, a->entries) a->profile[a->places[e]] = a->values[e];
  EACH(i, size) {
    const int64_t length = starts[i + 1] - starts[i];
    double *row = lower + starts[i], *column = upper + starts[i], pivot = pivots[i];
    EACH(k, length) {
      const int64_t j = i - length + k, end = starts[j + 1];
      const int64_t overlap = k < end - starts[j] ? k : end - starts[j];
      double left = row[k], above = column[k];
      for (int64_t back = overlap; back > 0; back--) {
        left -= row[k - back] * upper[end - back];
        above -= column[k - back] * lower[end - back];
      }
      row[k] = left * pivots[j], column[k] = above;
      pivot -= row[k] * above;
    }
    pivots[i] = 1 / pivot;
  }
}

/* Replaces x by the solution. Its entry order[i] belongs to row i. */
void substitute(const substitute_t *a, const stage_t *now) {
  const int64_t size = a->size, *starts = a->starts, *order = a->order;
  const double *lower = a->profile, *upper = lower + starts[size], *pivots = upper + starts[size];
  double *work = a->work, *x = a->x;
  EACH(i, size) {
    const double *known = work + i - starts[i + 1];
    double value = x[order[i]];
    for (int64_t e = starts[i]; e < starts[i + 1]; e++) value -= lower[e] * known[e];
    work[i] = value;
  }
  for (int64_t i = size - 1; i >= 0; i--) {
    const double value = x[order[i]] = work[i] * pivots[i];
    for (int64_t e = starts[i + 1] - 1, j = i - 1; e >= starts[i]; e--, j--)
      work[j] -= upper[e] * value;
  }
}
