"""Correlation functions, and the regressions of a nearest-neighbor process, one point a lane."""

include "gmrf/_simd/lanes.pxi"

from libc.math cimport asin, frexp

cdef enum:
    POLYNOMIAL, GAUSSIAN, SPHERICAL, TABLE

cdef struct Form:  # as Kernel._form gives it
    int kind
    const double *numbers


cdef inline double _read_table(const double *table, double u) noexcept nogil:
    cdef int octave, quarter, k
    cdef double t = 8 * frexp(min(max(u, 2.0 ** -40), 1000.0), &octave) - 4, a = 0, b = 0
    quarter = <int> t
    t = 2 * (t - quarter) - 1
    table += 12 * (4 * (octave + 39) + quarter)
    for k in range(11, 0, -1):  # Clenshaw
        a, b = table[k] + 2 * t * a - b, a
    return table[0] + t * a - b if u > 0 else 1


cdef lanes _read_tables(const double *table, lanes u) noexcept nogil:
    cdef lanes out
    cdef int k
    for k in range(GMRF_LANES):
        (<double *> &out)[k] = _read_table(table, lane(u, k))
    return out


cdef void _correlate(const Form *form, const lanes *distances, double decay, double scale,
                     lanes *out, Py_ssize_t n) noexcept nogil:
    # Each loop is short, so that the processor overlaps its turns. Past 90, a correlation is far
    # under rounding error, and products of smaller ones would turn subnormal and slow.
    cdef Py_ssize_t i
    cdef lanes u
    cdef double linear, square
    if form.kind == POLYNOMIAL and form.numbers[0] == 0:
        for i in range(n):
            out[i] = scale * vexp(at_least(-decay * distances[i], splat(-90)))
    elif form.kind == POLYNOMIAL:
        linear, square = scale * form.numbers[0], scale * form.numbers[1]
        for i in range(n):
            u = at_most(decay * distances[i], splat(90))
            out[i] = (scale + u * (linear + u * square)) * vexp(-u)
    elif form.kind == GAUSSIAN:
        for i in range(n):
            u = decay * distances[i]
            out[i] = scale * vexp(at_least(-u * u, splat(-90)))
    elif form.kind == SPHERICAL:
        for i in range(n):
            u = at_least(1 - decay * distances[i], splat(0))
            out[i] = scale * u * u * (1.5 - 0.5 * u)
    else:
        for i in range(n):
            u = at_most(decay * distances[i], splat(90))
            out[i] = scale * _read_tables(form.numbers, u) * vexp(-u)


