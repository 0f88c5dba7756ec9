/* The one door to OpenMP, with stand-ins for a serial build. */
#ifndef MH_THREADS_H
#define MH_THREADS_H

#ifdef _OPENMP
#include <omp.h>
#define MH_HAS_OPENMP 1
static inline int mh_max_threads(void) { return omp_get_max_threads(); }
static inline int mh_thread(void) { return omp_get_thread_num(); }
#else
#define MH_HAS_OPENMP 0
static inline int mh_max_threads(void) { return 1; }
static inline int mh_thread(void) { return 0; }
#endif

#endif
