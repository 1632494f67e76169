/* The work of a step at each node. chemistry/stages.py has the equations. */

#define NODES(at) for (span_t at = {nodes->count, 0, 1}; at.first < at.count; at.first++)

static const double FAR_OFF = 0.1, ROUGHLY = 1e-3, EMPTY = 1e-14, TRACE = 1e-6;

/* The first row of G in `frozen`. */
enum { G = R * R + M * L };

int64_t frozen_size(void) { return G + (N - R) * R; }

INLINE void get_W(const step_t *step, span_t at, reals *W) {
  EACH(e, M * L) W[e] = get(at, step->frozen, R * R + e);
}

/* The amounts at given unknowns. Those that have none are solved for, and if `settled`, so are the
   other local ones, for amounts of 0. A node without a guess takes that of the one before. */
void evaluate(const nodes_t *nodes, double *Z, double *Y, double *reported, int64_t settled) {
  const int solves = N > R || (L && settled);
  reals z[N] = {0}, target[N];
  double E[M];
  point_t p;
  LANES_OF(lanes, nodes);
  for (span_t at = {nodes->count, 0, 0}; at.first < at.count; at.first += at.used) {
    at.used = solves || at.count - at.first < LANES ? 1 : LANES;
    fill(&lanes, at);
    EACH(k, N) {
      if (k < R || GET(Z, k)[0]) z[k] = GET(Z, k);
      target[k] = k < R && !settled ? z[k] : ALL(0.0);
    }
    if (solves) shared_part(&lanes, (double[]){0, 0}, target, z, &p, E);
    terms_apart(&lanes, z, &p.t);
    EACH(k, N) PUT(Z, k, z[k]);
    EACH(k, R) PUT(Y, k, k < M ? p.t.y[k] : z[k]);
    EACH(a, M) PUT(reported, a, p.t.reported[a]);
  }
}

/* Z holds the solution for any other amounts. */
void invert(const nodes_t *nodes, const double *Y, double *Z) {
  solve(nodes, (double[]){0, 0}, Y, Y, Z, Z);
}

/* Where the isotherm starts vertically, an empty node has P = 0, and its stages would be explicit,
   however fast the dispersion. It takes the slopes at a trace instead. */
INLINE void take_trace(const lanes_t *lanes, const reals *z, double h, point_t *p, point_t *trace,
                       int32_t *kind) {
  const double typical = lanes->nodes->typical[0];
  flags empty = size_of(z[0]) < EMPTY * typical;
  if (!any(empty)) return;
  if (lanes->kind < 0 || lanes->kind != *kind)
    point_apart(lanes, (reals[N]){ALL(TRACE * typical)}, (double[]){h, h}, trace);
  *kind = lanes->kind;
  empty &= (trace->S[0][0] > 0) & (p->S[0][0] > 4 * trace->S[0][0]);
  p->S[0][0] = where(empty, trace->S[0][0], p->S[0][0]);
  p->t.dr[0][0] = where(empty, trace->t.dr[0][0], p->t.dr[0][0]);
}

/* Freezes P = S^-1, W, and J: the derivative by V of h r in the shared rows, and of y in the
   local ones. Each is the one that does not cancel, for any h. G is that of the unknowns which
   have no amount. */
