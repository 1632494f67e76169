/* Newton's method for V(z) = target at one node, and continuation where that fails. */

enum { DONE, OPEN, LOST };
enum { MOST_ITERATIONS = 200, MOST_CORRECTIONS = 100 };

/* What rounding leaves of row a of a reduced residual. */
SMALL double noise(const point_t *p, const double *target, int a) {
  double size = fabs(target[a]);
  EACH(l, L) size += fabs(p->W[a][l] * target[M + l]);
  return ROUNDING * size;
}

SMALL int locals_close(const nodes_t *nodes, const double *z, const double *w) {
  int close = 1;
  for (int k = M; k < N; k++)
    close &= fabs(w[k]) <= CLOSE * fabs(z[k]) + NEGLIGIBLE * nodes->typical[k];
  return close;
}

/* One plain Newton step from a good guess. Only the first may be long. */
SMALL int newton(const nodes_t *nodes, int64_t i, const double *h, const double *target, double *z,
                 int first) {
  double F[N], w[N];
  int slight[M], rounding = 1, close = 1, tame = 1;
  point_t p;
  point_at(nodes, i, z, h, &p);
  int sound = is_sound(&p);
  EACH(k, N) F[k] = target[k] - p.V[k];
  EACH(a, M) {
    w[a] = reduced(*p.W, F, a);
    rounding &= fabs(w[a]) <= noise(&p, target, a);
    slight[a] = fabs(w[a]) <= noise(&p, target, a) + NEGLIGIBLE * p.t.least[a] * nodes->typical[a];
  }
  sound &= divide(M, 1, *p.S, w) | (N == R);
  EACH(a, M) {
    /* Where local amounts are most of the whole, its rounding can be far more than z. */
    if (L && rounding) w[a] = 0;
    close &= slight[a] | (fabs(w[a]) <= CLOSE * fabs(z[a]));
    tame &= slight[a] | (fabs(w[a]) <= 0.5 * fabs(z[a]));
  }
  substitute(&p, F, w);
  close &= locals_close(nodes, z, w);
  EACH(k, N) z[k] += w[k];
  return sound & (first | tame) ? !close : LOST;
}

/* The same for the local unknowns alone. E is the shared part of V once they are solved for. */
static int local_newton(const nodes_t *nodes, int64_t i, const double *h, const double *target,
                        double *z, point_t *p, double *E) {
  double F[N], w[N];
  point_at(nodes, i, z, h, p);
  EACH(k, N) F[k] = k < M ? p->V[k] : p->V[k] - target[k], w[k] = 0;
  substitute(p, F, w);
  EACH(a, M) E[a] = reduced(*p->W, F, a);
  const int close = locals_close(nodes, z, w);
  EACH(l, L) z[M + l] -= w[M + l];
  EACH(l, L) if (!isfinite(z[M + l])) return LOST;
  if (N > R && close) EACH(a, M) if (p->t.sound[a] < 0) return LOST;
  return close ? DONE : OPEN;
}

#if M > 1 || !MONOTONE
/* Newton's method, with the shared unknowns `held` or not. Each stops at 0 before it changes its
   sign, since from there the method climbs a steep isotherm without fail. */
static int corrected(const nodes_t *nodes, int64_t i, const double *h, const double *target,
                     double *z, int held) {
  EACH(iteration, MOST_CORRECTIONS) {
    double before[M], E[M];
    point_t p;
    EACH(a, M) before[a] = z[a];
    const int state = held ? local_newton(nodes, i, h, target, z, &p, E)
                           : newton(nodes, i, h, target, z, 1);
    if (state != OPEN) return state == DONE;
    EACH(a, M) if (before[a] && (before[a] < 0) != (z[a] < 0)) z[a] = 0;
  }
  return 0;
}

/* Follows the solution from z while the target moves from V(z) to the true one. Each stride divides
   what is left of the way by exp(stride), since V(z) may be many decades off. */
static int continued(const nodes_t *nodes, int64_t i, const double *h, const double *target,
                     double *z, int held) {
  double way[N], left = 1, stride = 0.5;
  int boldly = 1;
  terms_t t;
  terms_at(nodes, i, z, &t);
  EACH(k, N) way[k] = t.y[k] - h[k >= M] * t.r[k] - target[k];
  EACH(k, N) if (!isfinite(way[k]) && !(held && k < M)) return 0;
  for (int trial = 0; trial < MOST_ITERATIONS && stride > 1e-7; trial++) {
    const double then = boldly ? 0 : left * exp(-stride);
    double nearer[N], tried[N];
    EACH(k, N) nearer[k] = target[k] + then * way[k], tried[k] = z[k];
    if (corrected(nodes, i, h, nearer, tried, held)) {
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

/* With the shared unknowns as given, solves for the local ones. Gives whether the point is sound. */
static int shared_part(const nodes_t *nodes, int64_t i, const double *h, const double *target,
                       double *z, point_t *p, double *E) {
  EACH(l, L) if (!isfinite(z[M + l])) z[M + l] = 0;
#if !MONOTONE
  /* From the guess; or else from nothing, or from the typical values. */
  for (int start = 0; L && !continued(nodes, i, h, target, z, 1); start++) {
    EACH(l, L) z[M + l] = start < 2 ? start * nodes->typical[M + l] : NAN;
    if (start == 2) return 0;
  }
#endif
  EACH(iteration, MOST_ITERATIONS) {
    const int state = local_newton(nodes, i, h, target, z, p, E);
    if (state != OPEN) return state == DONE && is_sound(p);
  }
  return 0;
}
