/* The exchange between shells in a stage, eliminated body by body. chemistry/shells.py has the
   equations. Each lane holds a body. */

/* Shell m in a row of an array at the points, and in the row of unknown k. */
#define IN_ROW(array, row, m) get(at, array, (row) * J + (m))
#define OF(array, k, m) IN_ROW(array, s->rows[k], m)
/* Only amounts that move are unknown: the shared ones, or all if they creep. */
#define SIZES \
  const int64_t J = s->shells, M = plain ? 1 : s->shared, R = s->amounts, L = s->locals; \
  const int64_t creeps = !plain && s->creeps, width = creeps ? R : M, n = J * width; \
  (void)n, (void)L
/* Most bodies are `plain`: one species, which moves through their pores alone. Their loops are
   compiled apart. */
#define EITHER(work, s, ...) \
  s->shared == 1 && !s->creeps ? work(s, 1, __VA_ARGS__) : work(s, 0, __VA_ARGS__)
#define LINK(matrix, k, from, to) \
  of_kind(&b, s->matrix, s->species * (J + 1) * (J + 1), (b.links[k] + (from)) * (J + 1) + (to))
#define WATER(k) of_kind(&b, s->water, s->species, b.links[k] / (J + 1))

typedef struct {
  int64_t kind[LANES], alike;
  const int64_t *links; /* for each unknown, the first row of its species' matrices */
  reals *work;
} bodies_t;

#define BODIES(at, b) \
  int64_t links[R]; \
  EACH(k, R) links[k] = s->rows[k] % s->species * (J + 1); \
  bodies_t b = {.links = links}; \
  SPANS(at, s->count) if (take(s, at, n * (n + M + 1), &b), 1)

INLINE void take(const shells_t *s, span_t at, int64_t size, bodies_t *b) {
  b->alike = 1;
  EACH_LANE(j) b->kind[j] = s->kind[node_in(at, j)], b->alike &= b->kind[j] == b->kind[0];
  b->work = (reals *)((uintptr_t)(s->work + LANES - 1) & -sizeof(reals)) + at.first / LANES * size;
}

/* An entry of an array that has `size` of them for each kind. */
INLINE reals of_kind(const bodies_t *b, const double *array, int64_t size, int64_t entry) {
  reals values = ALL(array[b->kind[0] * size + entry]);
  if (!b->alike) EACH_LANE(j) values[j] = array[b->kind[j] * size + entry];
  return values;
}

static reals at_nodes(const shells_t *s, span_t at, const double *array, int64_t row) {
  reals values;
  EACH_LANE(j) values[j] = array[row * s->nodes + s->node[node_in(at, j)]];
  return values;
}

static void add_at_nodes(const shells_t *s, span_t at, double *array, int64_t row, reals values) {
  EACH(j, at.used) array[row * s->nodes + s->node[at.first + j]] += values[j];
}

/* LU in place, with reciprocal pivots. The matrices are near enough to definite to need no swaps. */
static void factorise(int64_t n, reals *A) {
  EACH(k, n) {
    const reals *restrict pivot = A + k * n, reciprocal = A[k * n + k] = 1 / A[k * n + k];
    for (int64_t i = k + 1; i < n; i++) {
      reals *restrict row = A + i * n;
      if (!any(row[k] != 0)) continue;
      const reals factor = row[k] *= reciprocal;
      for (int64_t j = k + 1; j < n; j++) row[j] -= factor * pivot[j];
    }
  }
}

/* Two sums at once, so that neither waits for the other. */
INLINE reals dot(int64_t n, const reals *a, const reals *b) {
  reals even = {0}, odd = n % 2 ? a[n - 1] * b[n - 1] : even;
  for (int64_t j = 0; j + 1 < n; j += 2) even += a[j] * b[j], odd += a[j + 1] * b[j + 1];
  return even + odd;
}

static void substitute(int64_t n, const reals *A, reals *x) {
  EACH(i, n) x[i] -= dot(i, A + i * n, x);
  for (int64_t i = n - 1; i >= 0; i--)
    x[i] = (x[i] - dot(n - 1 - i, A + i * n + i + 1, x + i + 1)) * A[i * n + i];
}