void linearise(const nodes_in_step_t *call, const stage_t *now) {
  const nodes_t *nodes = call->nodes;
  const step_t *step = call->step;
  const double h = now->h;
  point_t p, trace;
  int32_t traced = -1;
  LANES_OF(lanes, nodes);
  SPANS(at, nodes->count) {
    reals z[N], P[M][M];
    fill(&lanes, at);
    EACH(k, N) PUT(step->z, k, z[k] = GET(step->z0, k));
    point_apart(&lanes, z, (double[]){h, h}, &p);
    EACH(k, R) {
      const flags infinite = ~(size_of(p.t.r[k]) < ALL(HUGE_VAL));
      if (any(infinite)) EACH(j, at.used) if (infinite[j]) *nodes->lost = at.first + j;
      PUT(step->start, k, GET(step->y0, k));
      if (step->has_rates) PUT(step->start + step->half, k, h * p.t.r[k]);
    }
    if (N == 1) take_trace(&lanes, z, h, &p, &trace, &traced);
    EACH(a, M) {
      PUT(step->mean, a, ALL(0.0)), PUT(step->mean_change, a, ALL(0.0));
      EACH(b, M) P[a][b] = ALL(1.0 * (a == b));
      EACH(l, L) put(at, step->frozen, R * R + a * L + l, p.W[a][l]);
    }
    divide(M, M, *p.S, *P);
    EACH(a, M) EACH(b, M) put(at, step->slopes, a * M + b, P[a][b]);
    if (!step->has_rates && N == R) continue;
    EACH(j, R) {
      reals x[N], w[N];
      EACH(k, N) x[k] = ALL(1.0 * (k == j)), w[k] = ALL(0.0);
      EACH(b, M) {
        const reals entry = reduced(*p.W, x, b);
        EACH(a, M) w[a] += P[a][b] * entry;
      }
      substitute(&p, x, w);
      for (int k = R; k < N; k++) put(at, step->frozen, G + (k - R) * R + j, w[k]);
      if (step->has_rates) EACH(k, R) {
        reals sum = {0};
        EACH(b, N) sum += (k < M ? h * p.t.dr[k][b] : p.t.dy[k][b]) * w[b];
        put(at, step->frozen, k * R + j, sum);
      }
    }
  }
}

/* Moves the unknowns by the frozen slopes, for a change x in V. If some are local, a node stays
   where any would change its sign, since that may be the way to another branch. */
SMALL void guess(const step_t *step, span_t at, const reals *W, const reals *x, reals *z) {
  reals moved[N];
  flags kept = NO;
  UNROLLED(k, N) moved[k] = z[k];
  UNROLLED(b, M) {
    const reals entry = reduced(W, x, b);
    UNROLLED(a, M) moved[a] += get(at, step->slopes, a * M + b) * entry;
  }
  UNROLLED(l, L) {
    const int first = M + l < R ? (M + l) * R : G + (M + l - R) * R;
    UNROLLED(j, R) moved[M + l] += get(at, step->frozen, first + j) * x[j];
  }
  if (L) UNROLLED(k, N) kept |= ~(moved[k] * z[k] >= 0);
  UNROLLED(k, N) z[k] = where(kept, z[k], moved[k]);
}

/* Solves for the unknowns of a stage, and sets its forcing and the known part of its increment.
   `last` keeps V from one stage to the next. */
void prepare(const nodes_in_step_t *call, const stage_t *now) {
  const nodes_t *nodes = call->nodes;
  const step_t *step = call->step;
  const int64_t stage = now->stage;
  const double h = now->h;
  const double *Y = step->stage, *D = Y + step->half, per_h = 1 / h;
  const double near = step->near > CLOSE ? step->near : CLOSE;
  double *known = step->increments + 2 * step->half * stage;
  LANES_OF(lanes, nodes);
  SPANS(at, nodes->count) {
    reals z[N], V[N], x[N], change[N], W[M * SOME_L];
    terms_t t;
    fill(&lanes, at);
    get_W(step, at, W);
    EACH(k, N) {
      z[k] = GET(step->z, k), V[k] = x[k] = ALL(0.0);
      const reals rates = k < R && step->has_rates ? GET(D, k) : ALL(0.0);
      if (k < R) V[k] = GET(Y, k) - rates, x[k] = rates + GET(step->carried, k);
    }
    if (stage) {
      UNROLLED(k, N) change[k] = k < R ? V[k] - GET(step->last, k) : ALL(0.0);
      guess(step, at, W, change, z);
      solve_lanes(&lanes, at, YES, near, (double[]){h, h}, V, z, step->z0);
    }
    UNROLLED(k, R) PUT(step->last, k, V[k]);
    EACH(k, N) PUT(step->z, k, z[k]);
    if (step->has_rates) {
      terms_at(&lanes, z, &t);
      UNROLLED(k, R) PUT(known, k, k < M ? h * t.r[k] - GET(D, k) : t.y[k] - GET(Y, k));
    }
    EACH(a, M) PUT(step->forcing, a, reduced(W, x, a) * per_h);
  }
}

