"""Cluster updates, coupling from the past, and the waves of a random scan."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport exp, log
from libc.stdint cimport uint32_t, uint64_t

import numpy as np


cdef struct Stream:  # xoshiro256++ (Blackman and Vigna, 2021)
    uint64_t a, b, c, d

cdef inline uint64_t word(Stream *s) noexcept nogil:
    cdef uint64_t total = s.a + s.d, out = (total << 23 | total >> 41) + s.a, shifted = s.b << 17
    s.c ^= s.a
    s.d ^= s.b
    s.b ^= s.c
    s.a ^= s.d
    s.c ^= shifted
    s.d = s.d << 45 | s.d >> 19
    return out

cdef inline double uniform(Stream *s) noexcept nogil:  # strictly between 0 and 1
    return (<long long> (word(s) >> 12) + 0.5) * 2.220446049250313e-16

cdef inline Stream spawn(Stream *s) noexcept nogil:
    cdef Stream child
    child.a, child.b = scramble(word(s)), scramble(word(s))
    child.c, child.d = scramble(word(s)), scramble(word(s)) | 1
    return child

cdef inline uint64_t scramble(uint64_t x) noexcept nogil:  # the output function of SplitMix64
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ x >> 27) * 0x94D049BB133111EBULL
    return x ^ x >> 31


cdef class Kernel:
    cdef Stream stream
    cdef double work
    cdef object check

    def __init__(self, seed, check):
        self.stream, self.check = Stream(seed[0], seed[1], seed[2], seed[3]), check

    cdef int spend(self, double work) except -1 nogil:
        """Count arithmetic, so that long loops notice Ctrl-C."""
        self.work += work + 20
        if self.work > 1e7:
            self.work = 0
            with gil:
                PyErr_CheckSignals()
                self.check()
        return 0


cdef class Clusters(Kernel):
    """Swendsen-Wang sweeps of `state`, in place.

    Edge e joins ends[e, 0] and ends[e, 1]. If it is satisfied, it is a bond with the chance
    thresholds[e] / 2^64. It is satisfied by equal colors, or by unequal ones if opposed[e], which
    takes two colors. `field` has a row of log weights for each node, or no rows.
    """
    cdef const int[:, ::1] ends
    cdef const uint64_t[::1] thresholds
    cdef const unsigned char[::1] opposed
    cdef const double[:, ::1] field
    cdef double[:, ::1] totals
    cdef int[::1] state, parent, bonds, choice

    def __init__(self, ends, thresholds, opposed, field, state, seed, check):
        Kernel.__init__(self, seed, check)
        self.ends, self.thresholds, self.opposed = ends, thresholds, opposed
        self.field, self.totals, self.state = field, np.empty_like(field), state
        self.parent, self.choice = np.empty_like(state), np.empty_like(state)
        self.bonds = np.empty(len(ends) + 1, np.intc)

    def sweep(self, Py_ssize_t count):
        with nogil:
            self._sweep(count)

    def record(self, int[:, :] out, const Py_ssize_t[::1] nodes, Py_ssize_t thin):
        """Fill these columns of (draw, node), with `thin` sweeps before each draw."""
        cdef Py_ssize_t t, i
        with nogil:
            for t in range(out.shape[0]):
                self._sweep(thin)
                for i in range(nodes.shape[0]):
                    out[t, nodes[i]] = self.state[i]

    cdef int _sweep(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t t
        for t in range(count if self.state.shape[0] else 0):
            self._join()
            if self.field.shape[1] == 2:
                self._flip()
            else:
                self._paint()
            self.spend(self.ends.shape[0] + self.state.shape[0] * self.field.shape[1])
        return 0

    cdef void _join(self) noexcept nogil:
        """Leave in `parent` the first node of each node's cluster."""
        cdef Stream s = self.stream
        cdef const int *ends = &self.ends[0, 0] if self.ends.shape[0] else NULL
        cdef const int *state = &self.state[0]
        cdef int *parent = &self.parent[0]
        cdef int *bonds = &self.bonds[0]
        cdef Py_ssize_t e, i, count = 0
        cdef int a, b
        for e in range(self.ends.shape[0]):  # listed first, since a branch here would be a coin toss
            bonds[count] = e
            count += (((state[ends[2 * e]] == state[ends[2 * e + 1]]) ^ self.opposed[e])
                      & (word(&s) < self.thresholds[e]))
        for i in range(self.state.shape[0]):
            parent[i] = i
        for i in range(count):
            e = bonds[i]
            a, b = root(parent, ends[2 * e]), root(parent, ends[2 * e + 1])
            parent[max(a, b)] = min(a, b)
        for i in range(self.state.shape[0]):
            parent[i] = parent[parent[i]]
        self.stream = s

    cdef void _flip(self) noexcept nogil:
        cdef Stream s = self.stream
        cdef Py_ssize_t n = self.state.shape[0], i
        cdef double *gain
        if self.field.shape[0]:
            gain = &self.totals[0, 0]
            for i in range(n):
                gain[i] = 0
                gain[self.parent[i]] += (1 - 2 * self.state[i]) * (self.field[i, 1] - self.field[i, 0])
            for i in range(n):
                if self.parent[i] == i:
                    self.choice[i] = uniform(&s) * (1 + exp(-gain[i])) < 1
        else:
            for i in range(n):
                self.choice[i] = word(&s) >> 63
        for i in range(n):
            self.state[i] ^= self.choice[self.parent[i]]
        self.stream = s

    cdef void _paint(self) noexcept nogil:
        cdef Stream s = self.stream
        cdef Py_ssize_t n = self.state.shape[0], colors = self.field.shape[1], i, k
        if self.field.shape[0]:
            for i in range(n):
                for k in range(colors):
                    self.totals[i, k] = 0
                    self.totals[self.parent[i], k] += self.field[i, k]
            for i in range(n):
                if self.parent[i] == i:
                    self.choice[i] = pick(&self.totals[i, 0], colors, uniform(&s))
        else:
            for i in range(n):
                self.choice[i] = (word(&s) >> 11) * <uint64_t> colors >> 53
        for i in range(n):
            self.state[i] = self.choice[self.parent[i]]
        self.stream = s


