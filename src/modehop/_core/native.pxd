# Declarations of the C helpers in csrc/, whose headers document them.

from libc.stdint cimport uint64_t


cdef extern from "random.h" nogil:
    ctypedef struct mh_stream:
        uint64_t a, b, c, counter
    void mh_random_init()
    uint64_t mh_bits(mh_stream *s)
    double mh_uniform(mh_stream *s)
    int mh_index(mh_stream *s, int n)
    double mh_normal(mh_stream *s)
    double mh_exponential(mh_stream *s)
    double mh_gamma(mh_stream *s, double shape)

cdef extern from "flow.h" nogil:
    enum: MH_WIDTH, MH_FLOW_DIM
    ctypedef float mh_row[MH_WIDTH]
    ctypedef double mh_column[MH_WIDTH]
    ctypedef struct mh_flow:
        int dim, layers
        const int *orders
        const mh_row *weights
    ctypedef struct mh_tape:
        pass
    int mh_coupling_rows(int dim)

cdef extern from "vector.h" nogil:
    enum: MH_LANES, MH_AHEAD
    ctypedef struct mh_vector_loops:
        const char *name
        void (*normals)(int n, const uint64_t *words, float *z) noexcept nogil
        void (*steps)(int dim, const float *factor, mh_stream *stream, uint64_t *words, float *z,
                      float *steps) noexcept nogil
        void (*couple)(const mh_flow *flow, int layer, int back, mh_column *x, double *log_slopes,
                       mh_tape *tape) noexcept nogil
        void (*uncouple)(const mh_flow *flow, int layer, const mh_tape *tape, const float *pulls,
                         mh_row *by_x, mh_row *gradient) noexcept nogil
    mh_vector_loops mh_vector
    void mh_vector_init()
    int mh_padded(int n)
    long mh_packed_size(int dim)
    bint mh_advance(int dim, const double *x, double scale, const double *width,
                    const float *step, const double *box, double *y)
    bint mh_inside(int dim, const double *x, const double *lower, const double *upper)

cdef extern from "linalg.h" nogil:
    void mh_displacement(int dim, const double *period, const double *x, const double *origin,
                         double *out)
    bint mh_within_half_period(int dim, const double *period, const double *step)
    void mh_lower_multiply(int dim, const double *factor, double scale, double *v)
    void mh_rank_one_update(int dim, double *factor, double gain, double *v)
    bint mh_solve_positive(int dim, double *matrix, double *b)

cdef extern from "mixture.h" nogil:
    ctypedef struct mh_mixture:
        int dim, size
        const double *period
        const double *centres
        const double *factors
        const double *whiteners
        const double *lanes
        const double *shapes
        const double *dof
        const double *heights
        const double *log_dets
        const double *cumulative
    void mh_distances(const mh_mixture *m, const double *x, double *scratch, double *distances)
    double mh_log_component(const mh_mixture *m, int k, double distance)
    double mh_log_mixture(const mh_mixture *m, const double *distances, double beta, int *leader)
    bint mh_mixture_draw(const mh_mixture *m, mh_stream *s, double *x)
    double mh_component_step(const mh_mixture *m, int k, mh_stream *s, double scale, double *step)

cdef extern from "kmeans.h" nogil:
    int mh_kmeans_seed(mh_stream *s, long n, int dim, int k, const double *points,
                       const double *weights, double *centres)
    int mh_kmeans(long n, int dim, int k, const double *points, const double *weights,
                  int iterations, int threads, double *centres, int *labels)

cdef extern from "threads.h" nogil:
    bint MH_HAS_OPENMP
    int mh_max_threads()
    int mh_thread()
