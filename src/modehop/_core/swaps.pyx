"""The swap step of parallel tempering."""

from libc.math cimport fabs, pow

from .hooks cimport choose_pair, recentre
from .native cimport mh_exponential, mh_index, mh_random_init, mh_uniform
from .paths cimport evaluate_states, label_of, level_density
from .rescale cimport propose_rescaled
from .state cimport (ADJACENT, EQUI_ENERGY, EVEN_ODD, FAR, FROM_HOTTEST, FROM_TARGET, RANDOM_PAIR,
                     RULE, SLOPE, WSGM, Chain, row_at, take_spare)

mh_random_init()


cdef inline double swap_ratio(const Run *run, Slot *cold, Slot *hot) noexcept nogil:
    cdef double *a = row_at(run, cold.row)
    cdef double *b = row_at(run, hot.row)
    if run.path < WSGM and a[FAR] == 0:  # Łącki and Miasojedow 2015, eq. 7
        return (cold.beta - hot.beta) * (b[SLOPE] - a[SLOPE])
    return (level_density(run, a, hot.beta) - level_density(run, a, cold.beta)
            + level_density(run, b, cold.beta) - level_density(run, b, hot.beta))


cdef inline int decide(Run *run, Worker *worker, Chain *chain, Slot *cold, Slot *hot,
                       double log_ratio) noexcept nogil:
    cdef int taken = mh_exponential(&chain.stream) >= -log_ratio
    chain.tried += 1
    chain.taken += taken
    if run.swap == EVEN_ODD or run.rescaled_levels > 0:
        cold.swaps_tried += 1
        cold.swaps_taken += probability(log_ratio) if run.measure_swaps else taken
    if (run.modes.size > 1 or run.n_landmarks > 1) and hot == cold + 1:
        if (label_of(run, row_at(run, cold.row), worker.vectors)
                != label_of(run, row_at(run, hot.row), worker.vectors)):
            cold.useful_tried += 1  # Tawn 2017, definition 5.2.1
            cold.useful_taken += taken
    return taken


cdef inline int ring_of(const Run *run, double slope) noexcept nogil:
    cdef int ring = 0
    while ring < run.n_ring_edges and slope > run.ring_edges[ring]:
        ring += 1
    return ring


cdef bint pair_by_energy(Run *run, Worker *worker, int c, int *pair) noexcept nogil:
    """Łącki and Miasojedow 2015, eq. 6 and remark 2. A swap leaves these chances unchanged."""
    cdef Slot *slots = run.slots + c * run.n_levels
    cdef double *weights = worker.pairs
    cdef double a, b, top = -INFINITY, total = 0
    cdef int i, j, n = 0
    for i in range(run.n_levels):
        a = row_at(run, slots[i].row)[SLOPE]
        for j in range(i + 1, run.n_levels):
            b = row_at(run, slots[j].row)[SLOPE]
            if run.swap == EQUI_ENERGY:
                weights[n] = -fabs(a - b)
            else:
                weights[n] = 0 if ring_of(run, a) == ring_of(run, b) else -INFINITY
            top = weights[n] if weights[n] > top else top
            n += 1
    for i in range(n):
        weights[i] = probability(weights[i] - top)
        total += weights[i]
    total *= mh_uniform(&run.chains[c].stream)
    n = 0
    for i in range(run.n_levels):
        for j in range(i + 1, run.n_levels):
            total -= weights[n]
            if total < 0:
                pair[0], pair[1] = i, j
                return True
            n += 1
    return False


cdef int swap_one_pair(Run *run, Worker *worker, int c) noexcept nogil:
    cdef Chain *chain = run.chains + c
    cdef Slot *slots = run.slots + c * run.n_levels
    cdef int i, j
    cdef int[2] pair
    cdef double hastings = 0
    for i in range(run.n_levels - 1):  # whichever pair is tried, the neighbours are measured
        slots[i].swaps_tried += 1
        slots[i].swaps_taken += probability(swap_ratio(run, slots + i, slots + i + 1))
    if run.swap == ADJACENT:
        pair[0] = mh_index(&chain.stream, run.n_levels - 1)
        pair[1] = pair[0] + 1
    elif run.swap == RANDOM_PAIR:
        i = mh_index(&chain.stream, run.n_levels)
        j = mh_index(&chain.stream, run.n_levels - 1)
        j += j >= i
        pair[0], pair[1] = min(i, j), max(i, j)
    elif run.swap == RULE:
        if choose_pair(run, c, pair, &hastings) < 0:
            return -1
    elif not pair_by_energy(run, worker, c, pair):
        return 0
    cdef Slot *cold = slots + pair[0]
    cdef Slot *hot = slots + pair[1]
    exchange(cold, hot,  # Łącki and Miasojedow 2015, eq. 3
             decide(run, worker, chain, cold, hot, hastings + swap_ratio(run, cold, hot)))
    return 0


