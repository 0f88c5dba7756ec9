#include "linalg.h"

void mh_lower_multiply(int dim, const double *factor, double scale, double *v) {
    for (long i = dim - 1; i >= 0; i--) {
        double sum = 0;
        for (long j = 0; j <= i; j++) sum += factor[i * dim + j] * v[j];
        v[i] = scale * sum;
    }
}

/* Givens rotations, which stay accurate however the coordinates are scaled. */
void mh_rank_one_update(int dim, double *factor, double gain, double *v) {
    double keep = sqrt(1 - gain), add = sqrt(gain);
    for (int i = 0; i < dim; i++) v[i] *= add;
    for (long j = 0; j < dim; j++) {
        double pivot = keep * factor[j * dim + j], length = hypot(pivot, v[j]);
        double cosine = length > 0 ? pivot / length : 1, sine = length > 0 ? v[j] / length : 0;
        factor[j * dim + j] = length;
        for (long i = j + 1; i < dim; i++) {
            double entry = keep * factor[i * dim + j];
            factor[i * dim + j] = cosine * entry + sine * v[i];
            v[i] = cosine * v[i] - sine * entry;
        }
    }
}

int mh_solve_positive(int dim, double *a, double *b) {
    for (long i = 0; i < dim; i++) {
        for (long j = 0; j <= i; j++) {
            double sum = a[i * dim + j];
            for (long k = 0; k < j; k++) sum -= a[i * dim + k] * a[j * dim + k];
            if (j == i && !(sum > 0 && isfinite(sum))) return 0;
            a[i * dim + j] = j == i ? sqrt(sum) : sum / a[j * dim + j];
        }
        for (long k = 0; k < i; k++) b[i] -= a[i * dim + k] * b[k];
        b[i] /= a[i * dim + i];
    }
    for (long i = dim - 1; i >= 0; i--) {
        for (long k = i + 1; k < dim; k++) b[i] -= a[k * dim + i] * b[k];
        b[i] /= a[i * dim + i];
    }
    return 1;
}