/* For each body the factors, the response to each species' C, and the exchange e. */
int64_t work_size(const shells_t *s) {
  const int plain = 0;
  SIZES;
  return ((s->count + LANES - 1) / LANES * n * (n + M + 1) + 1) * LANES;
}

/* What a body takes up of a species, per volume of its node, in an exchange e. */
INLINE reals taken(const shells_t *s, int plain, span_t at, const bodies_t *b, const reals *e,
                   int64_t a) {
  SIZES;
  reals sum = {0};
  EACH(j, J) sum += of_kind(b, s->weights, J, j) * e[j * width + a];
  return get(at, s->volume, 0) * sum;
}

/* Factorises each body's matrix, and adds its Z to `uptake`. The last shell's rows are replaced by
   the sum of all, from which the exchange among the shells cancels however fast it is. */
INLINE void eliminated(const shells_t *s, int plain, double h) {
  SIZES;
  BODIES(at, b) {
    reals *A = b.work, *responses = A + n * n;
    const reals none = {0};
    EACH(m, J) EACH(k, width) EACH(v, width) {
      /* How c and the sorbed amount in row k change with amount v. */
      reals c = k < M && v < M ? IN_ROW(s->slopes, k * M + v, m) : none;
      if (k < M && v >= M) EACH(a, M) {
        c -= IN_ROW(s->slopes, k * M + a, m) * IN_ROW(s->frozen, R * R + a * L + v - M, m);
      }
      const reals weight = k == v ? of_kind(&b, s->weights, J, m) : none;
      const reals sorbed =
          creeps ? IN_ROW(s->frozen, k * R + v, m) + 1.0 * (k < M && k == v) - WATER(k) * c : none;
      reals *column = A + k * n + m * width + v;
      EACH(j, J - 1) {
        reals out = LINK(pore, k, j + 1, m + 1) * c;
        if (creeps) out += LINK(surface, k, j + 1, m + 1) * sorbed;
        column[j * width * n] = j == m ? h * out + weight : h * out;
      }
      column[(J - 1) * width * n] = weight - h * LINK(pore, k, 0, m + 1) * c;
    }
    factorise(n, A);
    EACH(v, M) {
      reals *response = responses + v * n;
      EACH(row, n) response[row] = none;
      EACH(j, J - 1) response[j * width + v] = -h * LINK(pore, v, j + 1, 0);
      response[(J - 1) * width + v] = h * LINK(pore, v, 0, 0);
      substitute(n, A, response);
      EACH(a, M) {
        add_at_nodes(s, at, s->uptake, a * M + v, taken(s, plain, at, &b, response, a));
      }
    }
  }
}

/* The exchange of a stage if C stays as it is, which the nodes' forcing pays for. */
INLINE void reduced(const shells_t *s, int plain, int64_t stage, double h) {
  SIZES;
  const int64_t half = R / M * s->species * s->count * J;
  const double *D = s->stage + half, *known = s->increments + 2 * half * stage;
  /* Both as they would be with no exchange. */
  reals c[J + 1], sorbed[J + 1];
  BODIES(at, b) {
    reals *A = b.work, *e = A + n * (n + M);
    const reals none = {0};
    EACH(k, width) {
      c[0] = k < M ? at_nodes(s, at, s->C, s->rows[k]) : none, sorbed[0] = none;
      EACH(m, J) {
        reals pore = k < M ? OF(s->z, k, m) : none, amount = none;
        if (k < M) EACH(v, M) pore += h * IN_ROW(s->slopes, k * M + v, m) * OF(s->forcing, v, m);
        if (creeps) {
          amount = OF(s->stage, k, m) + (s->has_rates ? OF(known, k, m) : none);
          amount -= WATER(k) * pore;
          EACH(v, R) {
            const reals slope = IN_ROW(s->frozen, k * R + v, m) + 1.0 * (k < M && k == v);
            amount += slope * (OF(D, v, m) + OF(s->carried, v, m));
          }
        }
        c[m + 1] = pore, sorbed[m + 1] = amount;
      }
      EACH(j, J) {
        const int64_t from = j < J - 1 ? j + 1 : 0;
        reals out = none;
        EACH(m, J + 1) out += LINK(pore, k, from, m) * (c[m] - c[from]);
        if (creeps) EACH(m, J + 1) out += LINK(surface, k, from, m) * (sorbed[m] - sorbed[from]);
        e[j * width + k] = from ? -h * out : h * out;
      }
    }
    substitute(n, A, e);
    EACH(a, M) {
      add_at_nodes(s, at, s->node_forcing, s->rows[a], -(taken(s, plain, at, &b, e, a) / h));
    }
  }
}

