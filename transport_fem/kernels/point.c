/* The equations of a node at one point, for N unknowns z of which the first M are shared.
   The first R have amounts. The "amount" of each later one is a balance, and is always 0.

   Everything rests on V(z) = y(z) - h r(z). Solving V(z) = target is a backward Euler step of the
   node by itself; with h = 0 it finds the unknowns of given amounts.
   N, R, M, NUMBERS, TERMS, MONOTONE and FORMULAS are defined by nodal.py. */

#define L (N - M)
#define SOME_L (L ? L : 1)
#define EACH(k, count) for (int k = 0; k < (count); k++)
#define NODES(i) for (int64_t i = 0; i < nodes->count; i++)
#define AT(k, i) (nodes->rows[k] * nodes->count + (i))
#if N <= 4
#define SMALL static inline __attribute__((always_inline))
#else
#define SMALL static __attribute__((noinline))
#endif
/* The blocks of many species are mostly 0. In small ones, testing for that would not pay. */
#define ABSENT(entry) (N > 4 && (entry) == 0)

/* Newton's method has converged once an update is this fraction, since its square is left. */
static const double CLOSE = 1e-7;
static const double ROUNDING = 4e-16, NEGLIGIBLE = 1e-17;

typedef struct {
  double y[N], r[N], dy[N][N], dr[N][N], reported[M], least[M], sound[M];
} terms_t;

/* The value or the slope of a table: see tables.py. Beyond its end there is none. */
static double look_up(const double *table, double x, int slope) {
  const int64_t pieces = table[0];
  const double exponent = table[1], *ends = table + 2;
  if (!(x <= ends[pieces])) return NAN;
  if (x < ends[0]) {
    const double value = look_up(table, ends[0], 0) * pow(x / ends[0], exponent);
    return slope ? exponent * value / x : value;
  }
  int64_t low = 0;
  for (int64_t span = pieces; span > 1; span -= span / 2)
    low += ends[low + span / 2] <= x ? span / 2 : 0;
  const double scale = 2 / (ends[low + 1] - ends[low]), u = (x - ends[low]) * scale - 1;
  const double *terms = ends + pieces + 1 + low * TERMS;
  double value = 0, rise = 0;
  for (int k = TERMS - 1; k >= 0; k--) {
    rise = rise * u + value;
    value = value * u + terms[k];
  }
  return slope ? rise * scale : value;
}

#if N > 8 && !defined(__clang__)
/* On thousands of statements, more optimisation takes long and gains nothing. */
__attribute__((optimize("O1", "no-math-errno")))
#endif
SMALL void terms_at(const nodes_t *nodes, int64_t i, const double *z, terms_t *t) {
  const double *numbers = nodes->numbers + (int64_t)nodes->kinds[i] * NUMBERS;
  const double *tables = nodes->tables;
  *t = (terms_t){0};
  FORMULAS
}

/* Replaces B, of n rows and m columns, by A^-1 B, and gives whether det A > 0. A is lost. Rows are
   swapped only where they must be, since they differ in their units, and the rounding of one would
   spoil another's zeros. */
