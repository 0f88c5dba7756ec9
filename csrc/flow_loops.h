/* The loops of flow.h. The networks are in single precision, and the points in double. */

/* c[r] += the sum over j of a[r * across + j * along] b[j], for two rows at a time. */
TARGET static void NAMED(add_product)(int rows, int terms, const mh_row *table, int across,
                                      int along, const mh_row *restrict b, mh_row *restrict c) {
    const float *a = (const float *)table;
    for (int r = 0; r < rows; r += 2) {
        int next = r + 1 < rows ? r + 1 : r;
        float one[MH_WIDTH], other[MH_WIDTH];
        for (int i = 0; i < MH_WIDTH; i++) one[i] = c[r][i], other[i] = c[next][i];
        for (int j = 0; j < terms; j++) {
            float u = a[r * across + j * along], v = a[next * across + j * along];
            for (int i = 0; i < MH_WIDTH; i++) one[i] += u * b[j][i], other[i] += v * b[j][i];
        }
        for (int i = 0; i < MH_WIDTH; i++) c[r][i] = one[i];
        for (int i = 0; i < MH_WIDTH; i++) c[next][i] = other[i];
    }
}

/* Adds the gradient of a table, with a row for each of `left`, summed over the points. */
TARGET static void NAMED(add_outer)(int rows, const mh_row *left, const mh_row *restrict right,
                                    mh_row *gradient) {
    mh_row turned[MH_WIDTH];
    for (int i = 0; i < MH_WIDTH; i++)
        for (int j = 0; j < MH_WIDTH; j++) turned[i][j] = right[j][i];
    NAMED(add_product)(rows, MH_WIDTH, left, MH_WIDTH, 1, turned, gradient);
}

/* units <- x times a sigmoid of x, which unlike the logistic one needs no exponential. */
TARGET static void NAMED(activate)(mh_row *restrict units, mh_row *restrict slopes) {
    for (int j = 0; j < MH_WIDTH; j++)
        EACH_OF(MH_WIDTH, i) {
            float x = units[j][i], root = 1 / sqrtf(x * x + 4), gate = 0.5f + 0.5f * x * root;
            units[j][i] = x * gate;
            slopes[j][i] = gate + 2 * x * root * root * root;
        }
}

TARGET static void NAMED(couple)(const mh_flow *flow, int layer, int back, mh_column *x,
                                 double *restrict log_slopes, mh_tape *restrict tape) {
    const int dim = flow->dim, kept = dim / 2, moved = dim - kept;
    const int *order = flow->orders + layer * dim;
    const mh_row *first = flow->weights + layer * mh_coupling_rows(dim), *second = first + kept + 1;
    const mh_row *last = second + MH_WIDTH + 1, *direct = last + 2 * moved;
    mh_row outputs[MH_FLOW_DIM];
    memset(outputs, 0, 2 * moved * sizeof(mh_row));
    memset(tape, 0, offsetof(mh_tape, first_slopes));
    for (int j = 0; j < kept; j++) EACH_OF(MH_WIDTH, i) tape->inputs[j][i] = (float)x[order[j]][i];
    EACH_OF(MH_WIDTH, i) tape->inputs[kept][i] = tape->first[MH_WIDTH][i] = 1;

    NAMED(add_product)(MH_WIDTH, kept + 1, first, 1, MH_WIDTH, tape->inputs, tape->first);
    NAMED(activate)(tape->first, tape->first_slopes);
    NAMED(add_product)(MH_WIDTH, MH_WIDTH + 1, second, 1, MH_WIDTH, tape->first, tape->second);
    NAMED(activate)(tape->second, tape->second_slopes);
    for (int j = 0; j < MH_WIDTH; j++) EACH_OF(MH_WIDTH, i) tape->second[j][i] += tape->first[j][i];
    NAMED(add_product)(2 * moved, MH_WIDTH, last, MH_WIDTH, 1, tape->second, outputs);
    NAMED(add_product)(2 * moved, kept + 1, direct, MH_WIDTH, 1, tape->inputs, outputs);

    for (int j = 0; j < moved; j++) {
        double *restrict column = x[order[kept + j]];
        const float *shifts = outputs[moved + j];
        mh_column shrinkages;
        EACH_OF(MH_WIDTH, i) {
            double ratio = outputs[j][i] / MH_LOG_SCALE, root = 1 / sqrt(1 + ratio * ratio);
            double log_scale = outputs[j][i] * root;
            shrinkages[i] = exp(MH_LOG_SCALE) * lane_exp(-log_scale - MH_LOG_SCALE);
            log_slopes[i] -= log_scale;
            tape->bound_slopes[j][i] = (float)(root * root * root);
            tape->shrinkages[j][i] = (float)shrinkages[i];
        }
        if (back) EACH_OF(MH_WIDTH, i) column[i] = column[i] / shrinkages[i] + shifts[i];
        else EACH_OF(MH_WIDTH, i) column[i] = (column[i] - shifts[i]) * shrinkages[i];
        EACH_OF(MH_WIDTH, i) tape->images[j][i] = (float)column[i];
    }
}

