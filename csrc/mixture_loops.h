/* The loops of a mixture's density. vector_loops.h includes it for each instruction set. */

TARGET static void NAMED(lane_distances)(int dim, int k, const double *restrict table,
                                         const double *restrict period, const double *restrict x,
                                         double *restrict gaps, double *restrict out) {
    for (int first = 0; first < k; first += MH_LANES) {
        double squares[MH_LANES] = {0};
        for (int row = 0; row < dim; row++, table += MH_LANES) {
            double *gap = gaps + row * MH_LANES;
            EACH_LANE(i) gap[i] = x[row] - table[i];
            if (period && period[row] > 0) {
                double turn = period[row], rate = 1 / turn;
                EACH_LANE(i) gap[i] -= turn * floor(gap[i] * rate + 0.5);
            }
        }
        int row = 0;
        /* Two rows at a time, since each sum must wait for its last term. */
        for (; row + 1 < dim; row += 2) {
            const double *below = table + (row + 1) * MH_LANES;
            double sum[MH_LANES] = {0}, next[MH_LANES] = {0};
            for (int j = 0; j <= row; j++, table += MH_LANES, below += MH_LANES) EACH_LANE(i) {
                sum[i] += table[i] * gaps[j * MH_LANES + i];
                next[i] += below[i] * gaps[j * MH_LANES + i];
            }
            EACH_LANE(i) {
                next[i] += below[i] * gaps[(row + 1) * MH_LANES + i];
                squares[i] += sum[i] * sum[i];
                squares[i] += next[i] * next[i];
            }
            table = below + MH_LANES;
        }
        if (row < dim) {
            double sum[MH_LANES] = {0};
            for (int j = 0; j <= row; j++, table += MH_LANES)
                EACH_LANE(i) sum[i] += table[i] * gaps[j * MH_LANES + i];
            EACH_LANE(i) squares[i] += sum[i] * sum[i];
        }
        EACH_LANE(i) out[first + i] = squares[i];
    }
}

TARGET static double NAMED(log_sum)(int k, const double *restrict shapes,
                                    const double *restrict distances, double beta, int *leader,
                                    double *restrict kept) {
    enum { RUN = 8 * MH_LANES };
    int padded = mh_padded(k), best = 0;
    double top = -INFINITY, total = 0, terms[RUN];
    for (int first = 0; first < k; first += RUN) {
        int n = padded - first < RUN ? padded - first : RUN;
        const double *height = shapes + first, *thinness = height + padded, *power = thinness + padded;
        double before = top;
        for (int i = 0; i < n; i++) {
            double distance = beta * distances[first + i];
            double tail = power[i] * lane_log(1 + distance * thinness[i]);
            terms[i] = height[i] - (thinness[i] > 0 ? tail : 0.5 * distance);
        }
        for (int i = 0; i < n; i++) {
            best = terms[i] > top ? first + i : best;
            top = terms[i] > top ? terms[i] : top;
        }
        if (kept) for (int i = 0; i < n; i++) kept[first + i] = terms[i];
        for (int i = 0; i < n; i++) terms[i] = lane_exp(terms[i] - top);
        if (first) total *= lane_exp(before - top);
        for (int i = 0; i < n; i += 4) total += (terms[i] + terms[i + 1]) + (terms[i + 2] + terms[i + 3]);
    }
    *leader = best;
    return top + log(total);
}
