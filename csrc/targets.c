#include "targets.h"

#include <math.h>

static const double LOG_ROOT_2PI = 0.91893853320467274178, ROOT_HALF = 0.70710678118654752440;

typedef struct {
    double top, sum;
} log_sum;

static void add(log_sum *s, double term) {
    double gap = term - s->top;
    if (gap > 0) {
        s->sum = gap < 40 ? s->sum * exp(-gap) + 1 : 1;
        s->top = term;
    } else if (gap > -40) {
        s->sum += exp(gap);
    }
}

static double total(log_sum s) { return s.sum == 1 ? s.top : s.top + log(s.sum); }

static double log_normal_cdf(double z) {
    if (z > -30) return log(0.5 * erfc(-z * ROOT_HALF));
    double r = 1 / (z * z); /* erfc underflows: use the asymptotic series */
    return -0.5 * z * z - log(-z) - LOG_ROOT_2PI + log1p(r * (-1 + r * (3 + r * (-15 + 105 * r))));
}

double mh_standard_gaussian(int dim, double *x, void *data) {
    double sum = 0;
    (void)data;
    for (int i = 0; i < dim; i++) sum += x[i] * x[i];
    return -0.5 * sum - dim * LOG_ROOT_2PI;
}

double mh_diagonal_mixture(int dim, double *x, void *data) {
    const double *p = data;
    log_sum s = {-INFINITY, 0};
    for (int k = (int)*p++; k > 0; k--, p += 1 + 2 * dim) {
        double distance = 0;
        for (int i = 0; i < dim; i++) {
            double z = (x[i] - p[1 + i]) * p[1 + dim + i];
            distance += z * z;
        }
        add(&s, p[0] - 0.5 * distance);
    }
    return total(s);
}

double mh_dense_mixture(int dim, double *x, void *data) {
    const double *p = data;
    log_sum s = {-INFINITY, 0};
    for (int k = (int)*p++; k > 0; k--, p += 1 + dim + (long)dim * dim) {
        double distance = 0;
        for (long i = 0; i < dim; i++) {
            double z = 0;
            for (int j = 0; j <= i; j++) z += p[1 + dim + i * dim + j] * (x[j] - p[1 + j]);
            distance += z * z;
        }
        add(&s, p[0] - 0.5 * distance);
    }
    return total(s);
}

double mh_skew_mixture(int dim, double *x, void *data) {
    const double *p = data;
    int size = (int)*p++;
    double skew = *p++;
    log_sum s = {-INFINITY, 0};
    for (int k = 0; k < size; k++, p += 3) {
        double term = p[0];
        for (int i = 0; i < dim; i++) {
            double z = (x[i] - p[1]) * p[2];
            term += log_normal_cdf(skew * z) - 0.5 * z * z;
        }
        add(&s, term);
    }
    return total(s);
}

double mh_gauss_laplace(int dim, double *x, void *data) {
    (void)dim, (void)data;
    log_sum s = {log(0.8) - LOG_ROOT_2PI - 0.5 * (x[0] + 100) * (x[0] + 100), 1};
    add(&s, log(0.4) - 4 * fabs(x[0] - 100));
    return total(s);
}

double mh_witchs_hat(int dim, double *x, void *data) {
    const double *p = data;
    (void)dim;
    return (x[0] <= p[0] ? p[1] : 0) - p[2];
}

double mh_bridge_regression(int dim, double *x, void *data) {
    const double *p = data;
    long n = dim - 1;
    const double *cross = p + 4, *gram = cross + n;
    double residual = p[3], penalty = 0;
    for (long i = 0; i < n; i++) {
        double fitted = 0;
        for (long j = 0; j < n; j++) fitted += gram[i * n + j] * x[j];
        residual += x[i] * (fitted - 2 * cross[i]);
        penalty += p[2] == 0.5 ? sqrt(fabs(x[i])) : pow(fabs(x[i]), p[2]);
    }
    return -0.5 * (p[0] * x[n] + residual * exp(-x[n])) - p[1] * penalty;
}
