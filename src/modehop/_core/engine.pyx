"""Binds a population's arrays to the loops, and runs blocks of sweeps on threads."""

from cpython.object cimport PyObject
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from .arrays cimport address, doubles
from .density cimport Density
from .hooks cimport Hooks
from .mixtures cimport bind_mixture
from .native cimport MH_AHEAD, MH_LANES, mh_packed_size, mh_padded, mh_thread
from .newton cimport find_anchors, probes_per_point
from .paths cimport describe
from .schemes cimport run_sweeps
from .state cimport (CRANK_NICOLSON, KEPT_POINT, MIXTURE, N_MOVES, NEWTON, POINT, Chain, Run,
                     Slot, Worker, row_at)

import numpy as np

from . import layout

assert sizeof(Slot) == layout.SLOT.itemsize and sizeof(Chain) == layout.CHAIN.itemsize


cdef class Engine:
    """Pointers into ``population.state``. Make a new one whenever an entry there is replaced."""

    cdef Run run
    cdef Density density
    cdef Hooks hooks
    cdef dict state
    cdef list alive
    cdef Worker *workers
    cdef int n_workers

    def __init__(self, population, Density density):
        self.state, self.density = dict(population.state), density
        self.hooks = Hooks(population)
        self.alive = [population.objects]
        self.run.model, self.run.hooks = &density.model, <PyObject *>self.hooks
        if population.objects is not None:
            self.run.objects = <PyObject *>population.objects
        self.bind_states()
        self.bind_path()
        self.bind_moves()
        self.bind_swaps()
        self.bind_scheme()

    cdef double *array(self, str name, Py_ssize_t size) except? NULL:
        return doubles(self.state.get(name), size)

    cdef int length(self, str name) except -1:
        return len(self.state.get(name, ()))

    cdef bind_states(self):
        cdef Run *run = &self.run
        slots, chains, table = self.state["slots"], self.state["chains"], self.state["table"]
        run.dim, run.padded = run.model.dim, mh_padded(run.model.dim)
        run.n_chains, run.n_levels = slots.shape
        run.target_level, run.stride = self.state["target_level"], table.shape[1]
        run.slots = <Slot *>address(slots, layout.SLOT, slots.size)
        run.chains = <Chain *>address(chains, layout.CHAIN, run.n_chains)
        run.table = doubles(table, run.n_chains * (2 * run.n_levels + 1) * run.stride)
        run.near_lower = self.array("reach", 2 * run.padded)
        run.near_upper = run.near_lower + run.padded
        run.widths = self.array("widths", run.dim)
        layout.check_indices(slots, chains, run.target_level)

    cdef bind_path(self):
        cdef Run *run = &self.run
        run.path = self.state["path"]
        if "modes" in self.state:
            bind_mixture(&run.modes, self.state["modes"])
        if run.stride < POINT + run.padded + mh_padded(run.modes.size):
            raise ValueError("the state table is too narrow for the modes")
        run.use_newton = self.state.get("use_newton", False)
        run.ascent_steps = self.state.get("ascent_steps", 0)
        run.has_gradient = self.state.get("has_gradient", False)
        run.has_hessian = self.state.get("has_hessian", False)

    cdef bind_moves(self):
        cdef Run *run = &self.run
        cdef Py_ssize_t dim = run.dim, slots = run.n_chains * run.n_levels
        weights = self.state["move_weights"]
        self.state["move_cumulative"] = np.cumsum(weights) / np.cumsum(weights)[N_MOVES - 1]
        run.move_cumulative = self.array("move_cumulative", N_MOVES)
        run.only_move = np.argmax(weights) if np.count_nonzero(weights) == 1 else -1
        run.needs_mixture = run.path == MIXTURE or weights[CRANK_NICOLSON] > 0
        run.moves_per_swap = self.state["moves_per_swap"]
        run.walk_factors = <float *>address(self.state.get("walk_factors"), "float32",
                                            run.n_levels * mh_packed_size(dim))
        run.walk_widths = self.array("walk_widths", run.n_levels * run.padded)
        run.stock_size = MH_AHEAD * run.padded + MH_LANES
        run.walk_stocks = <float *>address(self.state.get("walk_stocks"), "float32",
                                           slots * run.stock_size)
        run.coordinate_sizes = self.array("coordinate_sizes", run.n_levels * dim * 2)
        run.online_means = self.array("online_means", slots * dim)
        run.online_factors = self.array("online_factors", slots * dim * dim)
        run.online_decay = self.state.get("online_decay", 0)
        run.n_jumps = self.length("jumps")
        run.jumps = self.array("jumps", run.n_jumps * dim)
        run.tune_scales = self.state.get("tune_scales", False)
        run.tune_online = self.state.get("tune_online", False)

    cdef bind_swaps(self):
        cdef Run *run = &self.run
        run.swap = self.state["swap"]
        run.n_ring_edges = self.length("ring_edges")
        run.ring_edges = self.array("ring_edges", run.n_ring_edges)
        run.n_centres, run.n_maps = self.length("centres"), self.length("maps")
        run.centres = self.array("centres", run.n_centres * run.dim)
        landmarks = "landmarks" if "landmarks" in self.state else "centres"
        run.n_landmarks = self.length(landmarks)
        run.landmarks = self.array(landmarks, run.n_landmarks * run.dim)
        run.maps = self.array("maps", 4 * run.n_maps)
        if run.n_centres > 0:
            run.rescaled_levels = min(self.state["rescaled_levels"], run.n_levels)
        run.recluster = self.state.get("recluster", False)
        run.measure_swaps = self.state.get("tune_scales", False)
        run.tune_ladder = self.state.get("tune_ladder", False)
        run.ladder_rate, run.ladder_decay, run.ladder_widest = self.state.get(
            "ladder_rule", (0, 0, 0))

    cdef bind_scheme(self):
        cdef Run *run = &self.run
        run.scheme = self.state["scheme"]
        run.log_constants = self.array("log_constants", run.n_levels)
        run.tune_constants = self.state.get("tune_constants", False)
        run.local_moves = self.state.get("local_moves", 0)
        run.travel_length = self.length("travel")
        run.travel_first = self.state.get("travel_first", 0)
        run.travel = <int32_t *>address(self.state.get("travel"), "int32",
                                        run.travel_length * run.n_levels)
        run.step_cost = run.n_chains * run.moves_per_swap * self.state_cost

    @property
    def state_cost(self):
        """The most evaluations that one proposed state can take."""
        if self.run.path != NEWTON:
            return 1
        return (2 + self.run.use_newton * probes_per_point(&self.run)
                + self.run.ascent_steps * (2 * self.run.dim + 2))

    cdef void *scratch(self, Py_ssize_t size, object dtype) except NULL:
        # The margin keeps two threads' scratch off one page.
        array = layout.aligned_zeros(size + 4096 // np.dtype(dtype).itemsize, dtype)
        self.alive.append(array)
        return address(array, dtype, array.size)

    cdef hire(self, int threads):
        """Give each thread scratch, enough for the first to run every chain."""
        cdef Run *run = &self.run
        cdef Worker *worker
        cdef Py_ssize_t i, slots, probes = probes_per_point(run)
        if threads <= self.n_workers:
            return
        self.workers = <Worker *>self.scratch(threads * sizeof(Worker), "uint8")
        self.n_workers = threads
        for i in range(threads):
            worker, slots = self.workers + i, run.n_levels * (run.n_chains if i == 0 else 1)
            worker.slots = <int *>self.scratch(2 * slots, "intc")
            worker.rows = <int *>self.scratch(2 * slots, "intc")
            worker.vectors = <double *>self.scratch(max(8, threads) * (run.padded + 8), "float64")
            worker.words = <uint64_t *>self.scratch(MH_AHEAD * run.padded // 2, "uint64")
            worker.noise = <float *>self.scratch(MH_AHEAD * run.padded, "float32")
            worker.pairs = <double *>self.scratch(run.n_levels * run.n_levels, "float64")
            if threads > 1:
                worker.own_slots = <Slot *>self.scratch(run.n_levels * sizeof(Slot), "uint8")
                worker.own_table = <double *>self.scratch(
                    (2 * run.n_levels + 1) * run.stride, "float64")
            if run.path == NEWTON:
                worker.probe_rows = <int *>self.scratch(slots * probes, "intc")
                worker.probes = <double *>self.scratch(
                    slots * probes * (POINT + run.padded), "float64")
                worker.derivatives = <double *>self.scratch(
                    slots * (run.dim + 2) * (run.dim + 2), "float64")

    cdef finish(self, Worker *worker, int64_t status):
        self.density.n_evals += worker.evals
        worker.evals = 0
        if status < 0 or self.density.error is not None:
            self.density.raise_failure()

    def describe(self, rows):
        """Rebuild what these rows cache, after their points or the path have changed."""
        cdef int i, n = len(rows), status = 0
        self.hire(1)
        cdef Worker *worker = self.workers
        if n > self.run.n_chains * self.run.n_levels:
            raise ValueError("more rows than slots")
        for i, row in enumerate(rows):
            worker.rows[i] = row
        worker.threads, worker.patient = 1, True
        if self.run.path == NEWTON:
            with nogil:
                status = find_anchors(&self.run, worker, n)
        self.finish(worker, status)
        for i in range(n):
            describe(&self.run, row_at(&self.run, worker.rows[i]), worker.vectors)

    def record_into(self, buffer, int64_t first, int64_t every, bint objects):
        """Record sweep ``first + i * every`` in ``buffer[:, i]``, at one level or at all."""
        cdef Run *run = &self.run
        self.state["buffer"] = buffer
        run.recorder.first, run.recorder.every = first, every
        run.recorder.capacity = 0 if buffer is None else buffer.shape[1]
        run.recorder.all_levels = buffer is not None and buffer.ndim == 4
        run.recorder.objects = objects
        run.recorder.buffer = doubles(
            buffer, run.n_chains * run.recorder.capacity * (KEPT_POINT + run.dim)
            * (run.n_levels if run.recorder.all_levels else 1))
        self.hooks.kept = []

    @property
    def kept(self):
        """The blobs or records since ``record_into``, sweep by sweep and chain by chain."""
        return self.hooks.kept

    def advance(self, int64_t sweep, int64_t n, int threads, bint by_chain, bint patient,
                int64_t allowance):
        """Make up to n sweeps, and return how many were made.

        With ``by_chain``, each thread takes whole chains. Otherwise the chains move in step
        and the threads share each batch. The draws are the same either way.
        """
        cdef Run *run = &self.run
        cdef Worker worker
        cdef int c
        cdef int64_t done = n, evals = 0, failures = 0
        self.hire(threads)
        run.allowance = allowance + (0 if run.model.native else self.density.n_evals)
        if not by_chain:
            worker = self.workers[0]
            worker.sweep, worker.threads, worker.patient = sweep, threads, patient
            with nogil:
                done = run_sweeps(run, &worker, n)
            self.finish(&worker, done)
            return done
        for c in prange(run.n_chains, nogil=True, num_threads=threads, schedule="dynamic"):
            evals += run_chain(run, self.workers[mh_thread()], c, sweep, n, &failures)
        self.density.n_evals += evals
        if failures or self.density.error is not None:
            self.density.raise_failure()
        return n


cdef void shift_rows(Slot *slots, int n_levels, Chain *chain, int by) noexcept nogil:
    cdef int level
    chain.stash += by
    for level in range(n_levels):
        slots[level].row += by
        slots[level].spare += by


cdef int64_t run_chain(const Run *shared, Worker worker, int c, int64_t sweep, int64_t n,
                       int64_t *failures) noexcept nogil:
    """Run one chain on a private copy. In place, threads would prefetch each other's lines."""
    cdef Run run = shared[0]
    cdef Chain chain = shared.chains[c]
    cdef Py_ssize_t dim = run.dim, levels = run.n_levels, rows = 2 * levels + 1
    run.n_chains, run.chains, run.slots, run.table = 1, &chain, worker.own_slots, worker.own_table
    memcpy(run.slots, shared.slots + c * levels, levels * sizeof(Slot))
    memcpy(run.table, row_at(shared, c * rows), rows * run.stride * sizeof(double))
    shift_rows(run.slots, levels, &chain, -c * rows)
    if run.walk_stocks != NULL:
        run.walk_stocks += c * levels * run.stock_size
    if run.online_means != NULL:
        run.online_means += c * levels * dim
        run.online_factors += c * levels * dim * dim
    if run.recorder.buffer != NULL:
        run.recorder.buffer += (c * run.recorder.capacity * (KEPT_POINT + dim)
                                * (levels if run.recorder.all_levels else 1))
    if c > 0:
        run.travel_length = 0
    worker.sweep, worker.threads, worker.patient = sweep, 1, False
    if run_sweeps(&run, &worker, n) < 0:
        failures[0] = 1
    shift_rows(run.slots, levels, &chain, c * rows)
    shared.chains[c] = chain
    memcpy(shared.slots + c * levels, run.slots, levels * sizeof(Slot))
    memcpy(row_at(shared, c * rows), run.table, rows * run.stride * sizeof(double))
    return worker.evals
