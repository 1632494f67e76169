/* The equations of a node at one point, for N unknowns z of which the first M are shared.
   The first R have amounts, and in a step each local one among those is its own amount. The
   "amount" of each later one is a balance, and is always 0.

   Everything rests on V(z) = y(z) - h r(z). Solving V(z) = target is a backward Euler step of the
   node by itself; with h = 0 it finds the unknowns of given amounts.
   nodal.py defines N, R, M, TERMS, MONOTONE, LARGE, FORMULAS and all that ends in NUMBERS. */

#define L (N - M)
#define SOME_L (L ? L : 1)
#define GET(array, k) get(at, array, nodes->rows[k])
#define PUT(array, k, values) put(at, array, nodes->rows[k], values)
#if N <= 4
#define SMALL INLINE
#define UNROLLED(k, count) _Pragma("GCC unroll 4") EACH(k, count)
#else
#define SMALL APART
#define UNROLLED EACH
#endif
/* The blocks of many species are mostly 0. In small ones, testing for that would not pay. */
#define ABSENT(entry) (LARGE && !any((entry) != 0))

/* Newton's method has converged once an update is this fraction, since its square is left. */
static const double CLOSE = 1e-7;
static const double ROUNDING = 4e-16, NEGLIGIBLE = 1e-17;

/* The numbers of the nodes in the lanes, and then what follows from those alone. Their `kind` is -1
   unless they are all of one. */
typedef struct {
  const nodes_t *nodes;
  int32_t kind;
  reals numbers[ALL_NUMBERS + 1];
} lanes_t;

#define LANES_OF(lanes, nodes) \
  lanes_t lanes; \
  lanes.nodes = nodes, lanes.kind = -1

