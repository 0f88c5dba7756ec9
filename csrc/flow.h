/* A chain of affine couplings (Dinh, Sohl-Dickstein and Bengio 2017). Each shifts and scales the
   last coordinates of its order, by a small network of the first dim / 2. */
#ifndef MH_FLOW_H
#define MH_FLOW_H

#define MH_WIDTH 32     /* hidden units, and also the points that are mapped side by side */
#define MH_FLOW_DIM 40  /* at most */
#define MH_LOG_SCALE 3. /* the bound on one coupling's log scale */

typedef float mh_row[MH_WIDTH];
typedef double mh_column[MH_WIDTH]; /* one coordinate of each point */

/* A coupling's weights are rows of four tables: the first hidden layer and the second, each with
   its biases last; and for each output, its weights on the second layer and on the inputs. */
typedef struct {
    int dim, layers;
    const int *orders; /* (layers, dim) */
    const mh_row *weights;
} mh_flow;

/* What the way back through one coupling needs of the way forward. */
typedef struct {
    mh_row inputs[MH_WIDTH], first[MH_WIDTH + 1], second[MH_WIDTH];
    mh_row first_slopes[MH_WIDTH], second_slopes[MH_WIDTH];
    mh_row shrinkages[MH_FLOW_DIM / 2], bound_slopes[MH_FLOW_DIM / 2], images[MH_FLOW_DIM / 2];
} mh_tape;

static inline int mh_coupling_rows(int dim) {
    return (dim / 2 + 1) + (MH_WIDTH + 1) + 4 * (dim - dim / 2);
}

#endif