cdef inline void swap_plainly(Run *run, Worker *worker, Chain *chain, Slot *cold) noexcept nogil:
    exchange(cold, cold + 1,
             decide(run, worker, chain, cold, cold + 1, swap_ratio(run, cold, cold + 1)))


cdef int swap_rescaled(Run *run, Worker *worker, int first, int last) noexcept nogil:
    """QuanTA's swaps (Tawn 2017, section 2.6) for some chains, evaluated as one batch."""
    cdef int c, level, n = 0, step = 2 if run.swap == EVEN_ODD else run.n_levels
    cdef Chain *chain
    cdef Slot *cold
    cdef double log_ratio
    for c in range(first, last):
        chain = run.chains + c
        chain.partner = (worker.sweep & 1 if run.swap == EVEN_ODD
                         else mh_index(&chain.stream, run.n_levels - 1))
        level = chain.partner
        while level < run.rescaled_levels - 1:
            cold = run.slots + c * run.n_levels + level
            if propose_rescaled(run, worker, &chain.stream, cold):
                worker.rows[n], worker.rows[n + 1] = cold.spare, cold[1].spare
                n += 2
            level += step
    if evaluate_states(run, worker, n) < 0:
        return -1
    for c in range(first, last):
        chain = run.chains + c
        level = chain.partner
        while level < run.n_levels - 1:
            cold = run.slots + c * run.n_levels + level
            level += step
            if level - step >= run.rescaled_levels - 1:
                swap_plainly(run, worker, chain, cold)
                continue
            log_ratio = cold.hastings
            if log_ratio > -INFINITY:  # Tawn 2017, eq. 2.14, with the Jacobians of 2.10.3
                log_ratio += (level_density(run, row_at(run, cold.spare), cold[1].beta)
                              - level_density(run, row_at(run, cold.row), cold.beta)
                              + level_density(run, row_at(run, cold[1].spare), cold.beta)
                              - level_density(run, row_at(run, cold[1].row), cold[1].beta))
            if decide(run, worker, chain, cold, cold + 1, log_ratio):
                take_spare(cold)
                take_spare(cold + 1)
                exchange(cold, cold + 1, 1)
    return 0


cdef inline void count_round_trip(Run *run, int c) noexcept nogil:
    cdef Slot *target = run.slots + c * run.n_levels + run.target_level
    cdef Slot *hottest = run.slots + (c + 1) * run.n_levels - 1
    if hottest != target:
        run.chains[c].round_trips += target.heading == FROM_HOTTEST
        target.heading = FROM_TARGET
        if hottest.heading == FROM_TARGET:
            hottest.heading = FROM_HOTTEST


cdef int swap_step(Run *run, Worker *worker) noexcept nogil:
    cdef int c, level, last = run.n_chains, half = last // 2
    if run.n_levels == 1:
        return 0
    for c in range(last):
        count_round_trip(run, c)
    if run.recluster:  # each half swaps about centres that come from the other half alone
        if (recentre(run, worker, 0, half) < 0 or swap_rescaled(run, worker, half, last) < 0
                or recentre(run, worker, half, last) < 0):
            return -1
        return swap_rescaled(run, worker, 0, half)
    if run.rescaled_levels > 0:
        return swap_rescaled(run, worker, 0, last)
    for c in range(last):
        if run.swap == EVEN_ODD:  # Syed et al. 2022
            for level in range(worker.sweep & 1, run.n_levels - 1, 2):
                swap_plainly(run, worker, run.chains + c, run.slots + c * run.n_levels + level)
        elif swap_one_pair(run, worker, c) < 0:
            return -1
    return 0


cdef void tune_ladder(Run *run, Worker *worker) noexcept nogil:
    """Łącki and Miasojedow 2015, algorithm 1, on the mean acceptance over the chains."""
    cdef double gain = pow(worker.sweep + 2.0, -run.ladder_decay), rate, temperature = 1
    cdef double *gaps = worker.pairs
    cdef int c, level
    cdef Slot *cold
    for level in range(run.n_levels - 1):
        rate = 0
        for c in range(run.n_chains):
            cold = run.slots + c * run.n_levels + level
            rate += probability(swap_ratio(run, cold, cold + 1)) / run.n_chains
        cold = run.slots + level
        gaps[level] = (1 / cold[1].beta - 1 / cold.beta) * exp(gain * (rate - run.ladder_rate))
    for level in range(run.n_levels - 1):
        temperature += min(max(gaps[level], 1e-6 * temperature), run.ladder_widest * temperature)
        for c in range(run.n_chains):
            run.slots[c * run.n_levels + level + 1].beta = 1 / temperature
