/* Several nodes at once, each in a lane of the processor's vectors. No lane reads another, and no
   product is fused with a sum, so that the results are the same for any number of lanes. */

/* The derivatives of a great many unknowns would not fit on the stack. */
#if defined(N) && N > 24
#define LANES 2
#elif defined(__AVX512DQ__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif
#define INLINE static inline __attribute__((always_inline))
#define APART static __attribute__((noinline, unused))
#define EACH(k, count) for (int64_t k = 0; k < (count); k++)
#define EACH_LANE(lane) for (int lane = 0; lane < LANES; lane++)

typedef double reals __attribute__((vector_size(8 * LANES)));
typedef double unaligned __attribute__((vector_size(8 * LANES), aligned(8)));
/* What a comparison gives: all bits of a lane are set where it holds. */
typedef long long flags __attribute__((vector_size(8 * LANES)));

#define ALL(x) ((x) - (reals){0})
#define NO ((flags){0})
#define YES (~NO)
#define IF(condition) ((condition) ? YES : NO)

INLINE int any(flags f) {
#if LANES == 8
  return __builtin_ia32_cvtq2mask512(f);
#elif LANES == 4
  return __builtin_ia32_movmskpd256((reals)f);
#else
  return (f[0] | f[1]) != 0;
#endif
}

INLINE reals where(flags f, reals a, reals b) { return (reals)((f & (flags)a) | (~f & (flags)b)); }
INLINE reals size_of(reals a) { return (reals)((flags)a & ~(flags)ALL(-0.0)); }

/* A function of the C library in each lane. A lane like the one before costs nothing. */
APART __attribute__((const)) reals mapped(double (*f)(double), reals a) {
  reals values;
  EACH_LANE(j) values[j] = j && a[j] == a[j - 1] ? values[j - 1] : f(a[j]);
  return values;
}

APART __attribute__((const)) reals mapped_2(double (*f)(double, double), reals a, reals b) {
  reals values;
  EACH_LANE(j) {
    values[j] = j && a[j] == a[j - 1] && b[j] == b[j - 1] ? values[j - 1] : f(a[j], b[j]);
  }
  return values;
}

/* Squares are common in rate laws, and with their derivatives they need no call of pow. */
INLINE reals power_of(reals a, reals b) {
  const flags simple = (b == 2) | (b == 1);
  const reals product = where(b == 2, a * a, a);
  return any(~simple) ? where(simple, product, mapped_2(pow, a, b)) : product;
}

INLINE reals root_of(reals a) {
  EACH_LANE(j) a[j] = sqrt(a[j]);
  return a;
}

/* Some neighbours among `count` nodes. The lanes beyond those `used` repeat the last. */
typedef struct {
  int64_t count, first, used;
} span_t;

INLINE int64_t fewer(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t node_in(span_t at, int lane) { return at.first + fewer(lane, at.used - 1); }

#define SPANS(at, all) \
  for (span_t at = {all}; (at.used = fewer(at.count - at.first, LANES)) > 0; at.first += LANES)

#if LANES == 4
#define used_in(at) ((flags){0, 1, 2, 3} < (long long)at.used)
#endif

/* From a row of an array whose shape is (rows, count). Nothing beyond the span is touched. */
INLINE reals get(span_t at, const double *array, int64_t row) {
  const double *first = array + row * at.count + at.first;
#if LANES == 8
  return __builtin_ia32_loadupd512_mask(first, ALL(first[at.used - 1]), (1 << at.used) - 1);
#elif LANES == 4
  if (__builtin_expect(at.used == LANES, 1)) return *(const unaligned *)first;
  const reals values = __builtin_ia32_maskloadpd256((const reals *)first, used_in(at));
  return where(used_in(at), values, ALL(first[at.used - 1]));
#else
  return (reals){first[0], first[at.used - 1]};
#endif
}

INLINE void put(span_t at, double *array, int64_t row, reals values) {
  double *first = array + row * at.count + at.first;
#if LANES == 8
  __builtin_ia32_storeupd512_mask(first, values, (1 << at.used) - 1);
#elif LANES == 4
  if (at.used == LANES) *(unaligned *)first = values;
  else __builtin_ia32_maskstorepd256((reals *)first, used_in(at), values);
#else
  first[at.used - 1] = values[1], first[0] = values[0];
#endif
}
