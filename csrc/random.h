/* Random variates from SFC64 streams (Doty-Humphrey's generator, four words of state). */
#ifndef MH_RANDOM_H
#define MH_RANDOM_H

#include <math.h>
#include <stdint.h>

typedef struct {
    uint64_t a, b, c, counter;
} mh_stream;

/* Layer edges of the ziggurats (Marsaglia and Tsang 2000), widest first. */
extern double mh_normal_edge[257], mh_exponential_edge[257];

/* Builds the tables. Call it once before any variate is drawn. */
void mh_random_init(void);

double mh_normal_outside(mh_stream *stream, int layer, double x);
double mh_exponential_outside(mh_stream *stream, int layer, double x);
double mh_gamma(mh_stream *stream, double shape);

static inline uint64_t mh_bits(mh_stream *s) {
    uint64_t out = s->a + s->b + s->counter++;
    s->a = s->b ^ (s->b >> 11);
    s->b = s->c + (s->c << 3);
    s->c = ((s->c << 24) | (s->c >> 40)) + out;
    return out;
}

/* Uniform on the open interval (0, 1). */
static inline double mh_uniform(mh_stream *s) {
    return ((double)(int64_t)(mh_bits(s) >> 12) + 0.5) * 0x1p-52;
}

static inline int mh_index(mh_stream *s, int n) { return (int)(mh_uniform(s) * n); }

static inline double mh_normal(mh_stream *s) {
    uint64_t bits = mh_bits(s);
    int layer = bits & 255;
    double x = ((double)((int64_t)bits >> 12) + 0.5) * 0x1p-51 * mh_normal_edge[layer];
    return fabs(x) < mh_normal_edge[layer + 1] ? x : mh_normal_outside(s, layer, x);
}

static inline double mh_exponential(mh_stream *s) {
    uint64_t bits = mh_bits(s);
    int layer = bits & 255;
    double x = (double)(int64_t)(bits >> 11) * 0x1p-53 * mh_exponential_edge[layer];
    return x < mh_exponential_edge[layer + 1] ? x : mh_exponential_outside(s, layer, x);
}

#endif
