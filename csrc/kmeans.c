#include "kmeans.h"

#include <stdlib.h>
#include <string.h>

#include "vector.h"

/* Sums are made over fixed shares of the points and added in order, whoever made them. */
enum { MOST_SHARES = 64, LEAST_SHARE = 1024 };

int mh_kmeans_seed(mh_stream *stream, long n, int dim, int k, const double *points,
                   const double *weights, double *centres) {
    double *cost = malloc(n * sizeof *cost);
    if (!cost) return -1;
    memcpy(cost, weights, n * sizeof *cost);
    for (long c = 0; c < k; c++) {
        double total = 0;
        for (long p = 0; p < n; p++) total += cost[p];
        long pick = 0;
        for (double u = mh_uniform(stream) * total; pick < n - 1 && (u -= cost[pick]) > 0;) pick++;
        memcpy(centres + c * dim, points + pick * dim, dim * sizeof *centres);
        for (long p = 0; p < n; p++) {
            double distance = 0;
            for (int i = 0; i < dim; i++) {
                double gap = points[p * dim + i] - centres[c * dim + i];
                distance += gap * gap;
            }
            if (c == 0 || weights[p] * distance < cost[p]) cost[p] = weights[p] * distance;
        }
    }
    free(cost);
    return 0;
}

/* Labels points first..last and adds them to sums, (k, dim + 1). Returns the labels changed. */
static long assign(long first, long last, int dim, int k, const double *points, const double *weights,
                   const double *by_coordinate, int *labels, double *cost, double *sums) {
    long changed = 0;
    memset(sums, 0, (size_t)k * (dim + 1) * sizeof *sums);
    for (long p = first; p < last; p++) {
        int label = mh_vector.nearest(dim, k, by_coordinate, points + p * dim, cost + p);
        double weight = weights[p], *sum = sums + (long)label * (dim + 1);
        changed += label != labels[p];
        labels[p] = label;
        cost[p] *= weight;
        for (int i = 0; i < dim; i++) sum[i] += weight * points[p * dim + i];
        sum[dim] += weight;
    }
    return changed;
}

/* Tawn 2017, eq. 2.19. Returns the number of empty clusters that were moved. */
static int recentre(long n, int dim, int k, const double *points, const double *sums, double *cost,
                    double *centres) {
    int moved = 0;
    for (long c = 0; c < k; c++) {
        const double *sum = sums + c * (dim + 1);
        if (sum[dim] > 0) {
            for (int i = 0; i < dim; i++) centres[c * dim + i] = sum[i] / sum[dim];
            continue;
        }
        long worst = 0;
        for (long p = 1; p < n; p++) worst = cost[p] > cost[worst] ? p : worst;
        if (!(cost[worst] > 0)) continue;
        memcpy(centres + c * dim, points + worst * dim, dim * sizeof *centres);
        cost[worst] = 0;
        moved++;
    }
    return moved;
}

int mh_kmeans(long n, int dim, int k, const double *points, const double *weights, int iterations,
              int threads, double *centres, int *labels) {
    int shares = n / LEAST_SHARE < MOST_SHARES ? (int)(n / LEAST_SHARE) + 1 : MOST_SHARES;
    long size = (long)k * (dim + 1), padded = mh_padded(k);
    double *cost = calloc(n + shares * size + dim * padded, sizeof *cost);
    if (!cost) return -1;
    double *sums = cost + n, *by_coordinate = sums + shares * size;
    int done = 0, moved = 0, s;
    (void)threads;
    for (long p = 0; p < n; p++) labels[p] = -1;
    for (;; done++) {
        for (long c = 0; c < k; c++)
            for (long i = 0; i < dim; i++) by_coordinate[i * padded + c] = centres[c * dim + i];
        long changed = 0;
#ifdef _OPENMP
#pragma omp parallel for num_threads(threads) reduction(+ : changed) if (threads > 1 && shares > 1)
#endif
        for (s = 0; s < shares; s++)
            changed += assign((long)((int64_t)n * s / shares), (long)((int64_t)n * (s + 1) / shares), dim,
                              k, points, weights, by_coordinate, labels, cost, sums + s * size);
        if ((!changed && !moved) || done == iterations) break;
        for (s = 1; s < shares; s++)
            for (long i = 0; i < size; i++) sums[i] += sums[s * size + i];
        moved = recentre(n, dim, k, points, sums, cost, centres);
    }
    free(cost);
    return done;
}