/* Adds the exchange that the nodes' `change` in C causes, which their solution pays for, and sets
   that of the points. */
INLINE void recovered(const shells_t *s, int plain, double h) {
  SIZES;
  reals more[n];
  BODIES(at, b) {
    const reals *responses = b.work + n * n, *e = responses + n * M;
    EACH(row, n) more[row] = ALL(0.0);
    EACH(v, M) {
      const reals change = at_nodes(s, at, s->change, s->rows[v]);
      EACH(row, n) more[row] += responses[v * n + row] * change;
    }
    EACH(a, M) {
      add_at_nodes(s, at, s->node_solution, s->rows[a], -taken(s, plain, at, &b, more, a));
    }
    EACH(row, n) more[row] += e[row];
    EACH(m, J) {
      const reals *exchange = more + m * width;
      EACH(a, M) {
        reals x = h * OF(s->forcing, a, m) + exchange[a];
        EACH(l, width - M) x -= IN_ROW(s->frozen, R * R + a * L + l, m) * exchange[M + l];
        put(at, s->solution, s->rows[a] * J + m, x);
      }
      for (int64_t k = M; k < width; k++)
        put(at, s->carried, s->rows[k] * J + m, OF(s->carried, k, m) + exchange[k]);
    }
  }
}

void eliminate(const shells_call_t *call, const stage_t *now) {
  EITHER(eliminated, call->shells, now->h);
}

void reduce(const shells_call_t *call, const stage_t *now) {
  EITHER(reduced, call->shells, now->stage, now->h);
}

void recover(const shells_call_t *call, const stage_t *now) {
  EITHER(recovered, call->shells, now->h);
}

/* Adds the shared amounts at the points to `totals`, per volume of their nodes. */
void gather(const shells_call_t *call, const stage_t *now) {
  const shells_t *s = call->shells;
  const int plain = 0;
  SIZES;
  BODIES(at, b) EACH(a, M) {
    reals sum = {0};
    EACH(m, J) sum += of_kind(&b, s->weights, J, m) * OF(call->amounts, a, m);
    add_at_nodes(s, at, call->totals, s->rows[a], get(at, s->volume, 0) * sum);
  }
}

/* effective = (I + P Z)^-1 P at each node. */
void absorb(const absorb_t *call, const stage_t *now) {
  const int64_t M = call->shared;
  const double *P = call->slopes, *Z = call->uptake;
  reals A[M * M], x[M];
  SPANS(at, call->count) {
    EACH(a, M) EACH(b, M) {
      A[a * M + b] = ALL(1.0 * (a == b));
      EACH(k, M) A[a * M + b] += get(at, P, a * M + k) * get(at, Z, k * M + b);
    }
    factorise(M, A);
    EACH(b, M) {
      EACH(a, M) x[a] = get(at, P, a * M + b);
      substitute(M, A, x);
      EACH(a, M) put(at, call->effective, a * M + b, x[a]);
    }
  }
}

/* change = effective solution, at each node. */
void respond(const respond_t *call, const stage_t *now) {
  const int64_t M = call->shared, count = call->count;
  const double *effective = call->effective, *solution = call->solution;
  EACH(a, M) EACH(i, count) {
    double sum = 0;
    EACH(b, M) sum += effective[(a * M + b) * count + i] * solution[b * count + i];
    call->change[a * count + i] = sum;
  }
}
