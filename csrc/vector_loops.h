/* Included once for each instruction set, with NAMED and TARGET defined. Sums keep one
   accumulator for each lane, so that they vectorise with no reassociation. */

TARGET static inline void NAMED(normals)(int n, const uint64_t *restrict words, float *restrict z) {
    for (int first = 0; first < n; first += MH_LANES)
        EACH_LANE(i) lane_normal_pair(words[first + i], z + 2 * (first + i));
}

/* Standard normals for MH_AHEAD steps, as (coordinate, step). Every variate has a random sign of
   its own, so each step is symmetric whatever the others are, and they may share their sizes. */
TARGET static inline void NAMED(noise)(int dim, mh_stream *stream, uint64_t *restrict words,
                                       float *restrict sizes, float *restrict z) {
    int stride = dim < MH_SHARING ? MH_AHEAD : 1, n = ((dim - 1) * stride + MH_AHEAD + 1) / 2;
    mh_stream own = *stream;
    uint64_t signs = 0;
    for (int i = 0; i < n; i++) words[i] = mh_bits(&own);
    NAMED(normals)(n, words, sizes);
    for (int j = 0; j < dim; j++, signs >>= MH_AHEAD) {
        if (j % (64 / MH_AHEAD) == 0) signs = mh_bits(&own);
        EACH_LANE(k) z[j * MH_AHEAD + k] = lane_flipped(sizes[j * stride + k], (uint32_t)signs >> k);
    }
    *stream = own;
}

TARGET static void NAMED(steps)(int dim, const float *restrict factor, mh_stream *stream,
                                uint64_t *restrict words, float *restrict z, float *restrict steps) {
    int padded = mh_padded(dim);
    NAMED(noise)(dim, stream, words, z + MH_AHEAD * padded, z);
    if (!factor) {
        for (int k = 0; k < MH_AHEAD; k++)
            for (int i = 0; i < dim; i++) steps[k * padded + i] = z[i * MH_AHEAD + k];
        return;
    }
    for (int row = 0; row < dim; row += MH_LANES) {
        float sum[MH_AHEAD][MH_LANES] = {{0}};
        int columns = row + MH_LANES < dim ? row + MH_LANES : dim;
        for (int j = 0; j < columns; j++)
            for (int k = 0; k < MH_AHEAD; k++)
                EACH_LANE(i) sum[k][i] += factor[j * MH_LANES + i] * z[j * MH_AHEAD + k];
        for (int k = 0; k < MH_AHEAD; k++) EACH_LANE(i) steps[k * padded + row + i] = sum[k][i];
        factor += (row + MH_LANES) * MH_LANES;
    }
}

TARGET static int NAMED(advance)(int dim, const double *restrict x, double scale,
                                 const double *restrict width, const float *restrict step,
                                 const double *restrict box, double *restrict y) {
    const double *lower = box, *upper = box + mh_padded(dim);
    int64_t outside[4] = {0};
    for (long first = 0; first < dim; first += 4) EACH_OF(4, i) {
        long j = first + i;
        y[j] = x[j] + scale * width[j] * step[j];
        outside[i] |= ((y[j] >= lower[j]) & (y[j] <= upper[j])) ? 0 : -1;
    }
    return !((outside[0] | outside[2]) | (outside[1] | outside[3]));
}

TARGET static int NAMED(inside)(int padded, const double *x, const double *lower, const double *upper) {
    int64_t outside = 0;
    for (int i = 0; i < padded; i++) outside |= ((x[i] >= lower[i]) & (x[i] <= upper[i])) ? 0 : 1;
    return !outside;
}

TARGET static double NAMED(packed_norm)(int dim, const double *restrict matrix, const double *restrict v) {
    double squares[MH_LANES] = {0};
    for (int row = 0; row < dim; row += MH_LANES) {
        double sum[MH_LANES] = {0};
        int columns = row + MH_LANES < dim ? row + MH_LANES : dim;
        for (int j = 0; j < columns; j++) EACH_LANE(i) sum[i] += matrix[j * MH_LANES + i] * v[j];
        EACH_LANE(i) squares[i] += sum[i] * sum[i];
        matrix += (row + MH_LANES) * MH_LANES;
    }
    return ((squares[0] + squares[4]) + (squares[1] + squares[5])) +
           ((squares[2] + squares[6]) + (squares[3] + squares[7]));
}

TARGET static int NAMED(nearest)(int dim, int k, const double *restrict centres,
                                 const double *restrict x, double *distance) {
    int padded = mh_padded(k), best = 0;
    double least = INFINITY;
    for (int first = 0; first < k; first += MH_LANES) {
        double sum[MH_LANES] = {0};
        for (int j = 0; j < dim; j++) EACH_LANE(i) {
            double gap = centres[j * padded + first + i] - x[j];
            sum[i] += gap * gap;
        }
        for (int i = 0; i < MH_LANES && first + i < k; i++) {
            best = sum[i] < least ? first + i : best;
            least = sum[i] < least ? sum[i] : least;
        }
    }
    *distance = least;
    return best;
}

#include "flow_loops.h"
#include "mixture_loops.h"

static const mh_vector_loops NAMED(loops) = {
    LABEL, NAMED(normals), NAMED(steps), NAMED(advance), NAMED(inside), NAMED(packed_norm),
    NAMED(nearest), NAMED(lane_distances), NAMED(log_sum), NAMED(couple), NAMED(uncouple)};

#undef NAMED
#undef TARGET
#undef LABEL
