/* Weighted k-means (Tawn 2017, section 2.5.1). */
#ifndef MH_KMEANS_H
#define MH_KMEANS_H

#include "random.h"

/* Picks k starting centres by weighted k-means++. With fewer than k distinct points, some
   centres repeat. Returns -1 if memory runs out. */
int mh_kmeans_seed(mh_stream *stream, long n, int dim, int k, const double *points,
                   const double *weights, double *centres);

/* Lloyd's iterations from the given centres, with the same result on any number of threads.
   An empty cluster moves to the point that costs most. Returns the iterations made, or -1
   if memory runs out. */
int mh_kmeans(long n, int dim, int k, const double *points, const double *weights, int iterations,
              int threads, double *centres, int *labels);

#endif