typedef struct {
  reals y[N], r[N], dy[N][N], dr[N][N], reported[M], least[M], sound[M];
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

__attribute__((pure))
APART reals looked_up(const double *tables, reals places, reals x, int slope) {
  reals values;
  EACH_LANE(j) {
    const int again = j && x[j] == x[j - 1] && places[j] == places[j - 1];
    values[j] = again ? values[j - 1] : look_up(tables + (int64_t)places[j], x[j], slope);
  }
  return values;
}

APART void fill(lanes_t *lanes, span_t at) {
  const nodes_t *nodes = lanes->nodes;
  const int32_t *kinds = nodes->kinds + at.first;
  int alike = 1;
  EACH(j, at.used) alike &= kinds[j] == *kinds;
  if (alike && *kinds == lanes->kind) return;
  lanes->kind = alike ? *kinds : -1;
  EACH(k, NUMBERS) lanes->numbers[k] = ALL(nodes->numbers[(int64_t)*kinds * NUMBERS + k]);
  if (!alike) EACH_LANE(j) {
    const double *of_node = nodes->numbers + (int64_t)nodes->kinds[node_in(at, j)] * NUMBERS;
    EACH(k, NUMBERS) lanes->numbers[k][j] = of_node[k];
  }
  reals *numbers = lanes->numbers;
  const double *tables = nodes->tables;
  FURTHER_NUMBERS
}

#if LARGE && !defined(__clang__)
/* On thousands of statements, more optimisation takes long and gains nothing. */
__attribute__((optimize("O1", "no-math-errno")))
#endif
SMALL void terms_at(const lanes_t *lanes, const reals *z, terms_t *restrict t) {
  const reals *numbers = lanes->numbers;
  const double *tables = lanes->nodes->tables;
  if (LARGE) *t = (terms_t){0};
  FORMULAS
}

/* `terms_at` as a call, where its speed is not worth the time to compile it again. */
APART void terms_apart(const lanes_t *lanes, const reals *z, terms_t *t) { terms_at(lanes, z, t); }

static void exchange(flags wanted, int count, reals *a, reals *b) {
  EACH(j, count) {
    const reals kept = a[j];
    a[j] = where(wanted, b[j], kept), b[j] = where(wanted, kept, b[j]);
  }
}

/* Swaps row k of A and B with the one that has the largest entry in that column, in some lanes. */
APART flags swap(int n, int m, reals *A, reals *B, int k, flags wanted, reals largest) {
  flags left = wanted;
  for (int i = k + 1; i < n; i++) {
    const flags here = left & (size_of(A[i * n + k]) == largest);
    left &= ~here;
    exchange(here, n, A + k * n, A + i * n), exchange(here, m, B + k * m, B + i * m);
  }
  return wanted;
}

/* Replaces B, of n rows and m columns, by A^-1 B, and gives whether det A > 0. A is lost. Rows are
   swapped only where they must be, since they differ in their units, and the rounding of one would
   spoil another's zeros. */
INLINE flags divide(int n, int m, reals *restrict A, reals *restrict B) {
  if (n == 2) {
    const reals reciprocal = 1 / (A[0] * A[3] - A[1] * A[2]);
    UNROLLED(j, m) {
      const reals first = B[j], second = B[m + j];
      B[j] = (A[3] * first - A[1] * second) * reciprocal;
      B[m + j] = (A[0] * second - A[2] * first) * reciprocal;
    }
    return reciprocal > 0;
  }
  flags positive = YES;
  EACH(k, n - 1) {
    reals largest = {0};
    for (int i = k + 1; i < n; i++)
      largest = where(size_of(A[i * n + k]) > largest, size_of(A[i * n + k]), largest);
    const flags weak = size_of(A[k * n + k]) < 1e-8 * largest;
    if (any(weak)) positive ^= swap(n, m, A, B, k, weak, largest);
    for (int i = k + 1; i < n; i++) {
      if (ABSENT(A[i * n + k])) continue;
      const reals factor = A[i * n + k] / A[k * n + k];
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
  reals V[N], A[N][N];
  reals inverse[SOME_L][SOME_L]; /* A_ll^-1 */
  reals W[M][SOME_L];            /* A_sl A_ll^-1 */
  reals S[M][M];                 /* A_ss - W A_ls */
} point_t;

/* `h` holds the step for the shared rows, and that for the local ones. */
SMALL void point_at(const lanes_t *lanes, const reals *z, const double *h, point_t *restrict p) {
  terms_t *t = &p->t;
  terms_at(lanes, z, t);
  flags undefined = NO;
  UNROLLED(a, N) {
    p->V[a] = t->y[a] - h[a >= M] * t->r[a];
    UNROLLED(b, N) {
      const reals slope = p->A[a][b] = t->dy[a][b] - h[a >= M] * t->dr[a][b];
      undefined |= slope != slope;
    }
  }
  /* A slope can overflow on its way to 0, as that of 1 / (1 + z^-8) does near z = 0. */
  if (__builtin_expect(any(undefined), 0)) UNROLLED(a, N) UNROLLED(b, N) {
    const flags lost = p->A[a][b] != p->A[a][b];
    const reals least = a == b && a < M ? t->least[a % M] : ALL(0.0);
    p->A[a][b] = where(lost, least, p->A[a][b]), t->dy[a][b] = where(lost, least, t->dy[a][b]);
    t->dr[a][b] = where(lost, ALL(0.0), t->dr[a][b]);
  }
  reals block[SOME_L][SOME_L];
  UNROLLED(k, L) UNROLLED(l, L) {
    block[k][l] = p->A[M + k][M + l], p->inverse[k][l] = ALL(1.0 * (k == l));
  }
  divide(L, L, *block, *p->inverse);
  UNROLLED(a, M) {
    UNROLLED(l, L) p->W[a][l] = ALL(0.0);
    UNROLLED(k, L) {
      if (!ABSENT(p->A[a][M + k])) UNROLLED(l, L) p->W[a][l] += p->A[a][M + k] * p->inverse[k][l];
    }
    UNROLLED(b, M) p->S[a][b] = p->A[a][b];
    UNROLLED(l, L) {
      if (!ABSENT(p->W[a][l])) UNROLLED(b, M) p->S[a][b] -= p->W[a][l] * p->A[M + l][b];
    }
  }
}

APART void point_apart(const lanes_t *lanes, const reals *z, const double *h, point_t *p) {
  point_at(lanes, z, h, p);
}

/* Row a of a vector, less what W takes from its local rows. */
INLINE reals reduced(const reals *W, const reals *x, int a) {
  reals value = x[a];
  UNROLLED(l, L) value -= W[a * L + l] * x[M + l];
  return value;
}

/* Where species share sites through a balance, one's undershoot can turn another's own slope. Only
   the sign of det S then tells the branch. */
INLINE flags is_sound(const point_t *p) {
  flags sound = YES;
  UNROLLED(a, M) {
    sound &= (p->t.sound[a] >= 0) & (IF(N > R) | (p->S[a][a] > 0));
    sound &= size_of(p->V[a]) < ALL(HUGE_VAL);
  }
  return sound;
}

/* The local part of A^-1 x, given its shared part in w. */
SMALL void substitute(const point_t *p, const reals *x, reals *w) {
  UNROLLED(k, L) w[M + k] = ALL(0.0);
  UNROLLED(l, L) {
    reals left = x[M + l];
    UNROLLED(b, M) left -= p->A[M + l][b] * w[b];
    UNROLLED(k, L) w[M + k] += p->inverse[k][l] * left;
  }
}
