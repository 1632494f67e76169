/* Solving V(z) = target at each node, however steep V is. A node with no solution gets NaN. */

enum { DONE, OPEN, LOST };
enum { CHUNK = 256, SWEEPS = 6, MOST_ITERATIONS = 200, MOST_NEWTON_STEPS = 30 };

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
  const int sound = is_sound(&p);
  EACH(k, N) F[k] = target[k] - p.V[k];
  EACH(a, M) {
    w[a] = reduced(*p.W, F, a);
    rounding &= fabs(w[a]) <= noise(&p, target, a);
    slight[a] = fabs(w[a]) <= noise(&p, target, a) + NEGLIGIBLE * p.t.least[a] * nodes->typical[a];
  }
  divide(M, 1, *p.S, w);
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

/* With the shared unknowns as given, solves for the local ones. E is then the shared part of V. */
static int shared_part(const nodes_t *nodes, int64_t i, const double *h, const double *target,
                       double *z, point_t *p, double *E) {
  EACH(l, L) if (!isfinite(z[M + l])) z[M + l] = 0;
  EACH(iteration, MOST_ITERATIONS) {
    double F[N], w[N];
    point_at(nodes, i, z, h, p);
    EACH(k, N) F[k] = k < M ? p->V[k] : p->V[k] - target[k], w[k] = 0;
    substitute(p, F, w);
    EACH(a, M) E[a] = reduced(*p->W, F, a);
    const int close = locals_close(nodes, z, w);
    EACH(l, L) z[M + l] -= w[M + l];
    if (close) return is_sound(p);
    EACH(l, L) if (!isfinite(z[M + l])) return 0;
  }
  return 0;
}

/* The search from afar. Each E_a - E_a(0) has the sign of z_a and is nearly a power of it, so
   Newton's method works on the logarithms of their sizes x and e. */
typedef struct {
  const nodes_t *nodes;
  int64_t i;
  const double *h, *target;
  double *z, origin[M], sign[M], wanted[M], slight[M], most[M], e[M];
  point_t p;
} search_t;

static int visit(search_t *s, const double *x) {
  EACH(a, M) s->z[a] = s->sign[a] * x[a];
  const int sound = shared_part(s->nodes, s->i, s->h, s->target, s->z, &s->p, s->e);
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
    const double rise = *x * **s->p.S;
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
    double J[M][M], F[M], longest = 0, residual = 0, onward = 0;
    int met = 1;
    EACH(a, M) {
      const double e = fmax(s->e[a], s->p.t.least[a] * x[a]);
      const int own = !s->sign[a] || fabs(s->wanted[a] - s->e[a]) <= s->slight[a];
      EACH(b, M) J[a][b] = s->sign[a] ? s->sign[a] * s->p.S[a][b] * s->z[b] / e : a == b;
      F[a] = own ? 0 : log(s->wanted[a] / e);
      met &= own, residual = fmax(residual, fabs(F[a]));
    }
    if (met) return 1;
    divide(M, 1, *J, F);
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

static void from_afar(const nodes_t *nodes, int64_t i, const double *h, const double *target,
                      double *z) {
  search_t s = {nodes, i, h, target, z};
  double x[M];
  int found = 1;
  EACH(k, N) found &= isfinite(target[k]);
  EACH(a, M) x[a] = z[a] ? fmin(fabs(z[a]), nodes->typical[a]) : nodes->typical[a];
  EACH(k, N) z[k] = 0;
  found = found && shared_part(nodes, i, h, target, z, &s.p, s.origin);
  EACH(a, M) {
    const double wanted = target[a] - s.origin[a], least = s.p.t.least[a];
    s.wanted[a] = fabs(wanted);
    s.slight[a] = noise(&s.p, target, a) + NEGLIGIBLE * least * nodes->typical[a];
    s.sign[a] = s.wanted[a] <= s.slight[a] ? 0 : copysign(1, wanted);
    s.most[a] = (s.wanted[a] + s.slight[a]) / least * (1 + 1e-9);
    x[a] = fmin(x[a], s.most[a]);
  }
  if (!(found && search(&s, x))) EACH(k, N) z[k] = NAN;
}

/* z holds a guess. */
static void solve_one(const nodes_t *nodes, int64_t i, const double *h, const double *target,
                      double *z) {
  int state = OPEN;
  for (int sweep = 0; state == OPEN && sweep < SWEEPS; sweep++)
    state = newton(nodes, i, h, target, z, !sweep);
  if (state != DONE) from_afar(nodes, i, h, target, z);
}

/* All nodes. The target is Y - D in the rows that have a step h, and Y in the others. Z holds a guess.
   Sweeps over the nodes that are still open keep the processor's pipeline full. */
static void solve(const nodes_t *nodes, const double *h, const double *Y, const double *D,
                  double *Z) {
  const double stepped[] = {h[0] != 0, h[1] != 0};
  for (int64_t first = 0; first < nodes->count; first += CHUNK) {
    const int size = nodes->count - first < CHUNK ? nodes->count - first : CHUNK;
    double targets[CHUNK][N], z[CHUNK][N];
    int open[CHUNK], lost[CHUNK], left = size, losses = 0;
    EACH(j, size) {
      open[j] = j;
      EACH(k, N) {
        const int64_t at = AT(k, first + j);
        targets[j][k] = Y[at] - stepped[k >= M] * D[at], z[j][k] = Z[at];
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
    EACH(place, losses) from_afar(nodes, first + lost[place], h, targets[lost[place]], z[lost[place]]);
    EACH(j, size) EACH(k, N) Z[AT(k, first + j)] = z[j][k];
  }
}
