/* The work of a step at each node. chemistry/stages.py has the equations. */

static const double FAR_OFF = 0.1, EMPTY = 1e-14, TRACE = 1e-6;

int64_t frozen_size(void) { return R * R + M * L; }

/* The amounts at given unknowns. Those that have none are solved for, and if `settled`, so are the
   other local ones, for amounts of 0. A node without a guess takes that of the one before. */
void evaluate(const nodes_t *nodes, double *Z, double *Y, double *reported, int64_t settled) {
  NODES(i) {
    double z[N], target[N], E[M];
    point_t p;
    EACH(k, N) {
      z[k] = k >= R && i && !Z[AT(k, i)] ? Z[AT(k, i - 1)] : Z[AT(k, i)];
      target[k] = k < R && !settled ? z[k] : 0;
    }
    if (N > R || (L && settled)) shared_part(nodes, i, (double[]){0, 0}, target, z, &p, E);
    terms_at(nodes, i, z, &p.t);
    EACH(k, N) Z[AT(k, i)] = z[k];
    EACH(k, R) Y[AT(k, i)] = k < M ? p.t.y[k] : z[k];
    EACH(a, M) reported[AT(a, i)] = p.t.reported[a];
  }
}

/* Z holds the solution for any other amounts. */
void invert(const nodes_t *nodes, const double *Y, double *Z) {
  solve(nodes, (double[]){0, 0}, Y, Y, Z, Z);
}

/* Freezes P = S^-1, W, and J: the derivative by V of h r in the shared rows, and of y in the
   local ones. Each is the one that does not cancel, for any h.

   Where the isotherm starts vertically, an empty node has P = 0, and its stages would be explicit,
   however fast the dispersion. It takes the slopes at a trace instead. */
void linearise(const nodes_t *nodes, const step_t *step, double h) {
  point_t trace;
  int32_t kind = -1;
  NODES(i) {
    double z[N], P[M][M], *J = step->frozen + i * frozen_size(), *W = J + R * R;
    point_t p;
    EACH(k, N) step->z[AT(k, i)] = z[k] = step->z0[AT(k, i)];
    point_at(nodes, i, z, (double[]){h, h}, &p);
    EACH(k, R) {
      if (!isfinite(p.t.r[k])) *nodes->lost = i;
      step->start[AT(k, i)] = step->y0[AT(k, i)];
      step->start[step->half + AT(k, i)] = h * p.t.r[k];
    }
    if (N == 1 && fabs(z[0]) < EMPTY * nodes->typical[0]) {
      z[0] = TRACE * nodes->typical[0];
      if (kind != nodes->kinds[i]) point_at(nodes, i, z, (double[]){h, h}, &trace);
      kind = nodes->kinds[i];
      if (trace.S[0][0] > 0 && p.S[0][0] > 4 * trace.S[0][0]) p = trace;
    }
    EACH(a, M) {
      step->mean[AT(a, i)] = step->mean_change[AT(a, i)] = 0;
      EACH(b, M) P[a][b] = a == b;
      EACH(l, L) W[a * L + l] = p.W[a][l];
    }
    divide(M, M, *p.S, *P);
    EACH(a, M) EACH(b, M) step->slopes[(a * M + b) * nodes->count + i] = P[a][b];
    if (!step->has_rates) continue;
    EACH(j, R) {
      double x[N], w[N];
      EACH(k, N) x[k] = k == j, w[k] = 0;
      EACH(b, M) {
        const double own = reduced(W, x, b);
        EACH(a, M) w[a] += P[a][b] * own;
      }
      substitute(&p, x, w);
      EACH(k, R) {
        double sum = 0;
        EACH(b, N) sum += (k < M ? h * p.t.dr[k][b] : p.t.dy[k][b]) * w[b];
        J[k * R + j] = sum;
      }
    }
  }
}

