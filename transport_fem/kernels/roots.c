/* Solving V(z) = target at each node, however steep V is. A node with no solution gets NaN. */

enum { SWEEPS = 6 };

/* One lane, where plain Newton steps have failed. `known` is the solution for another target. */
APART void rescue(const nodes_t *nodes, span_t among, int lane, const double *h,
                  const reals *targets, reals *solutions, const double *known) {
  const span_t at = {among.count, among.first + lane, 1};
  reals target[N], z[N];
  int finite = 1, solved = 0;
  LANES_OF(lanes, nodes);
  fill(&lanes, at);
  EACH(k, N) target[k] = ALL(targets[k][lane]), z[k] = ALL(solutions[k][lane]);
  EACH(k, N) finite &= isfinite(target[k][0]) != 0;
#if MONOTONE
  solved = finite && from_afar(&lanes, h, target, z);
#endif
#if M > 1 || !MONOTONE
  if (finite && !solved) {
    EACH(k, N) z[k] = GET(known, k);
    solved = continued(&lanes, h, target, z, 0);
  }
#endif
  if (finite && !solved) *nodes->lost = at.first;
  EACH(k, N) solutions[k][lane] = solved ? z[k][0] : NAN;
}

/* The lanes that are `wanted`. z holds a guess. */
APART void solve_lanes(const lanes_t *lanes, span_t at, flags wanted, double near,
                       const double *h, const reals *restrict target, reals *restrict z,
                       const double *known) {
  progress_t state = {wanted, NO, near};
  for (int sweep = 0; any(state.open) && sweep < SWEEPS; sweep++)
    newton(lanes, h, target, z, !sweep, &state);
  const flags lost = state.open | state.lost;
  if (any(lost)) EACH(j, at.used) if (lost[j]) rescue(lanes->nodes, at, j, h, target, z, known);
}

/* All nodes, from a guess in Z. The target is Y - D in the rows with a step h, and else Y. */
APART void solve(const nodes_t *nodes, const double *h, const double *Y, const double *D, double *Z,
                 const double *known) {
  const double stepped[] = {h[0] != 0, h[1] != 0};
  LANES_OF(lanes, nodes);
  SPANS(at, nodes->count) {
    reals target[N], z[N];
    fill(&lanes, at);
    EACH(k, N) {
      target[k] = k < R ? GET(Y, k) - stepped[k >= M] * GET(D, k) : ALL(0.0), z[k] = GET(Z, k);
    }
    solve_lanes(&lanes, at, YES, CLOSE, h, target, z, known);
    EACH(k, N) PUT(Z, k, z[k]);
  }
}
