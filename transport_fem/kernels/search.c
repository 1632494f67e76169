/* The search from afar, for one node. Each E_a - E_a(0) has the sign of z_a and is nearly a power
   of it, so Newton's method works on the logarithms of their sizes x and e. */

#if MONOTONE
enum { MOST_NEWTON_STEPS = 30 };

typedef struct {
  const lanes_t *lanes;
  const double *h;
  const reals *target;
  reals *z;
  double origin[M], sign[M], wanted[M], slight[M], most[M], e[M];
  point_t p;
} search_t;

static int visit(search_t *s, const double *x) {
  EACH(a, M) s->z[a] = ALL(s->sign[a] * x[a]);
  const int sound = shared_part(s->lanes, s->h, s->target, s->z, &s->p, s->e);
  EACH(a, M) s->e[a] = s->sign[a] * (s->e[a] - s->origin[a]);
  return sound;
}

#if M == 1
/* Bisection is the safeguard. It also ends at a jump, and on a formula's own rounding. */
static int search(search_t *s, double *x) {
  double low = 0, high = *s->most;
  int tried = 0, bracketed = 1;
  EACH(iteration, MOST_ITERATIONS) {
    const int sound = visit(s, x);
    const double e = *s->e, wanted = *s->wanted;
    if (sound && fabs(e - wanted) <= *s->slight) return 1;
    if (sound && e < wanted) low = *x;
    else high = *x, tried = 1, bracketed = sound;
    if (high - low <= ROUNDING * high) return bracketed;
    const double rise = *x * s->p.S[0][0][0];
    double next = sound && e > 0 ? *x * pow(wanted / e, e / rise) : NAN;
    if (next > 0 && fabs(e - wanted) <= CLOSE * rise) return visit(s, &next);
    if (next >= high && !tried) next = high;
    else if (!(next > low && next < high) || iteration > MOST_NEWTON_STEPS)
      next = low == 0 ? 1e-8 * high : high < 2 * low ? (low + high) / 2 : sqrt(low) * sqrt(high);
    *x = next;
  }
  return 0;
}
#else
/* A step may be as long as the residual, or `reach`, which shrinks whenever the steps turn back.
   A line search would crawl, since near saturation the residual has a narrow, curved valley. */
static int search(search_t *s, double *x) {
  double step[M] = {0}, reach = 2;
  EACH(iteration, MOST_ITERATIONS) {
    if (!visit(s, x)) {
      EACH(a, M) x[a] *= 0.3;
      continue;
    }
    reals J[M][M], solved[M];
    double F[M], longest = 0, residual = 0, onward = 0;
    int met = 1;
    EACH(a, M) {
      const double e = fmax(s->e[a], s->p.t.least[a][0] * x[a]);
      const int settled = !s->sign[a] || fabs(s->wanted[a] - s->e[a]) <= s->slight[a];
      EACH(b, M) {
        J[a][b] = s->sign[a] ? s->sign[a] * s->p.S[a][b] * s->z[b] / e : ALL(1.0 * (a == b));
      }
      F[a] = settled ? 0 : log(s->wanted[a] / e);
      met &= settled, residual = fmax(residual, fabs(F[a]));
    }
    if (met) return 1;
    EACH(a, M) solved[a] = ALL(F[a]);
    divide(M, 1, *J, solved);
    EACH(a, M) F[a] = solved[a][0];
    EACH(a, M) longest = fmax(longest, fabs(F[a])), onward += F[a] * step[a];
    if (longest <= CLOSE && residual > 100 * CLOSE) return 0;
    reach = onward < 0 ? 0.7 * reach : fmin(1.2 * reach, 2);
    const double length = fmin(1, reach * fmax(1, residual) / longest);
    EACH(a, M) x[a] = fmin(x[a] * exp(step[a] = length * F[a]), s->most[a]);
    if (longest <= CLOSE || residual <= 8 * ROUNDING) return visit(s, x);
  }
  return 0;
}
#endif

static int from_afar(const lanes_t *lanes, const double *h, const reals *target, reals *z) {
  const nodes_t *nodes = lanes->nodes;
  search_t s;
  s.lanes = lanes, s.h = h, s.target = target, s.z = z;
  double x[M];
  EACH(a, M) x[a] = z[a][0] ? fmin(fabs(z[a][0]), nodes->typical[a]) : nodes->typical[a];
  EACH(k, N) z[k] = ALL(0.0);
  if (!shared_part(lanes, h, target, z, &s.p, s.origin)) return 0;
  EACH(a, M) {
    const double wanted = target[a][0] - s.origin[a], least = s.p.t.least[a][0];
    s.wanted[a] = fabs(wanted);
    s.slight[a] = noise(&s.p, target, a)[0] + NEGLIGIBLE * least * nodes->typical[a];
    s.sign[a] = s.wanted[a] <= s.slight[a] ? 0 : copysign(1, wanted);
    s.most[a] = (s.wanted[a] + s.slight[a]) / least * (1 + 1e-9);
    x[a] = fmin(x[a], s.most[a]);
  }
  return search(&s, x);
}
#endif
