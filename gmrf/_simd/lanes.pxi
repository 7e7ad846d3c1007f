# What every kernel starts from. Cython treats a vector of lanes as a double; C knows better.

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport PyObject
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

import numpy as np

cdef extern from "lanes.h" nogil:
    const int GMRF_LANES, GMRF_ALIGNMENT
    ctypedef double lanes
    ctypedef uint64_t lane_bits
    lane_bits to_bits(lanes)
    lanes from_bits(lane_bits)
    lane_bits less(lanes, lanes)
    double lane(lanes, int)
    lanes splat(double)
    lanes choose(lane_bits, lanes, lanes)
    int count_set(lane_bits)
    int pack(lane_bits, lanes, double *)
    int unpack(lane_bits, const double *, lanes *)
    lanes at_least(lanes, lanes)
    lanes at_most(lanes, lanes)
    lanes vabs(lanes)
    lanes vsqrt(lanes)
    lanes vexp(lanes)
    lanes vlog(lanes)
    lanes small_sin(lanes)
    lanes small_cos(lanes)
    lanes scaled_normal_tail(lanes)
    lanes normal_tail_quantile(lanes)
    lanes small_expm1(lanes)
    lanes vexpm1(lanes)
    lanes vlog1p(lanes)
    bint any_set(lane_bits)

LANES = GMRF_LANES


# Addresses of arrays, after a check of their type and layout. The caller keeps them alive.
# An empty array has an address too, which a bounds check would refuse.

@cython.boundscheck(False)
cdef const double *doubles(const double[::1] array) except? NULL:
    return &array[0]

@cython.boundscheck(False)
cdef const int *ints(const int[::1] array) except? NULL:
    return &array[0]

@cython.boundscheck(False)
cdef const Py_ssize_t *offsets(const Py_ssize_t[::1] array) except? NULL:
    return &array[0]

@cython.boundscheck(False)
cdef lanes *vectors(double[:, ::1] array) except? NULL:
    if array.shape[1] != GMRF_LANES:
        raise ValueError(f"expected {GMRF_LANES} lanes, got {array.shape[1]}")
    return <lanes *> &array[0, 0]

cdef lanes *allocate(Py_ssize_t size, list owner) except NULL:
    """Zeroed vectors that start on a cache line and live as long as `owner`."""
    array = np.zeros(size * GMRF_LANES + GMRF_ALIGNMENT // 8 - 1)
    owner.append(array)
    cdef size_t start = <size_t> doubles(array)
    return <lanes *> ((start + GMRF_ALIGNMENT - 1) // GMRF_ALIGNMENT * GMRF_ALIGNMENT)


cdef struct Rows:  # a sparse matrix, compressed by rows
    Py_ssize_t count
    const Py_ssize_t *start
    const int *index
    const double *value

cdef int read_rows(Rows *rows, matrix, list owner) except -1:
    start = np.ascontiguousarray(matrix.indptr, np.intp)
    index = np.ascontiguousarray(matrix.indices, np.intc)
    value = np.ascontiguousarray(matrix.data, np.double)
    owner.extend([start, index, value])
    rows[0] = Rows(len(start) - 1, offsets(start), ints(index), doubles(value))
    return 0

cdef inline lanes row_times(const Rows *rows, Py_ssize_t i, const lanes *x) noexcept nogil:
    cdef lanes total = splat(0)
    cdef Py_ssize_t p
    for p in range(rows.start[i], rows.start[i + 1]):
        total += rows.value[p] * x[rows.index[p]]
    return total

cdef inline void add_row(const Rows *rows, Py_ssize_t i, lanes scale, lanes *out) noexcept nogil:
    cdef Py_ssize_t p
    for p in range(rows.start[i], rows.start[i + 1]):
        out[rows.index[p]] += rows.value[p] * scale

cdef inline lanes dot(const lanes *a, const lanes *b, Py_ssize_t n) noexcept nogil:
    cdef lanes s0 = splat(0), s1 = splat(0), s2 = splat(0), s3 = splat(0)
    cdef Py_ssize_t i = 0
    while i + 4 <= n:
        s0 += a[i] * b[i]
        s1 += a[i + 1] * b[i + 1]
        s2 += a[i + 2] * b[i + 2]
        s3 += a[i + 3] * b[i + 3]
        i += 4
    while i < n:
        s0 += a[i] * b[i]
        i += 1
    return (s0 + s1) + (s2 + s3)

cdef inline void add_multiple(lanes *y, lanes a, const lanes *x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        y[i] += a * x[i]

cdef void blend(lane_bits mask, lanes *kept, const lanes *new, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        kept[i] = choose(mask, new[i], kept[i])


cdef struct Pulse:  # counts arithmetic, so that long loops notice Ctrl-C
    double work
    PyObject *check  # NULL, or a callable that raises when a worker thread must stop

cdef int _take_pulse(Pulse *pulse) except -1 with gil:
    pulse.work = 0
    PyErr_CheckSignals()
    if pulse.check != NULL:
        (<object> pulse.check)()
    return 0

cdef inline int spend(Pulse *pulse, double work) except -1 nogil:
    pulse.work += work
    if pulse.work > 2e7:
        _take_pulse(pulse)
    return 0