cdef class ClustersAndSites(Clusters):
    """Each sweep goes on to draw every node in turn, given its neighbors. `weights` is what an edge
    adds to the log chance when its ends are equal."""
    cdef const Py_ssize_t[::1] start
    cdef const int[::1] index
    cdef const double[::1] weights
    cdef double[::1] log_weights

    def __init__(self, weights, *arguments):
        Clusters.__init__(self, *arguments)
        self.start = np.ascontiguousarray(weights.indptr, np.intp)
        self.index = np.ascontiguousarray(weights.indices, np.intc)
        self.weights = np.ascontiguousarray(weights.data, np.double)
        self.log_weights = np.empty(self.field.shape[1])

    cdef int _sweep(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t t
        for t in range(count):
            Clusters._sweep(self, 1)
            self._visit()
        return 0

    cdef void _visit(self) noexcept nogil:
        cdef Stream s = self.stream
        cdef Py_ssize_t colors = self.field.shape[1], i, k, p
        cdef double *log_weights = &self.log_weights[0]
        for i in range(self.state.shape[0]):
            for k in range(colors):
                log_weights[k] = self.field[i, k] if self.field.shape[0] else 0
            for p in range(self.start[i], self.start[i + 1]):
                log_weights[self.state[self.index[p]]] += self.weights[p]
            if colors == 2:
                self.state[i] = uniform(&s) * (1 + exp(log_weights[0] - log_weights[1])) < 1
            else:
                self.state[i] = pick(log_weights, colors, uniform(&s))
        self.stream = s


cdef inline int root(int *parent, int i) noexcept nogil:
    cdef int above = parent[parent[i]]
    while parent[above] != above:
        parent[i] = above
        i, above = above, parent[parent[above]]
    parent[i] = above
    return above

cdef inline int pick(double *weights, Py_ssize_t count, double u) noexcept nogil:
    """By log weights, which are overwritten."""
    cdef double top = weights[0], total = 0
    cdef Py_ssize_t k
    cdef int chosen = 0
    for k in range(1, count):
        top = max(top, weights[k])
    for k in range(count):
        total += exp(weights[k] - top)
        weights[k] = total
    for k in range(count - 1):
        chosen += weights[k] < u * total
    return chosen


cdef class Sandwich(Kernel):
    """Monotone coupling from the past, for the log odds `intercept` + `slopes` @ y.

    A site's word has the chain from all zeros in its low half, and that from all ones in its high
    half. If all slopes are equal, site i with k neighbors at 1 has the threshold
    table[start[i] + i + k]; if not, `table` is empty.

    Epoch 0 is the last sweep, and epoch k the 2^(k - 1) sweeps before epoch k - 1. Each keeps the
    generator's state at its beginning, so that every pass through it sees the same numbers.
    """
    cdef const Py_ssize_t[::1] start
    cdef const int[::1] index
    cdef const double[::1] slopes, intercept
    cdef const uint64_t[::1] table
    cdef uint64_t[::1] state
    cdef Stream epochs[64]
    cdef int depth, deepest

    def __init__(self, slopes, intercept, table, deepest, seed, check):
        Kernel.__init__(self, seed, check)
        self.start, self.index = slopes.indptr.astype(np.intp), slopes.indices.astype(np.intc)
        self.slopes, self.intercept, self.table = slopes.data, intercept, table
        self.state, self.deepest = np.empty(len(intercept), np.uint64), min(deepest, 62)

    def record(self, int[:, :] out, const Py_ssize_t[::1] nodes):
        """Fill these columns of (draw, node). False if 2^deepest sweeps were too few for a draw."""
        cdef Py_ssize_t t, i
        cdef Stream own
        cdef int k
        with nogil:
            for t in range(out.shape[0]):
                own = spawn(&self.stream)  # so that the limit has no say in later draws
                for k in range(self.deepest + 1):
                    self.epochs[k] = spawn(&own)
                # Any depth that coalesces gives the same draw, so the last one's is a fair guess.
                self.depth = max(self.depth - 1, 0)
                while not self._coalesces():
                    if self.depth == self.deepest:
                        with gil:
                            return False
                    self.depth += 1
                for i in range(nodes.shape[0]):
                    out[t, nodes[i]] = self.state[i] & 1
        return True

    cdef int _coalesces(self) except -1 nogil:
        cdef Py_ssize_t n = self.state.shape[0], i
        cdef long long t
        cdef int k
        cdef Stream s
        for i in range(n):
            self.state[i] = <uint64_t> 1 << 32
        for k in range(self.depth, -1, -1):
            s = self.epochs[k]
            for t in range(<long long> 1 << max(k - 1, 0)):
                s = self._by_table(s) if self.table.shape[0] else self._by_sums(s)
                self.spend(n + self.index.shape[0])
        for i in range(n):
            if self.state[i] == <uint64_t> 1 << 32:
                return 0
        return 1

    cdef Stream _by_table(self, Stream s) noexcept nogil:
        cdef uint64_t *state = &self.state[0]
        cdef const int *index = &self.index[0] if self.index.shape[0] else NULL
        cdef const Py_ssize_t *start = &self.start[0]
        cdef const uint64_t *table = &self.table[0]
        cdef const uint64_t *row
        cdef uint64_t ones, u
        cdef Py_ssize_t i, p
        for i in range(self.state.shape[0]):
            ones, u, row = 0, word(&s), table + start[i] + i
            for p in range(start[i], start[i + 1]):
                ones += state[index[p]]
            state[i] = <uint64_t> (u < row[<uint32_t> ones]) | <uint64_t> (u < row[ones >> 32]) << 32
        return s

    cdef Stream _by_sums(self, Stream s) noexcept nogil:
        cdef Py_ssize_t i, p
        cdef uint64_t both
        cdef double low, high, u
        for i in range(self.state.shape[0]):
            low = high = self.intercept[i]
            for p in range(self.start[i], self.start[i + 1]):
                both = self.state[self.index[p]]
                low += self.slopes[p] * <int> (both & 1)
                high += self.slopes[p] * <int> (both >> 32)
            u = uniform(&s)
            u = log(u / (1 - u))
            self.state[i] = <uint64_t> (u < low) | <uint64_t> (u < high) << 32
        return s


def visit_waves(const Py_ssize_t[::1] start, const int[::1] index, const Py_ssize_t[::1] visits):
    """For each visit, the first wave after those of earlier visits to its node and neighbors."""
    out = np.empty(visits.shape[0], np.intp)
    cdef Py_ssize_t[::1] wave = out, after = np.zeros(start.shape[0] - 1, np.intp)
    cdef Py_ssize_t t, p, i
    with nogil:
        for t in range(visits.shape[0]):
            i = visits[t]
            wave[t] = after[i]
            for p in range(start[i], start[i + 1]):
                wave[t] = max(wave[t], after[index[p]])
            after[i] = wave[t] + 1
    return out