/* Where the frozen slopes are far off, as at a node that a steep front enters, the increments of
   the local amounts come from a nonlinear solve instead. A resolved step is not altered. */
static void follow(lanes_t *lanes, const step_t *step, span_t at, flags moves, const reals *W,
                   const reals *x, double h, reals *increments) {
  const nodes_t *nodes = lanes->nodes;
  const double *Y = step->stage, *D = Y + step->half;
  reals z[N], target[N];
  fill(lanes, at);
  EACH(k, N) z[k] = GET(step->z, k), target[k] = k < R ? GET(Y, k) - GET(D, k) + x[k] : ALL(0.0);
  guess(step, at, W, x, z);
  solve_lanes(lanes, at, moves, ROUGHLY, (double[]){h, h}, target, z, step->z);
  for (int k = M; k < R; k++) {
    const reals off = z[k] - GET(Y, k) - increments[k];
    const reals share = size_of(off) / (FAR_OFF * size_of(GET(step->solution, k % M)) + 1e-300) - 1;
    increments[k] += where(moves & (share > 0), where(share < 1, share, ALL(1.0)) * off, ALL(0.0));
  }
}

/* Far ahead of a front all is as small as what Newton's method may leave, however it is shared. */
INLINE flags matters(const nodes_t *nodes, const step_t *step, const reals *x, const reals *sums) {
  flags large = NO;
  UNROLLED(k, R) {
    large |= size_of(x[k]) + size_of(sums[k]) >= step->near * step->near * nodes->typical[k];
  }
  return large;
}

/* The increment of a stage, from the solution for its shared rows. The stage counts with `weight`
   in the means of the shared unknowns and of their change. */
void complete(const nodes_in_step_t *call, const stage_t *now) {
  const nodes_t *nodes = call->nodes;
  const step_t *step = call->step;
  const int64_t stage = now->stage;
  const double weight = now->weight, h = now->h;
  const double *D = step->stage + step->half;
  double *dy = step->increments + 2 * step->half * stage, *dD = dy + step->half;
  LANES_OF(lanes, nodes);
  SPANS(at, nodes->count) {
    reals x[N], sums[R], solution[M], W[M * SOME_L];
    flags moves = NO;
    get_W(step, at, W);
    for (int k = M; k < N; k++) x[k] = k < R ? GET(D, k) + GET(step->carried, k) : ALL(0.0);
    EACH(a, M) solution[a] = GET(step->solution, a);
    EACH(a, M) {
      const reals value = GET(step->z, a);
      reals change = {0};
      EACH(b, M) change += get(at, step->slopes, a * M + b) * solution[b];
      PUT(step->mean, a, GET(step->mean, a) + weight * (value + change));
      PUT(step->mean_change, a, GET(step->mean_change, a) + weight * change);
      if (R > M) {
        const reals initial = GET(step->z0, a);
        moves |= size_of(value - initial) + size_of(change) > 2 * FAR_OFF * size_of(initial);
      }
      x[a] = solution[a];
      EACH(l, L) x[a] += W[a * L + l] * x[M + l];
    }
    EACH(k, R) {
      sums[k] = step->has_rates ? GET(dy, k) : ALL(0.0);
      if (step->has_rates) EACH(j, R) sums[k] += get(at, step->frozen, k * R + j) * x[j];
    }
    if (R > M && any(moves)) moves &= matters(nodes, step, x, sums);
    if (R > M && any(moves)) follow(&lanes, step, at, moves, W, x, h, sums);
    EACH(k, R) {
      PUT(dy, k, k < M ? sums[k] + x[k] : sums[k]);
      if (step->has_rates) PUT(dD, k, k < M ? sums[k] : sums[k] - x[k]);
    }
  }
}

static void keep_last(const nodes_t *nodes, const step_t *step) {
  SPANS(at, nodes->count) EACH(k, N) PUT(step->last, k, GET(step->z, k));
}

