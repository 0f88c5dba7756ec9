/* The log densities of modehop.targets. Each reads its parameters from an array of doubles. */
#ifndef MH_TARGETS_H
#define MH_TARGETS_H

/* No parameters. */
double mh_standard_gaussian(int dim, double *x, void *data);

/* size, then for each component: log height, mean (dim), 1 / sd (dim). */
double mh_diagonal_mixture(int dim, double *x, void *data);

/* size, then for each component: log height, mean (dim), inverse Cholesky factor (dim, dim). */
double mh_dense_mixture(int dim, double *x, void *data);

/* size, skew, then for each component: log constant, location, 1 / scale. */
double mh_skew_mixture(int dim, double *x, void *data);

/* No parameters. Tawn 2017, eq. 2.36. */
double mh_gauss_laplace(int dim, double *x, void *data);

/* a, log(1 + b), log normaliser. Behrens, Friel and Hurn 2012, section 2.3. */
double mh_witchs_hat(int dim, double *x, void *data);

/* rows, penalty, power, y'y, X'y (dim - 1), X'X (dim - 1, dim - 1). x ends with the log variance. */
double mh_bridge_regression(int dim, double *x, void *data);

#endif
