/* Newton's method for V(z) = target, and continuation where that fails. All but `newton` itself
   work on one node, which every lane then holds. */

enum { DONE, OPEN, LOST };
enum { MOST_ITERATIONS = 200, MOST_CORRECTIONS = 100 };

/* What rounding leaves of row a of a reduced residual. */
INLINE reals noise(const point_t *p, const reals *target, int a) {
  reals size = size_of(target[a]);
  UNROLLED(l, L) size += size_of(p->W[a][l] * target[M + l]);
  return ROUNDING * size;
}

INLINE flags locals_close(const nodes_t *nodes, const reals *z, const reals *w, double near) {
  flags close = YES;
  UNROLLED(l, L) {
    close &= size_of(w[M + l]) <= near * size_of(z[M + l]) + NEGLIGIBLE * nodes->typical[M + l];
  }
  return close;
}

typedef struct {
  flags open, lost;
  double near; /* an update of this fraction is the last */
} progress_t;

/* One plain Newton step from a good guess, in the open lanes. Only the first may be long. */
SMALL void newton(const lanes_t *lanes, const double *h, const reals *target, reals *z, int first,
                  progress_t *state) {
  reals F[N], w[N];
  flags slight[M], rounding = YES, close = YES, tame = YES;
  point_t p;
  point_at(lanes, z, h, &p);
  flags sound = is_sound(&p);
  UNROLLED(k, N) F[k] = target[k] - p.V[k];
  UNROLLED(a, M) {
    const reals left = noise(&p, target, a);
    w[a] = reduced(*p.W, F, a);
    rounding &= size_of(w[a]) <= left;
    slight[a] = size_of(w[a]) <= left + NEGLIGIBLE * p.t.least[a] * lanes->nodes->typical[a];
  }
  sound &= divide(M, 1, *p.S, w) | IF(N == R);
  UNROLLED(a, M) {
    /* Where local amounts are most of the whole, its rounding can be far more than z. */
    if (L) w[a] = where(rounding, ALL(0.0), w[a]);
    close &= slight[a] | (size_of(w[a]) <= state->near * size_of(z[a]));
    tame &= slight[a] | (size_of(w[a]) <= 0.5 * size_of(z[a]));
  }
  substitute(&p, F, w);
  close &= locals_close(lanes->nodes, z, w, state->near);
  UNROLLED(k, N) z[k] = where(state->open, z[k] + w[k], z[k]);
  sound &= IF(first) | tame;
  state->lost |= state->open & ~sound;
  state->open &= sound & ~close;
}

/* A Newton step for the local unknowns alone. E is the shared part of V once they are solved for. */
static int local_newton(const lanes_t *lanes, const double *h, const reals *target, reals *z,
                        point_t *p, double *E) {
  reals F[N], w[N];
  point_apart(lanes, z, h, p);
  EACH(k, N) F[k] = k < M ? p->V[k] : p->V[k] - target[k], w[k] = ALL(0.0);
  substitute(p, F, w);
  EACH(a, M) E[a] = reduced(*p->W, F, a)[0];
  const int close = any(locals_close(lanes->nodes, z, w, CLOSE));
  EACH(l, L) z[M + l] -= w[M + l];
  EACH(l, L) if (!isfinite(z[M + l][0])) return LOST;
  if (N > R && close) EACH(a, M) if (p->t.sound[a][0] < 0) return LOST;
  return close ? DONE : OPEN;
}

#if M > 1 || !MONOTONE
/* Newton's method, with the shared unknowns `held` or not. Each stops at 0 before it changes its
   sign, since from there the method climbs a steep isotherm without fail. */
static int corrected(const lanes_t *lanes, const double *h, const reals *target, reals *z,
                     int held) {
  EACH(iteration, MOST_CORRECTIONS) {
    double before[M], E[M];
    point_t p;
    progress_t progress = {YES, NO, CLOSE};
    EACH(a, M) before[a] = z[a][0];
    if (held) {
      const int state = local_newton(lanes, h, target, z, &p, E);
      if (state != OPEN) return state == DONE;
    } else {
      newton(lanes, h, target, z, 1, &progress);
      if (!any(progress.open)) return !any(progress.lost);
    }
    EACH(a, M) if (before[a] && (before[a] < 0) != (z[a][0] < 0)) z[a] = ALL(0.0);
  }
  return 0;
}

/* Follows the solution from z while the target moves from V(z) to the true one. Each stride divides
   what is left of the way by exp(stride), since V(z) may be many decades off. */
APART int continued(const lanes_t *lanes, const double *h, const reals *target, reals *z,
                    int held) {
  double left = 1, stride = 0.5;
  int boldly = 1;
  reals way[N];
  terms_t t;
  terms_apart(lanes, z, &t);
  EACH(k, N) way[k] = t.y[k] - h[k >= M] * t.r[k] - target[k];
  EACH(k, N) if (!isfinite(way[k][0]) && !(held && k < M)) return 0;
  for (int trial = 0; trial < MOST_ITERATIONS && stride > 1e-7; trial++) {
    const double then = boldly ? 0 : left * exp(-stride);
    reals nearer[N], tried[N];
    EACH(k, N) nearer[k] = target[k] + then * way[k], tried[k] = z[k];
    if (corrected(lanes, h, nearer, tried, held)) {
      EACH(k, N) z[k] = tried[k];
      if (!then) return 1;
      left = then, stride *= 2, boldly = stride > 2;
    } else {
      stride /= boldly ? 1 : 4, boldly = 0;
    }
  }
  return 0;
}
#endif

/* With the shared unknowns as given, solves for the local ones. Gives whether that is sound. */
APART int shared_part(const lanes_t *lanes, const double *h, const reals *target, reals *z,
                      point_t *p, double *E) {
  EACH(l, L) if (!isfinite(z[M + l][0])) z[M + l] = ALL(0.0);
#if !MONOTONE
  /* From the guess; or else from nothing, or from the typical values. */
  for (int start = 0; L && !continued(lanes, h, target, z, 1); start++) {
    EACH(l, L) z[M + l] = ALL(start < 2 ? start * lanes->nodes->typical[M + l] : NAN);
    if (start == 2) return 0;
  }
#endif
  EACH(iteration, MOST_ITERATIONS) {
    const int state = local_newton(lanes, h, target, z, p, E);
    if (state != OPEN) return state == DONE && any(is_sound(p));
  }
  return 0;
}
