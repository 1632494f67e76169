/* The sums over the nodes that a step's error is judged by, and what becomes of them. */

/* For each row, the sum of ((a - b) scales)^2. A missing b is 0. */
void squares(const squares_t *call, const stage_t *now) {
  const int64_t rows = call->rows, count = call->count;
  const double *a = call->a, *b = call->b, *scales = call->scales;
  EACH(row, rows) {
    double sum = 0;
    for (int64_t i = row * count; i < (row + 1) * count; i++) {
      const double scaled = (b ? a[i] - b[i] : a[i]) * scales[i];
      sum += scaled * scaled;
    }
    call->sums[row] = sum;
  }
}

/* For each row three sums: of |a - b|, of that times the scaled height of a and b, and of the
   entries of a that are above the row's `highest`. */
void heights(const heights_t *call, const stage_t *now) {
  const int64_t rows = call->rows, count = call->count;
  const double *a = call->a, *b = call->b, *scales = call->scales, *highest = call->highest;
  double *sums = call->sums;
  EACH(row, rows) {
    double changes = 0, weighted = 0, above = 0;
    for (int64_t i = row * count; i < (row + 1) * count; i++) {
      const double change = fabs(a[i] - b[i]), new = fabs(a[i]), old = fabs(b[i]);
      changes += change;
      weighted += change * (new > old ? new : old) * scales[i];
      above += new > highest[row];
    }
    sums[3 * row] = changes, sums[3 * row + 1] = weighted, sums[3 * row + 2] = above;
  }
}

/* For each row, the weighted sum of a - b over some nodes; and after those, the sum of weights. */
void differences_at(const differences_at_t *call, const stage_t *now) {
  const int64_t rows = call->rows, count = call->count, *nodes = call->nodes;
  const double *a = call->a, *b = call->b, *weights = call->weights;
  double *sums = call->sums;
  EACH(row, rows + 1) sums[row] = 0;
  EACH(j, call->chosen) {
    EACH(row, rows) sums[row] += weights[j] * (a[row * count + nodes[j]] - b[row * count + nodes[j]]);
    sums[rows] += weights[j];
  }
}

/* The size that each species' error is relative to, from the `heights` of each measure. The rows of
   `limits` hold the size below which a species is gone, its least size, and its range. */
void sizes_of(const sizes_of_t *call, const stage_t *now) {
  const int64_t species = call->species;
  const double *sums = call->sums, *limits = call->limits, *peaks = call->peaks;
  EACH(k, species) {
    double size = 0;
    EACH(m, call->measures) {
      const double *sums_of_row = sums + 3 * (m * species + k);
      size = fmax(size, call->per_height * (sums_of_row[1] / (sums_of_row[0] ? sums_of_row[0] : 1)));
    }
    const double least = fmax(limits[species + k], peaks[k] / limits[2 * species + k]);
    const int whole = sums[3 * k + 2] || !(limits[k] < size && size < 1);
    call->sizes[k] = whole ? 1 : fmin(fmax(size, least), 1);
  }
}

/* The error norm of a step. `sums` has some `squares` over `count` nodes, and then the
   `differences_at` the outlet of the error and of C. It notes the size of what is `leaving`. */
double norm(int64_t squares, const int64_t *species_of, int64_t species, const double *sums,
            double count, const double *sizes, const double *at_outlet, double *leaving) {
  const double *errors = sums + squares, *carried = errors + species + 1, flow = carried[species];
  double largest = 0, all = 0;
  EACH(j, squares) {
    const double size = sizes[species_of[j]], square = sums[j] / (size * size);
    largest = fmax(largest, square), all += square;
  }
  double error = sqrt(largest / count);
  if (flow > 0) EACH(k, species) {
    leaving[k] = fabs(carried[k]) / flow;
    error = fmax(error, at_outlet[k] * fabs(errors[k]) / (flow * sizes[k]));
  }
  return isfinite(all) ? error : NAN;
}

/* highest = max(highest, values). */
void raise_to(int64_t count, const double *values, double *highest) {
  EACH(k, count) highest[k] = fmax(highest[k], values[k]);
}