SMALL int divide(int n, int m, double *restrict A, double *restrict B) {
  if (n == 2) {
    const double reciprocal = 1 / (A[0] * A[3] - A[1] * A[2]);
    EACH(j, m) {
      const double first = B[j], second = B[m + j];
      B[j] = (A[3] * first - A[1] * second) * reciprocal;
      B[m + j] = (A[0] * second - A[2] * first) * reciprocal;
    }
    return reciprocal > 0;
  }
  int positive = 1;
  EACH(k, n - 1) {
    int pivot = k;
    for (int i = k + 1; i < n; i++)
      if (fabs(A[i * n + k]) > fabs(A[pivot * n + k])) pivot = i;
    if (fabs(A[k * n + k]) < 1e-8 * fabs(A[pivot * n + k])) {
      double kept;
      positive = !positive;
      EACH(j, n) kept = A[k * n + j], A[k * n + j] = A[pivot * n + j], A[pivot * n + j] = kept;
      EACH(j, m) kept = B[k * m + j], B[k * m + j] = B[pivot * m + j], B[pivot * m + j] = kept;
    }
    for (int i = k + 1; i < n; i++) {
      if (ABSENT(A[i * n + k])) continue;
      const double factor = A[i * n + k] / A[k * n + k];
      for (int j = k + 1; j < n; j++) A[i * n + j] -= factor * A[k * n + j];
      EACH(j, m) B[i * m + j] -= factor * B[k * m + j];
    }
  }
  for (int k = n - 1; k >= 0; k--) {
    for (int i = k + 1; i < n; i++)
      if (!ABSENT(A[k * n + i])) EACH(j, m) B[k * m + j] -= A[k * n + i] * B[i * m + j];
    EACH(j, m) if (!ABSENT(B[k * m + j])) B[k * m + j] /= A[k * n + k];
    positive ^= A[k * n + k] < 0;
  }
  return positive;
}

/* V and A = dV/dz at a point, with the local unknowns l eliminated from the shared ones s. */
typedef struct {
  terms_t t;
  double V[N], A[N][N];
  double inverse[SOME_L][SOME_L]; /* A_ll^-1 */
  double W[M][SOME_L];            /* A_sl A_ll^-1 */
  double S[M][M];                 /* A_ss - W A_ls */
} point_t;

/* `h` holds the step for the shared rows, and that for the local ones. */
SMALL void point_at(const nodes_t *nodes, int64_t i, const double *z, const double *h, point_t *p) {
  terms_t *t = &p->t;
  terms_at(nodes, i, z, t);
  EACH(a, N) {
    p->V[a] = t->y[a] - h[a >= M] * t->r[a];
    EACH(b, N) {
      p->A[a][b] = t->dy[a][b] - h[a >= M] * t->dr[a][b];
      /* A slope can overflow on its way to 0, as that of 1 / (1 + z^-8) does near z = 0. */
      if (__builtin_expect(isnan(p->A[a][b]), 0)) {
        p->A[a][b] = t->dy[a][b] = a == b && a < M ? t->least[a % M] : 0;
        t->dr[a][b] = 0;
      }
    }
  }
  double block[SOME_L][SOME_L];
  EACH(k, L) EACH(l, L) block[k][l] = p->A[M + k][M + l], p->inverse[k][l] = k == l;
  divide(L, L, *block, *p->inverse);
  EACH(a, M) {
    EACH(l, L) p->W[a][l] = 0;
    EACH(k, L) {
      if (!ABSENT(p->A[a][M + k])) EACH(l, L) p->W[a][l] += p->A[a][M + k] * p->inverse[k][l];
    }
    EACH(b, M) p->S[a][b] = p->A[a][b];
    EACH(l, L) {
      if (!ABSENT(p->W[a][l])) EACH(b, M) p->S[a][b] -= p->W[a][l] * p->A[M + l][b];
    }
  }
}

/* Row a of a vector, less what W takes from its local rows. */
SMALL double reduced(const double *W, const double *x, int a) {
  double value = x[a];
  EACH(l, L) value -= W[a * L + l] * x[M + l];
  return value;
}

/* Where species share sites through a balance, one's undershoot can turn another's own slope. Only
   the sign of det S then tells the branch. */
SMALL int is_sound(const point_t *p) {
  int sound = 1;
  EACH(a, M) sound &= (p->t.sound[a] >= 0) & (N > R || p->S[a][a] > 0) & (fabs(p->V[a]) < INFINITY);
  return sound;
}

/* The local part of A^-1 x, given its shared part in w. */
SMALL void substitute(const point_t *p, const double *x, double *w) {
  EACH(k, L) w[M + k] = 0;
  EACH(l, L) {
    double left = x[M + l];
    EACH(b, M) left -= p->A[M + l][b] * w[b];
    EACH(k, L) w[M + k] += p->inverse[k][l] * left;
  }
}
