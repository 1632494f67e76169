/* The sums over the nodes that a step's error is judged by, and what becomes of them. */

/* For each row, the sum of ((a - b) scales)^2. A missing b is 0. */
void squares(int64_t rows, int64_t count, const double *a, const double *b, const double *scales,
             double *sums) {
  EACH(row, rows) {
    double sum = 0;
    for (int64_t i = row * count; i < (row + 1) * count; i++) {
      const double scaled = (b ? a[i] - b[i] : a[i]) * scales[i];
      sum += scaled * scaled;
    }
    sums[row] = sum;
  }
}

/* For each row three sums: of |a - b|, of that times the scaled height of a and b, and of the
   entries of a that are above the row's `highest`. */
void heights(int64_t rows, int64_t count, const double *a, const double *b, const double *scales,
             const double *highest, double *sums) {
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
void differences_at(int64_t rows, int64_t count, const double *a, const double *b, int64_t chosen,
                    const int64_t *nodes, const double *weights, double *sums) {
  EACH(row, rows + 1) sums[row] = 0;
  EACH(j, chosen) {
    EACH(row, rows) sums[row] += weights[j] * (a[row * count + nodes[j]] - b[row * count + nodes[j]]);
    sums[rows] += weights[j];
  }
}

/* Those of bounds/sizes.py, from the `heights` of each measure. The rows of `limits` hold the size
   below which a species is gone, its least size, and its range. */
void sizes_of(int64_t measures, int64_t species, const double *sums, const double *limits,
              const double *peaks, double per_height, double *sizes) {
  EACH(k, species) {
    double size = 0;
    EACH(m, measures) {
      const double *own = sums + 3 * (m * species + k);
      size = fmax(size, per_height * (own[1] / (own[0] ? own[0] : 1)));
    }
    const double least = fmax(limits[species + k], peaks[k] / limits[2 * species + k]);
    const int whole = sums[3 * k + 2] || !(limits[k] < size && size < 1);
    sizes[k] = whole ? 1 : fmin(fmax(size, least), 1);
  }
}

/* That of schemes/stages/error_norm.py. `sums` has some `squares` over `count` nodes, and then the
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

void raise_to(int64_t count, const double *values, double *highest) {
  EACH(k, count) highest[k] = fmax(highest[k], values[k]);
}
