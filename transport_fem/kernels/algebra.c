/* Sums and sparse algebra. On a small mesh, NumPy and PETSc take longer to call than these run. */

/* Makes some calls, which relays.py describes. */
void play_stage_weight_h(int64_t count, void **calls, int64_t stage, double weight, double h) {
  typedef void relay_t(void **call, int64_t stage, double weight, double h);
  EACH(k, count) ((relay_t *)*(void **)calls[k])(calls[k], stage, weight, h);
}

void play(int64_t count, void **calls) {
  play_stage_weight_h(count, calls, 0, 0, 0);
}

void play_h(int64_t count, void **calls, double h) {
  play_stage_weight_h(count, calls, 0, 0, h);
}

void play_stage(int64_t count, void **calls, int64_t stage) {
  play_stage_weight_h(count, calls, stage, 0, 0);
}

void play_stage_h(int64_t count, void **calls, int64_t stage, double h) {
  play_stage_weight_h(count, calls, stage, 0, h);
}

/* The same for each of some stages in turn. */
void play_stages(int64_t count, void **calls, int64_t stages, const double *weights, double h) {
  EACH(stage, stages) play_stage_weight_h(count, calls, stage, weights[stage], h);
}

/* Without `values`, it clears the result. */
void copy(int64_t count, const double *values, double *result) {
  EACH(i, count) result[i] = values ? values[i] : 0;
}

/* Two combinations of the first `stage + 1` pairs of a stack, whose halves have some `size`. The
   `value` has the second half too if `both` count. `weights` has the shape (stages, 2, width). */
void combine(int64_t size, int64_t both, const double *weights, int64_t width, const double *stack,
             double *value, double *carried, int64_t stage) {
  const double *a = weights + 2 * width * stage, *c = a + width;
  SPANS(at, size) {
    reals first = {0}, second = {0}, other = {0};
    for (int64_t j = stage; j >= 0; j--) {
      first += a[j] * get(at, stack, 2 * j), other += c[j] * get(at, stack, 2 * j);
      if (both) second += a[j] * get(at, stack, 2 * j + 1);
    }
    put(at, value, 0, first), put(at, carried, 0, other);
    if (both) put(at, value, 1, second);
  }
}

void finish(int64_t size, int64_t both, const double *weights, int64_t width, const double *stack,
            double *value, double *carried) {
  combine(size, both, weights, width, stack, value, carried, width - 1);
}

/* Some `places` of several combinations of all rows of a stack. */
void combine_at(int64_t rows, int64_t width, const double *weights, const double *stack,
                int64_t size, int64_t chosen, const int64_t *places, double *values) {
  EACH(row, rows) EACH(j, chosen) {
    double sum = 0;
    EACH(k, width) sum += weights[row * width + k] * stack[k * size + places[j]];
    values[row * chosen + j] = sum;
  }
}

/* Changes the slopes of polynomials at some `places`, so that they take the values of `end` at 1. */
void end_at(int64_t rows, int64_t chosen, const int64_t *places, const double *end, double *values) {
  EACH(j, chosen) {
    double sum = 0;
    EACH(row, rows) sum += values[row * chosen + j];
    values[chosen + j] += end[places[j]] - sum;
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

/* sums = base + a[:, nodes] weights. */
void add_product_at(int64_t rows, int64_t count, const double *a, int64_t chosen,
                    const int64_t *nodes, int64_t columns, const double *weights,
                    const double *base, double *sums) {
  EACH(row, rows) EACH(k, columns) {
    double sum = 0;
    EACH(j, chosen) sum += a[row * count + nodes[j]] * weights[j * columns + k];
    sums[row * columns + k] = base[row * columns + k] + sum;
  }
}

/* sum[:, nodes] += factors[stage] units, where `factors` has the shape (stages, rows, terms). */
void add_multiples(int64_t rows, int64_t count, int64_t chosen, const int64_t *nodes, int64_t terms,
                   const double *units, const double *factors, double *sum, int64_t stage) {
  EACH(row, rows) EACH(k, terms) {
    const double factor = factors[(stage * rows + row) * terms + k];
    EACH(j, chosen) sum[row * count + nodes[j]] += factor * units[k * chosen + j];
  }
}

void add_diagonal_product(int64_t count, const double *diagonal, const double *x, double *sum) {
  SPANS(at, count) put(at, sum, 0, get(at, sum, 0) + get(at, diagonal, 0) * get(at, x, 0));
}

/* sum = base + factor A x, for a matrix of blocks on its diagonal that share one pattern. */
void add_product(int64_t blocks, int64_t count, int64_t width, const int64_t *starts,
                 const int32_t *columns, const double *values, const double *x, double factor,
                 const double *base, double *sum) {
  EACH(block, blocks) {
    EACH(i, count) {
      double product = 0;
      for (int64_t e = starts[i]; e < starts[i + 1]; e++) product += values[e] * x[columns[e]];
      sum[i] = base[i] + factor * product;
    }
    values += starts[count], x += width, base += count, sum += count;
  }
}

void scale_columns(int64_t entries, const int32_t *columns, const double *values,
                   const double *factors, double *scaled) {
  EACH(e, entries) scaled[e] = values[e] * factors[columns[e]];
}

/* Adds values / h to the entries `places` of sum; without places, to the first ones. */
void add_over_h(int64_t count, const int64_t *places, const double *values, double *sum, double h) {
  const double factor = 1 / h;
  EACH(i, count) sum[places ? places[i] : i] += factor * values[i];
}

/* LU without pivoting. Row i of L, from its first entry, is at starts[i] of `profile`; column i of
   U is as long and starts[size] later; the reciprocal pivots come last. */
void factorise(int64_t size, const int64_t *starts, int64_t entries, const int64_t *places,
               const double *values, double *profile) {
  double *lower = profile, *upper = lower + starts[size], *pivots = upper + starts[size];
  EACH(e, 2 * starts[size] + size) profile[e] = 0;
  EACH(e, entries) profile[places[e]] = values[e];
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
void substitute(int64_t size, const int64_t *starts, const double *profile, const int64_t *order,
                double *work, double *x) {
  const double *lower = profile, *upper = lower + starts[size], *pivots = upper + starts[size];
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