/* Moves the unknowns on from the stage before, by the frozen slopes. `last` keeps V meanwhile. */
static void guess(const nodes_t *nodes, const step_t *step, int64_t stage) {
  NODES(i) {
    double x[N];
    EACH(k, N) {
      const double V = step->stage[AT(k, i)] - step->stage[step->half + AT(k, i)];
      x[k] = stage ? V - step->last[AT(k, i)] : 0, step->last[AT(k, i)] = V;
    }
    EACH(a, M) EACH(b, M) step->z[AT(a, i)] += step->slopes[(a * M + b) * nodes->count + i] * x[b];
  }
}

/* Solves for the unknowns of a stage, and sets its forcing and the known part of its increment. */
void prepare(const nodes_t *nodes, const step_t *step, int64_t stage, double h) {
  const double *Y = step->stage, *D = Y + step->half, per_h = 1 / h;
  double *known = step->increments + 2 * step->half * stage;
  if (!L) guess(nodes, step, stage);
  if (stage) solve(nodes, (double[]){h, h}, Y, D, step->z, step->z0);
  NODES(i) {
    const double *W = step->frozen + i * frozen_size() + R * R;
    double z[N], x[N];
    terms_t t;
    EACH(k, N) z[k] = step->z[AT(k, i)], x[k] = k < R ? D[AT(k, i)] + step->carried[AT(k, i)] : 0;
    if (step->has_rates) {
      terms_at(nodes, i, z, &t);
      EACH(k, R) known[AT(k, i)] = k < M ? h * t.r[k] - D[AT(k, i)] : t.y[k] - Y[AT(k, i)];
    } else
      EACH(k, R) known[AT(k, i)] = 0;
    EACH(a, M) step->forcing[AT(a, i)] = reduced(W, x, a) * per_h;
  }
}

/* Where the frozen slopes are far off, as at a node that a steep front enters, the increments of
   the local amounts come from a nonlinear solve instead. A resolved step is not altered. */
static void follow(const nodes_t *nodes, const step_t *step, int64_t i, const double *x, double h,
                   double *increments) {
  const double *Y = step->stage, *D = Y + step->half;
  double z[N], target[N];
  terms_t t;
  EACH(k, N) z[k] = step->z[AT(k, i)], target[k] = k < R ? Y[AT(k, i)] - D[AT(k, i)] + x[k] : 0;
  solve_one(nodes, i, (double[]){h, h}, target, z, step->z);
  terms_at(nodes, i, z, &t);
  for (int k = M; k < R; k++) {
    const double off = t.y[k] - Y[AT(k, i)] - increments[k];
    const double share = fabs(off) / (FAR_OFF * fabs(step->solution[AT(k % M, i)]) + 1e-300) - 1;
    if (share > 0) increments[k] += fmin(share, 1) * off;
  }
}

/* The increment of a stage, from the solution for its shared rows. The stage counts with `weight`
   in the means of the shared unknowns and of their change. */
void complete(const nodes_t *nodes, const step_t *step, int64_t stage, double weight, double h) {
  const double *D = step->stage + step->half;
  double *dy = step->increments + 2 * step->half * stage, *dD = dy + step->half;
  NODES(i) {
    const double *J = step->frozen + i * frozen_size(), *W = J + R * R;
    double x[N], sums[R];
    int moves = 0;
    for (int k = M; k < N; k++) x[k] = k < R ? D[AT(k, i)] + step->carried[AT(k, i)] : 0;
    EACH(a, M) {
      double change = 0;
      EACH(b, M) change += step->slopes[(a * M + b) * nodes->count + i] * step->solution[AT(b, i)];
      step->mean[AT(a, i)] += weight * (step->z[AT(a, i)] + change);
      step->mean_change[AT(a, i)] += weight * change;
      const double then = step->z0[AT(a, i)];
      moves |= fabs(step->z[AT(a, i)] - then) + fabs(change) > 2 * FAR_OFF * fabs(then);
      x[a] = step->solution[AT(a, i)];
      EACH(l, L) x[a] += W[a * L + l] * x[M + l];
    }
    EACH(k, R) {
      sums[k] = dy[AT(k, i)];
      if (step->has_rates) EACH(j, R) sums[k] += J[k * R + j] * x[j];
    }
    if (R > M && moves) follow(nodes, step, i, x, h, sums);
    EACH(k, R) {
      dy[AT(k, i)] = k < M ? sums[k] + x[k] : sums[k];
      dD[AT(k, i)] = k < M ? sums[k] : sums[k] - x[k];
    }
  }
}

