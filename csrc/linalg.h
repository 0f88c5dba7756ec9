/* Small dense algebra. Matrices are row-major, and factors are lower triangular. */
#ifndef MH_LINALG_H
#define MH_LINALG_H

#include <math.h>

/* out = x - origin, by the short way round where period[i] > 0. period may be null. */
static inline void mh_displacement(int dim, const double *period, const double *x,
                                   const double *origin, double *out) {
    for (int i = 0; i < dim; i++) out[i] = x[i] - origin[i];
    if (!period) return;
    for (int i = 0; i < dim; i++)
        if (period[i] > 0) out[i] -= period[i] * floor(out[i] / period[i] + 0.5);
}

/* Whether mh_displacement would give this step back, which a reversible move needs. */
static inline int mh_within_half_period(int dim, const double *period, const double *step) {
    for (int i = 0; period && i < dim; i++)
        if (period[i] > 0 && !(fabs(step[i]) < 0.5 * period[i])) return 0;
    return 1;
}

/* v <- scale * factor v */
void mh_lower_multiply(int dim, const double *factor, double scale, double *v);

/* factor <- chol((1 - gain) factor factor' + gain v v'), for 0 <= gain < 1. Overwrites v. */
void mh_rank_one_update(int dim, double *factor, double gain, double *v);

/* b <- inverse(matrix) b. Returns 0 unless the matrix is positive definite. Overwrites it. */
int mh_solve_positive(int dim, double *matrix, double *b);

#endif
