#include "random.h"

double mh_normal_edge[257], mh_exponential_edge[257];
static double normal_height[257], exponential_height[257];

/* Tail starts and layer areas for 256 layers (Marsaglia and Tsang 2000). */
static const double NORMAL_TAIL = 3.6541528853610088, NORMAL_AREA = 4.928673233974655e-3;
static const double EXPONENTIAL_TAIL = 7.69711747013105, EXPONENTIAL_AREA = 3.949659822581557e-3;

void mh_random_init(void) {
    double *n = mh_normal_edge, *e = mh_exponential_edge;
    n[0] = NORMAL_AREA / exp(-0.5 * NORMAL_TAIL * NORMAL_TAIL);
    e[0] = EXPONENTIAL_AREA / exp(-EXPONENTIAL_TAIL);
    n[1] = NORMAL_TAIL;
    e[1] = EXPONENTIAL_TAIL;
    for (int i = 1; i < 255; i++) {
        n[i + 1] = sqrt(-2 * log(NORMAL_AREA / n[i] + exp(-0.5 * n[i] * n[i])));
        e[i + 1] = -log(EXPONENTIAL_AREA / e[i] + exp(-e[i]));
    }
    n[256] = e[256] = 0;
    for (int i = 0; i <= 256; i++) {
        normal_height[i] = exp(-0.5 * n[i] * n[i]);
        exponential_height[i] = exp(-e[i]);
    }
}

static double height_in(mh_stream *s, const double *height, int layer) {
    return height[layer] + mh_uniform(s) * (height[layer + 1] - height[layer]);
}

double mh_normal_outside(mh_stream *s, int layer, double x) {
    if (layer > 0) return height_in(s, normal_height, layer) < exp(-0.5 * x * x) ? x : mh_normal(s);
    double excess;
    do excess = mh_exponential(s) / NORMAL_TAIL;
    while (2 * mh_exponential(s) < excess * excess);
    return copysign(NORMAL_TAIL + excess, x);
}

double mh_exponential_outside(mh_stream *s, int layer, double x) {
    if (layer == 0) return EXPONENTIAL_TAIL + mh_exponential(s);
    return height_in(s, exponential_height, layer) < exp(-x) ? x : mh_exponential(s);
}

/* Marsaglia and Tsang 2000, "A simple method for generating gamma variables". */
double mh_gamma(mh_stream *s, double shape) {
    if (shape < 1) {
        double boosted = mh_gamma(s, shape + 1);
        return boosted * exp(-mh_exponential(s) / shape);
    }
    double d = shape - 1.0 / 3, c = 1 / sqrt(9 * d);
    for (;;) {
        double z = mh_normal(s), v = 1 + c * z;
        if (v <= 0) continue;
        v = v * v * v;
        if (-mh_exponential(s) < 0.5 * z * z + d * (1 - v + log(v))) return d * v;
    }
}
