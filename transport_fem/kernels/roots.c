/* Solving V(z) = target at each node, however steep V is. A node with no solution gets NaN. */

enum { CHUNK = 256, SWEEPS = 6 };

/* Where plain Newton steps have failed. `known` is the solution for another target. */
static void rescue(const nodes_t *nodes, int64_t i, const double *h, const double *target,
                   double *z, const double *known) {
  int finite = 1, found = 0;
  EACH(k, N) finite &= isfinite(target[k]);
#if MONOTONE
  found = finite && from_afar(nodes, i, h, target, z);
#endif
#if M > 1 || !MONOTONE
  if (finite && !found) {
    EACH(k, N) z[k] = known[AT(k, i)];
    found = continued(nodes, i, h, target, z, 0);
  }
#endif
  if (finite && !found) *nodes->lost = i;
  if (!found) EACH(k, N) z[k] = NAN;
}

/* z holds a guess. */
static void solve_one(const nodes_t *nodes, int64_t i, const double *h, const double *target,
                      double *z, const double *known) {
  int state = OPEN;
  for (int sweep = 0; state == OPEN && sweep < SWEEPS; sweep++)
    state = newton(nodes, i, h, target, z, !sweep);
  if (state != DONE) rescue(nodes, i, h, target, z, known);
}

/* All nodes. The target is Y - D in the rows that have a step h, and Y in the others. Z holds a guess.
   Sweeps over the nodes that are still open keep the processor's pipeline full. */
static void solve(const nodes_t *nodes, const double *h, const double *Y, const double *D,
                  double *Z, const double *known) {
  const double stepped[] = {h[0] != 0, h[1] != 0};
  for (int64_t first = 0; first < nodes->count; first += CHUNK) {
    const int size = nodes->count - first < CHUNK ? nodes->count - first : CHUNK;
    double targets[CHUNK][N], z[CHUNK][N];
    int open[CHUNK], lost[CHUNK], left = size, losses = 0;
    EACH(j, size) {
      open[j] = j;
      EACH(k, N) {
        const int64_t at = AT(k, first + j);
        targets[j][k] = k < R ? Y[at] - stepped[k >= M] * D[at] : 0, z[j][k] = Z[at];
      }
    }
    for (int sweep = 0; left && sweep < SWEEPS; sweep++) {
      int kept = 0;
      EACH(place, left) {
        const int j = open[place], state = newton(nodes, first + j, h, targets[j], z[j], !sweep);
        open[kept] = lost[losses] = j;
        kept += state == OPEN, losses += state == LOST;
      }
      left = kept;
    }
    EACH(place, left) lost[losses++] = open[place];
    EACH(place, losses) {
      const int j = lost[place];
      rescue(nodes, first + j, h, targets[j], z[j], known);
    }
    EACH(j, size) EACH(k, N) Z[AT(k, first + j)] = z[j][k];
  }
}
