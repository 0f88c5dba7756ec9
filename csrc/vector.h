/* The loops that gain from wide registers, with the instruction set chosen at run time. */
#ifndef MH_VECTOR_H
#define MH_VECTOR_H

#include "flow.h"
#include "random.h"

/* Points are padded with zeros to a multiple of this many coordinates. */
#define MH_LANES 8

/* A random walk's steps are made this many at a time, so that its factor is read once for all. */
#define MH_AHEAD MH_LANES

/* From this many coordinates, those steps are nearly of one length anyway, and so lose nothing by
   being made from the same variates in other places and with other signs. */
#define MH_SHARING 12

typedef struct {
    const char *name;
    /* Two single-precision normal variates from each of n words, rounded up to MH_LANES. */
    void (*normals)(int n, const uint64_t *words, float *z);
    /* MH_AHEAD padded steps, each the factor times standard normals. The factor is lower
       triangular and packed: for each block of MH_LANES rows, its columns in turn, up to the
       block's last row. A null factor is the identity. The scratch z holds 2 * MH_AHEAD
       padded points, and words a quarter as many values. */
    void (*steps)(int dim, const float *factor, mh_stream *stream, uint64_t *words, float *z,
                  float *steps);
    /* y = x + scale * width * step. Says whether y is in the box: its padded lower corner, and
       then its upper one. */
    int (*advance)(int dim, const double *x, double scale, const double *width, const float *step,
                   const double *box, double *y);
    /* Whether lower <= x <= upper in all `padded` coordinates. False for NaN. */
    int (*inside)(int padded, const double *x, const double *lower, const double *upper);
    /* |matrix v|^2 for a lower triangular matrix, packed like the factor above. */
    double (*packed_norm)(int dim, const double *matrix, const double *v);
    /* The nearest of k centres, stored by coordinate as (dim, k rounded up to MH_LANES). */
    int (*nearest)(int dim, int k, const double *centres, const double *x, double *distance);
    /* Squared Mahalanobis distances to k centres, MH_LANES at a time. Each block of the table
       holds its centres (dim, MH_LANES), then their whiteners' lower triangles row by row.
       scratch holds dim * MH_LANES values, and out k rounded up to MH_LANES. period may be null. */
    void (*lane_distances)(int dim, int k, const double *table, const double *period,
                           const double *x, double *scratch, double *out);
    /* log(sum(exp(terms))) and the largest term's index, for the log densities of k components
       at beta times the distances. shapes is (3, k rounded up): the log height, 1 / dof and
       (dof + dim) / 2. Padding has the height -inf. The terms go to kept, unless it is null. */
    double (*log_sum)(int k, const double *shapes, const double *distances, double beta, int *leader,
                      double *kept);
    /* Takes a block of points through one coupling of a flow, or back. Either way, it adds the
       forward log Jacobian to log_slopes. */
    void (*couple)(const mh_flow *flow, int layer, int back, mh_column *x, double *log_slopes,
                   mh_tape *tape);
    /* Takes a loss's slopes back through a coupling, and adds to its gradient by the weights.
       ``pulls`` holds its slope by each point's sum of log scales. */
    void (*uncouple)(const mh_flow *flow, int layer, const mh_tape *tape, const float *pulls,
                     mh_row *by_x, mh_row *gradient);
} mh_vector_loops;

extern mh_vector_loops mh_vector;

/* Picks the widest loops that the processor runs, unless MODEHOP_PORTABLE is set. */
void mh_vector_init(void);

static inline int mh_padded(int n) { return (n + MH_LANES - 1) / MH_LANES * MH_LANES; }

static inline long mh_packed_size(int dim) {
    long blocks = mh_padded(dim) / MH_LANES;
    return blocks * (blocks + 1) / 2 * MH_LANES * MH_LANES;
}

/* Below this many coordinates, padding costs more than wide registers save. */
#define MH_FEW 4

static inline int mh_advance(int dim, const double *x, double scale, const double *width,
                             const float *step, const double *box, double *y) {
    if (dim > 2) return mh_vector.advance(dim, x, scale, width, step, box, y);
    double a = x[0] + scale * width[0] * step[0], b = x[1] + scale * width[1] * step[1];
    y[0] = a, y[1] = b;
    return a >= box[0] && a <= box[MH_LANES] && b >= box[1] && b <= box[MH_LANES + 1];
}

static inline int mh_inside(int dim, const double *x, const double *lower, const double *upper) {
    if (dim > MH_FEW) return mh_vector.inside(mh_padded(dim), x, lower, upper);
    int inside = 1;
    for (int i = 0; i < dim; i++) inside &= (x[i] >= lower[i]) & (x[i] <= upper[i]);
    return inside;
}

#endif