/* The unknowns at the end of a step. They hold exactly the amounts of the shared rows. */
void settle(const nodes_t *nodes, const step_t *step, double h) {
  NODES(i) EACH(k, N) step->last[AT(k, i)] = step->z[AT(k, i)];
  solve(nodes, (double[]){0, h}, step->stage, step->stage + step->half, step->z, step->z0);
}

/* The same, but the amounts move to Y, by a `shift` that the rates account for. Where a reaction
   has used a species up, y may lie far up its steep rate, and the next step would start from there. */
void project(const nodes_t *nodes, const step_t *step, double *shift, double h) {
  double *Y = step->stage, *D = Y + step->half;
  NODES(i) EACH(k, N) step->last[AT(k, i)] = step->z[AT(k, i)];
  solve(nodes, (double[]){h, h}, Y, D, step->z, step->z0);
  NODES(i) {
    double z[N];
    terms_t t;
    EACH(k, N) z[k] = step->z[AT(k, i)];
    terms_at(nodes, i, z, &t);
    EACH(a, M) Y[AT(a, i)] += shift[AT(a, i)] = h * t.r[a] - D[AT(a, i)];
  }
}

/* The end of a step becomes the start of the next. The local amounts are those of its unknowns. */
void keep(const nodes_t *nodes, const step_t *step) {
  NODES(i) {
    double z[N];
    terms_t t;
    EACH(k, N) step->z0[AT(k, i)] = z[k] = step->z[AT(k, i)];
    terms_at(nodes, i, z, &t);
    EACH(k, R) step->y0[AT(k, i)] = k < M ? step->stage[AT(k, i)] : t.y[k];
  }
}

/* What the shared rows give up, from the start of a step, if their unknowns are 0 for a time h. */
void drain(const nodes_t *nodes, const step_t *step, double *given, double h) {
  NODES(i) {
    double z[N], y[N], left[M];
    point_t p;
    EACH(k, N) y[k] = k < R ? step->y0[AT(k, i)] : 0, z[k] = k < M ? 0 : step->z0[AT(k, i)];
    EACH(a, M) left[a] = y[a];
    shared_part(nodes, i, (double[]){h, h}, y, z, &p, left);
    EACH(a, M) given[AT(a, i)] = y[a] - left[a];
  }
}

/* The change in the shared unknowns up to this stage, as the frozen slopes have it. */
void foresee(const nodes_t *nodes, const step_t *step, double *change) {
  const double *now = step->stage, *then = step->start;
  NODES(i) {
    const double *W = step->frozen + i * frozen_size() + R * R;
    double x[N] = {0};
    EACH(k, R) {
      const int64_t y = AT(k, i), D = step->half + y;
      x[k] = (now[y] - then[y]) - (now[D] - then[D]);
    }
    EACH(a, M) {
      double sum = 0;
      EACH(b, M) sum += step->slopes[(a * M + b) * nodes->count + i] * reduced(W, x, b);
      change[AT(a, i)] = sum;
    }
  }
}

/* At some nodes, the solution of a stage that takes the shared unknowns to `wanted`. */
void hold(const nodes_t *nodes, const step_t *step, int64_t count, const int64_t *chosen,
          const double *wanted, double *solution, double h) {
  for (int64_t j = 0; j < count; j++) {
    const int64_t i = chosen[j];
    double z[N], x[N];
    terms_t t;
    EACH(k, N) z[k] = step->z[AT(k, i)], x[k] = 0;
    for (int sign = -1; sign <= 1; sign += 2) {
      terms_at(nodes, i, z, &t);
      EACH(k, N) x[k] += sign * (t.y[k] - h * t.r[k]);
      EACH(a, M) z[a] = wanted[nodes->rows[a] * count + j];
    }
    const double *W = step->frozen + i * frozen_size() + R * R;
    EACH(a, M) solution[nodes->rows[a] * count + j] = reduced(W, x, a);
  }
}
