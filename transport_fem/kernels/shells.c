/* The exchange between shells in a stage, eliminated body by body. chemistry/shells.py has the
   equations. */

#define EACH(k, count) for (int64_t k = 0; k < (count); k++)
#define AT(k, i) (s->rows[k] * s->count * J + (i))
#define AT_NODE(a, body) (s->rows[a] * s->nodes + s->node[body])
/* Only amounts that move are unknown: the shared ones, or all if they creep. */
#define SIZES \
  const int64_t J = s->shells, M = s->shared, R = s->amounts, L = s->locals; \
  const int64_t width = s->creeps ? R : M, n = J * width, frozen = R * R + M * L; \
  (void)n, (void)frozen
#define LINKS(matrix, body, k) \
  (s->matrix + (s->kind[body] * s->species + s->rows[k] % s->species) * (J + 1) * (J + 1))

/* LU in place, with reciprocal pivots. The matrices are near enough to definite to need no swaps. */
static void factorise(int64_t n, double *A) {
  EACH(k, n) {
    const double *restrict pivot = A + k * n, reciprocal = A[k * n + k] = 1 / A[k * n + k];
    for (int64_t i = k + 1; i < n; i++) {
      double *restrict row = A + i * n;
      if (!row[k]) continue;
      const double factor = row[k] *= reciprocal;
      int64_t j = k + 1;
      for (; j + 4 <= n; j += 4) EACH(m, 4) row[j + m] -= factor * pivot[j + m];
      for (; j < n; j++) row[j] -= factor * pivot[j];
    }
  }
}

/* Two sums at once, so that neither waits for the other. */
static inline double dot(int64_t n, const double *a, const double *b) {
  double even = 0, odd = n % 2 ? a[n - 1] * b[n - 1] : 0;
  for (int64_t j = 0; j + 1 < n; j += 2) even += a[j] * b[j], odd += a[j + 1] * b[j + 1];
  return even + odd;
}

static void substitute(int64_t n, const double *A, double *x) {
  EACH(i, n) x[i] -= dot(i, A + i * n, x);
  for (int64_t i = n - 1; i >= 0; i--)
    x[i] = (x[i] - dot(n - 1 - i, A + i * n + i + 1, x + i + 1)) * A[i * n + i];
}

/* For each body the factors, the response to each species' C, and the exchange e. */
int64_t work_size(const shells_t *s) {
  SIZES;
  return n * (n + M + 1);
}

/* What a body takes up of a species, per volume of its node, in an exchange e. */
static double taken(const shells_t *s, int64_t body, const double *e, int64_t a) {
  SIZES;
  double sum = 0;
  EACH(j, J) sum += s->weights[s->kind[body] * J + j] * e[j * width + a];
  return s->volume[body] * sum;
}

/* Factorises each body's matrix, and adds its Z to `uptake`. The last shell's rows are replaced by
   the sum of all, from which the exchange among the shells cancels however fast it is. */
void eliminate(const shells_t *s, double h) {
  SIZES;
  EACH(body, s->count) {
    double *A = s->work + body * work_size(s), *responses = A + n * n;
    const double *weights = s->weights + s->kind[body] * J, water = s->water[s->kind[body]];
    EACH(e, n * (n + M)) A[e] = 0;
    EACH(m, J) EACH(k, width) {
      const int64_t i = body * J + m;
      const double *slopes = s->slopes + k * M * s->count * J + i, *rates = s->frozen + i * frozen;
      const double *W = rates + R * R, *G = LINKS(pore, body, k), *S = LINKS(surface, body, k);
      EACH(b, width) {
        /* How c and the sorbed amount in row k change with amount b. */
        double c = k < M && b < M ? slopes[b * s->count * J] : 0;
        if (k < M && b >= M) EACH(a, M) c -= slopes[a * s->count * J] * W[a * L + b - M];
        const double sorbed = s->creeps ? rates[k * R + b] + (k < M && k == b) - water * c : 0;
        double *column = A + k * n + m * width + b;
        EACH(j, J - 1) {
          const int64_t link = (j + 1) * (J + 1) + m + 1;
          column[j * width * n] = h * (G[link] * c + S[link] * sorbed) + (j == m && k == b) * weights[m];
        }
        column[(J - 1) * width * n] = (k == b) * weights[m] - h * G[m + 1] * c;
      }
    }
    factorise(n, A);
    EACH(b, M) {
      const double *G = LINKS(pore, body, b);
      double *response = responses + b * n;
      EACH(j, J) response[j * width + b] = j < J - 1 ? -h * G[(j + 1) * (J + 1)] : h * G[0];
      substitute(n, A, response);
      EACH(a, M) s->uptake[(a * M + b) * s->nodes + s->node[body]] += taken(s, body, response, a);
    }
  }
}