cdef void _fill(const Form *form, const double *distances, double decay, double scale, double *out,
                Py_ssize_t n) noexcept nogil:
    cdef lanes u = splat(0)
    cdef Py_ssize_t whole = n - n % GMRF_LANES
    _correlate(form, <const lanes *> distances, decay, scale, <lanes *> out, n // GMRF_LANES)
    if whole < n:
        memcpy(&u, distances + whole, (n - whole) * sizeof(double))
        _correlate(form, &u, decay, scale, &u, 1)
        memcpy(out + whole, &u, (n - whole) * sizeof(double))


def correlations(form, const double[::1] distances, double decay, double[::1] out):
    cdef Form f = Form(form[0], doubles(form[1]))
    if out.shape[0]:
        with nogil:
            _fill(&f, &distances[0], decay, 1, &out[0], out.shape[0])


def covariances(form, const double[:, ::1] distances, double decay, double variance,
                double[:, ::1] out):
    """Write the upper triangle only, which LAPACK reads as the lower one."""
    cdef Form f = Form(form[0], doubles(form[1]))
    cdef Py_ssize_t i, n = out.shape[0]
    with nogil:
        for i in range(n):
            _fill(&f, &distances[i, i], decay, variance, &out[i, i], n - i)


def regress(form, const double[:, ::1] points, const int[:, ::1] sets, double decay, double jitter,
            double diameter, double[:, ::1] roots):
    """Each row of `sets` lists a point's neighbors, with -1 for none, and then the point. That row
    of `roots` gets the last row of L^-1, where L L' is their correlation matrix. So its product
    with their values is standard normal. A singular set gives NaN or huge values.

    With a `diameter`, distances are along that sphere. `jitter` is added to the diagonal.
    """
    cdef Form f = Form(form[0], doubles(form[1]))
    cdef int size = sets.shape[1], dimension = points.shape[1], i, j, k, c, at
    cdef Py_ssize_t group, start, row, count = sets.shape[0]
    owner = []
    cdef lanes *L = allocate(size * (size + 5), owner)
    cdef lanes *place = L + size * size  # by member: three coordinates, and 1 if it is there
    cdef lanes *x = place + 4 * size
    cdef lanes a, b, d, total
    cdef Pulse pulse = Pulse(0, NULL)
    with nogil:
        for group in range((count + GMRF_LANES - 1) // GMRF_LANES):
            start = group * GMRF_LANES
            for k in range(GMRF_LANES):
                row = min(start + k, count - 1)
                for i in range(size):
                    at = sets[row, i]
                    (<double *> (place + 4 * i + 3))[k] = at >= 0
                    for c in range(dimension):
                        (<double *> (place + 4 * i + c))[k] = points[max(at, 0), c]
            for i in range(size):
                for j in range(i):
                    a, b = place[4 * i] - place[4 * j], place[4 * i + 1] - place[4 * j + 1]
                    d = place[4 * i + 2] - place[4 * j + 2]
                    x[j] = vsqrt(a * a + b * b + d * d)
                for k in range(i * GMRF_LANES if diameter else 0):
                    (<double *> x)[k] = diameter * asin(min((<double *> x)[k] / diameter, 1.0))
                _correlate(&f, x, decay, 1, x, i)
                for j in range(i):
                    L[i * size + j] = x[j] * place[4 * i + 3] * place[4 * j + 3]
                L[i * size + i] = splat(1 + jitter)
            for j in range(size):  # the diagonal holds 1 / L_jj
                for i in range(j, size):
                    total = L[i * size + j]
                    for k in range(j):
                        total -= L[i * size + k] * L[j * size + k]
                    if i > j:
                        L[i * size + j] = total * L[j * size + j]
                    elif j < size - 1:
                        L[j * size + j] = splat(1) / vsqrt(total)
                    else:  # a point that its neighbors determine has no negative variance
                        total = choose(less(total, splat(1e-30)), splat(1e-30), total)
                        L[j * size + j] = splat(1) / vsqrt(total)
            memset(x, 0, size * sizeof(lanes))
            x[size - 1] = splat(1)
            for i in range(size - 1, -1, -1):
                a = x[i] * L[i * size + i]
                x[i] = a
                for j in range(i):
                    x[j] -= a * L[i * size + j]
            for k in range(min(GMRF_LANES, count - start)):
                for i in range(size):
                    roots[start + k, i] = lane(x[i], k)
            spend(&pulse, size * size * (size + 30.0))


def extend(const int[:, ::1] sets, const double[:, ::1] roots, const double[::1] noise,
           double[::1] values):
    """Set the value of each row's own point in turn, so that its root product is its `noise`."""
    cdef Py_ssize_t row
    cdef int i, last = sets.shape[1] - 1
    cdef double total
    with nogil:
        for row in range(sets.shape[0]):
            total = noise[row]
            for i in range(last):
                if sets[row, i] >= 0:
                    total -= roots[row, i] * values[sets[row, i]]
            values[sets[row, last]] = total / roots[row, last]


def add_products(const double[:, ::1] roots, const int[::1] slots, double[::1] out):
    """Add roots[r, i] * roots[r, j] to `out`, at the next of `slots`, for each j <= i."""
    cdef Py_ssize_t row, i, j
    cdef const int *slot = ints(slots)
    cdef const double *root
    cdef double *sums = <double *> doubles(out)
    cdef double a
    with nogil:
        for row in range(roots.shape[0]):
            root = &roots[row, 0]
            for i in range(roots.shape[1]):
                a = root[i]
                for j in range(i + 1):
                    sums[slot[j]] += a * root[j]
                slot += i + 1
