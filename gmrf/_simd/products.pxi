# Dense products of matrices, one a lane.

from scipy.linalg.cython_blas cimport dgemm

cdef inline void _mix_tile(const lanes *weights, Py_ssize_t row_step, Py_ssize_t column_step,
                           Py_ssize_t depth, const lanes *source, lanes *out, Py_ssize_t width,
                           int rows, int columns) noexcept nogil:
    cdef lanes total[12]
    cdef lanes weight
    cdef Py_ssize_t k
    cdef int r, c
    for r in range(rows):
        for c in range(columns):
            total[3 * r + c] = splat(0)
    for k in range(depth):
        for r in range(rows):
            weight = weights[r * row_step + k * column_step]
            for c in range(columns):
                total[3 * r + c] += weight * source[k * width + c]
    for r in range(rows):
        for c in range(columns):
            out[r * width + c] = total[3 * r + c]

cdef inline void _mix_strip(const lanes *weights, Py_ssize_t row_step, Py_ssize_t column_step,
                            Py_ssize_t height, Py_ssize_t depth, const lanes *source, lanes *out,
                            Py_ssize_t width, int columns) noexcept nogil:
    cdef Py_ssize_t r = 0
    while r + 4 <= height:
        _mix_tile(weights + r * row_step, row_step, column_step, depth, source, out + r * width,
                  width, 4, columns)
        r += 4
    while r < height:
        _mix_tile(weights + r * row_step, row_step, column_step, depth, source, out + r * width,
                  width, 1, columns)
        r += 1

cdef void mix(const lanes *weights, Py_ssize_t row_step, Py_ssize_t column_step, Py_ssize_t height,
              Py_ssize_t depth, const lanes *source, lanes *out, Py_ssize_t width) noexcept nogil:
    """out = M @ source, with shapes (height, width), (height, depth) and (depth, width).
    M[r, k] is weights[r * row_step + k * column_step]."""
    cdef Py_ssize_t c = 0
    while c + 3 <= width:
        _mix_strip(weights, row_step, column_step, height, depth, source + c, out + c, width, 3)
        c += 3
    while c < width:
        _mix_strip(weights, row_step, column_step, height, depth, source + c, out + c, width, 1)
        c += 1

cdef void mix_alike(const double *M, int rows, int columns, bint transpose, const lanes *source,
                    lanes *out, Py_ssize_t width) noexcept nogil:
    """out = M @ source, or M' @ source, with the same M in every lane."""
    cdef int values = width * GMRF_LANES
    cdef int height = columns if transpose else rows, depth = rows if transpose else columns
    cdef double one = 1, zero = 0
    cdef char plain = c"N", way = c"T" if transpose else c"N"
    dgemm(&plain, &way, &values, &height, &depth, &one, <double *> source, &values, <double *> M,
          &columns, &zero, <double *> out, &values)
