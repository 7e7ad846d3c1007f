# Products with a sum of sparse matrices, whose coefficients differ by lane. Weighted in
# _matrix_sum.py has its arrays.

cdef struct Weighted:  # a sparse matrix whose entries are linear in some coefficients
    Rows pattern
    Rows entries  # a row for each entry, and a column for each coefficient


cdef int read_weighted(Weighted *matrix, arrays, list owner) except -1:
    read_rows(&matrix.pattern, arrays.pattern, owner)
    return read_rows(&matrix.entries, arrays.entries, owner)


cdef void weigh_entries(const Weighted *matrix, const lanes *coefficients,
                        lanes *values) noexcept nogil:
    cdef Py_ssize_t p
    for p in range(matrix.entries.count):
        values[p] = row_times(&matrix.entries, p, coefficients)


cdef void weighted_times(const Weighted *matrix, const lanes *values, const lanes *x,
                         lanes *out) noexcept nogil:
    cdef const Py_ssize_t *start = matrix.pattern.start
    cdef const int *index = matrix.pattern.index
    cdef Py_ssize_t i, p
    cdef lanes total
    for i in range(matrix.pattern.count):
        total = splat(0)
        for p in range(start[i], start[i + 1]):
            total += values[p] * x[index[p]]
        out[i] = total


cdef lanes weighted_size(const Weighted *matrix, const lanes *values,
                         const lanes *x) noexcept nogil:
    """A bound on |x|'|M||x|."""
    cdef Py_ssize_t i, p
    cdef lanes total = splat(0), row
    for i in range(matrix.pattern.count):
        row = splat(0)
        for p in range(matrix.pattern.start[i], matrix.pattern.start[i + 1]):
            row += vabs(values[p])
        total += row * x[i] * x[i]
    return total