/* The exchange of a stage if C stays as it is, which the nodes' forcing pays for. */
void reduce(const shells_t *s, int64_t stage, double h) {
  SIZES;
  const int64_t points = s->count * J, half = R / M * s->species * points;
  const double *D = s->stage + half, *known = s->increments + 2 * half * stage;
  EACH(body, s->count) {
    double *A = s->work + body * work_size(s), *e = A + n * (n + M);
    EACH(k, width) {
      const double *G = LINKS(pore, body, k), *S = LINKS(surface, body, k);
      /* Both as they would be with no exchange. */
      double c[J + 1], sorbed[J + 1];
      c[0] = k < M ? s->C[AT_NODE(k, body)] : 0, sorbed[0] = 0;
      EACH(m, J) {
        const int64_t i = body * J + m;
        double own = k < M ? s->z[AT(k, i)] : 0, amount = 0;
        if (k < M) EACH(b, M) own += h * s->slopes[(k * M + b) * points + i] * s->forcing[AT(b, i)];
        if (s->creeps) {
          amount = s->stage[AT(k, i)] + known[AT(k, i)] - s->water[s->kind[body]] * own;
          EACH(b, R) {
            const double slope = s->frozen[i * frozen + k * R + b] + (k < M && k == b);
            amount += slope * (D[AT(b, i)] + s->carried[AT(b, i)]);
          }
        }
        c[m + 1] = own, sorbed[m + 1] = amount;
      }
      EACH(j, J) {
        const int64_t from = j < J - 1 ? j + 1 : 0;
        double out = 0;
        EACH(m, J + 1) out += G[from * (J + 1) + m] * (c[m] - c[from]);
        if (s->creeps) EACH(m, J + 1) out += S[from * (J + 1) + m] * (sorbed[m] - sorbed[from]);
        e[j * width + k] = from ? -h * out : h * out;
      }
    }
    substitute(n, A, e);
    EACH(a, M) s->node_forcing[AT_NODE(a, body)] -= taken(s, body, e, a) / h;
  }
}

/* Adds the exchange that the nodes' `change` in C causes, which their solution pays for, and sets
   that of the points. */
void recover(const shells_t *s, double h) {
  SIZES;
  EACH(body, s->count) {
    const double *responses = s->work + body * work_size(s) + n * n, *e = responses + n * M;
    double more[n];
    EACH(row, n) more[row] = 0;
    EACH(b, M) EACH(row, n) more[row] += responses[b * n + row] * s->change[AT_NODE(b, body)];
    EACH(a, M) s->node_solution[AT_NODE(a, body)] -= taken(s, body, more, a);
    EACH(row, n) more[row] += e[row];
    EACH(m, J) {
      const int64_t i = body * J + m;
      const double *W = s->frozen + i * frozen + R * R, *own = more + m * width;
      EACH(a, M) {
        double x = h * s->forcing[AT(a, i)] + own[a];
        EACH(l, width - M) x -= W[a * L + l] * own[M + l];
        s->solution[AT(a, i)] = x;
      }
      EACH(l, width - M) s->carried[AT(M + l, i)] += own[M + l];
    }
  }
}

/* effective = (I + P Z)^-1 P at each node. */
void absorb(int64_t M, int64_t count, const double *P, const double *Z, double *effective) {
  EACH(i, count) {
    double A[M * M], x[M];
    EACH(a, M) EACH(b, M) {
      A[a * M + b] = a == b;
      EACH(k, M) A[a * M + b] += P[(a * M + k) * count + i] * Z[(k * M + b) * count + i];
    }
    factorise(M, A);
    EACH(b, M) {
      EACH(a, M) x[a] = P[(a * M + b) * count + i];
      substitute(M, A, x);
      EACH(a, M) effective[(a * M + b) * count + i] = x[a];
    }
  }
}

/* change = effective solution, at each node. */
void respond(int64_t M, int64_t count, const double *effective, const double *solution,
             double *change) {
  EACH(a, M) EACH(i, count) {
    double sum = 0;
    EACH(b, M) sum += effective[(a * M + b) * count + i] * solution[b * count + i];
    change[a * count + i] = sum;
  }
}