TARGET static void NAMED(uncouple)(const mh_flow *flow, int layer, const mh_tape *tape,
                                   const float *restrict pulls, mh_row *by_x, mh_row *gradient) {
    const int dim = flow->dim, kept = dim / 2, moved = dim - kept;
    const int *order = flow->orders + layer * dim;
    const int first = layer * mh_coupling_rows(dim), second = first + kept + 1;
    const int last = second + MH_WIDTH + 1, direct = last + 2 * moved;
    const mh_row *weights = flow->weights;
    mh_row by_outputs[MH_FLOW_DIM], by_units[MH_WIDTH] = {{0}}, by_sums[MH_WIDTH];
    mh_row by_inputs[MH_FLOW_DIM / 2];
    for (int j = 0; j < moved; j++) {
        float *restrict row = by_x[order[kept + j]];
        EACH_OF(MH_WIDTH, i) {
            by_outputs[j][i] = (pulls[i] - row[i] * tape->images[j][i]) * tape->bound_slopes[j][i];
            row[i] *= tape->shrinkages[j][i];
            by_outputs[moved + j][i] = -row[i];
        }
    }
    NAMED(add_outer)(2 * moved, by_outputs, tape->second, gradient + last);
    NAMED(add_outer)(2 * moved, by_outputs, tape->inputs, gradient + direct);
    NAMED(add_product)(MH_WIDTH, 2 * moved, weights + last, 1, MH_WIDTH, by_outputs, by_units);

    for (int j = 0; j < MH_WIDTH; j++)
        EACH_OF(MH_WIDTH, i) by_sums[j][i] = by_units[j][i] * tape->second_slopes[j][i];
    NAMED(add_outer)(MH_WIDTH + 1, tape->first, by_sums, gradient + second);
    NAMED(add_product)(MH_WIDTH, MH_WIDTH, weights + second, MH_WIDTH, 1, by_sums, by_units);

    for (int j = 0; j < MH_WIDTH; j++)
        EACH_OF(MH_WIDTH, i) by_sums[j][i] = by_units[j][i] * tape->first_slopes[j][i];
    NAMED(add_outer)(kept + 1, tape->inputs, by_sums, gradient + first);
    for (int j = 0; j < kept; j++) memcpy(by_inputs[j], by_x[order[j]], sizeof(mh_row));
    NAMED(add_product)(kept, MH_WIDTH, weights + first, MH_WIDTH, 1, by_sums, by_inputs);
    NAMED(add_product)(kept, 2 * moved, weights + direct, 1, MH_WIDTH, by_outputs, by_inputs);
    for (int j = 0; j < kept; j++) memcpy(by_x[order[j]], by_inputs[j], sizeof(mh_row));
}