/* The unknowns at the end of a step. They hold exactly the amounts of the shared rows. */
void settle(const nodes_in_step_t *call, const stage_t *now) {
  const nodes_t *nodes = call->nodes;
  const step_t *step = call->step;
  keep_last(nodes, step);
  solve(nodes, (double[]){0, now->h}, step->stage, step->stage + step->half, step->z, step->z0);
}

/* As `settle`, but the amounts move to Y, by a `shift` that the rates account for. Where a reaction
   has used a species up, y may lie far up its steep rate, and the next step would start there. */
void project(const nodes_in_step_t *call, const stage_t *now) {
  const nodes_t *nodes = call->nodes;
  const step_t *step = call->step;
  const double h = now->h;
  double *Y = step->stage, *D = Y + step->half;
  keep_last(nodes, step);
  solve(nodes, (double[]){h, h}, Y, D, step->z, step->z0);
  LANES_OF(lanes, nodes);
  SPANS(at, nodes->count) {
    reals z[N];
    terms_t t;
    fill(&lanes, at);
    EACH(k, N) z[k] = GET(step->z, k);
    terms_apart(&lanes, z, &t);
    EACH(a, M) {
      const reals moved = h * t.r[a] - GET(D, a);
      PUT(call->shift, a, moved), PUT(Y, a, GET(Y, a) + moved);
    }
  }
}

/* The end of a step becomes the start of the next. The local amounts are those of its unknowns. */
void keep(const nodes_in_step_t *call, const stage_t *now) {
  const nodes_t *nodes = call->nodes;
  const step_t *step = call->step;
  SPANS(at, nodes->count) {
    EACH(k, N) PUT(step->z0, k, GET(step->z, k));
    EACH(k, R) PUT(step->y0, k, GET(k < M ? step->stage : step->z, k));
  }
}

/* What the shared rows give up, from the start of a step, if their unknowns are 0 for a time h. */
void drain(const nodes_t *nodes, const step_t *step, double *given, double h) {
  LANES_OF(lanes, nodes);
  NODES(at) {
    reals z[N], y[N];
    double left[M];
    point_t p;
    fill(&lanes, at);
    EACH(k, N) y[k] = k < R ? GET(step->y0, k) : ALL(0.0);
    EACH(k, N) z[k] = k < M ? ALL(0.0) : GET(step->z0, k);
    EACH(a, M) left[a] = y[a][0];
    shared_part(&lanes, (double[]){h, h}, y, z, &p, left);
    EACH(a, M) PUT(given, a, y[a] - left[a]);
  }
}

/* The change in the shared unknowns up to this stage, as the frozen slopes have it. */
void foresee(const nodes_t *nodes, const step_t *step, double *change) {
  const double *now = step->stage, *then = step->start;
  SPANS(at, nodes->count) {
    reals x[N] = {0}, W[M * SOME_L];
    get_W(step, at, W);
    EACH(k, R) {
      x[k] = (GET(now, k) - GET(then, k)) - (GET(now + step->half, k) - GET(then + step->half, k));
    }
    EACH(a, M) {
      reals sum = {0};
      EACH(b, M) sum += get(at, step->slopes, a * M + b) * reduced(W, x, b);
      PUT(change, a, sum);
    }
  }
}

/* At some nodes, the solution of a stage that takes the shared unknowns to `wanted`. */
void hold(const nodes_t *nodes, const step_t *step, int64_t count, const int64_t *chosen,
          const double *wanted, double *solution, double h) {
  LANES_OF(lanes, nodes);
  for (int64_t j = 0; j < count; j++) {
    const span_t at = {nodes->count, chosen[j], 1};
    reals z[N], x[N], W[M * SOME_L];
    terms_t t;
    fill(&lanes, at);
    EACH(k, N) z[k] = GET(step->z, k), x[k] = ALL(0.0);
    for (double sign = -1; sign <= 1; sign += 2) {
      terms_apart(&lanes, z, &t);
      EACH(k, N) x[k] += sign * (t.y[k] - h * t.r[k]);
      EACH(a, M) z[a] = ALL(wanted[nodes->rows[a] * count + j]);
    }
    get_W(step, at, W);
    EACH(a, M) solution[nodes->rows[a] * count + j] = reduced(W, x, a)[0];
  }
}
