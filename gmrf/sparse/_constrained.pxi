# A constrained Gaussian field, from its precision P and linear term, one field a lane.
#
# P may be singular until constrained, so each constraint brings a pin: a ridge on one node.
# Factor P + pins = L L' and let v = L' x. Then
#     the constraints say C' v = 0, with orthonormal columns C;
#     without the pins again, v has covariance I - C C' + U U', and C' U = 0.
# For z ~ N(0, I), v = mean + z + (U - C) C' z has exactly that law.

from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.math cimport NAN

from scipy.linalg import qr, solve_triangular

from gmrf.sparse._frontal import dense_factor

cdef double MOST_ROUNDING = 0.1

cdef struct Gaussian:  # one allocation, in this order, so that one blend replaces all of it
    lanes *log_mass    # log of the integral of exp(constant + b'x - x'Px / 2), less 2 pi's share
    lanes *rounding    # an estimate of the rounding error in log_mass
    lanes *L
    lanes *mean        # follows L: the linear term is assembled here
    lanes *C
    lanes *U
    lanes *volume      # the part of log_mass that is free of the linear term
    lanes *loss        # by column and pin: how much it magnifies rounding


cdef class ConstrainedFactors:
    """Room for two fields on one pattern: the current one and a proposal."""
    cdef Panels panels
    cdef Rows constraints
    cdef const Py_ssize_t *diagonal
    cdef const int *pins
    cdef Py_ssize_t n, gaussian_size
    cdef Gaussian current, spare
    cdef lanes *scratch   # by column, or for the largest panel
    cdef lanes *loadings  # scratch, by constraint
    cdef list owner
    cdef object fronts    # the pattern, if it is in supernodes: then it does the algebra, on BLAS

    def __init__(self, pattern, constraints, pins, bint with_spare=True):
        """The constraints and pins are in the pattern's order."""
        self.owner = [pattern, pins]
        read_panels(&self.panels, pattern, self.owner)
        self.fronts = pattern if pattern.by_columns else None
        if self.fronts is not None and GMRF_LANES > 1:
            raise ValueError("supernodes hold one field")
        read_rows(&self.constraints, constraints, self.owner)
        self.pins = ints(pins)
        self.diagonal = offsets(pattern.diagonal)
        self.n = self.panels.n
        self.gaussian_size = (3 + self.panels.size + 2 * self.n
                              + self.constraints.count * (1 + 2 * self.n))
        self._allocate(&self.current)
        if with_spare:
            self._allocate(&self.spare)
        self.scratch = allocate(max(pattern.largest_panel, self.n), self.owner)
        self.loadings = allocate(self.constraints.count, self.owner)

    cdef int _allocate(self, Gaussian *g) except -1:
        g.log_mass = allocate(self.gaussian_size, self.owner)
        g.rounding, g.L = g.log_mass + 1, g.log_mass + 2
        g.mean = g.L + self.panels.size
        g.C = g.mean + self.n
        g.U = g.C + self.n * self.constraints.count
        g.volume = g.U + self.n * self.constraints.count
        g.loss = g.volume + 1
        return 0

    cdef int solve(self, const Gaussian *g, lanes *x, bint transpose) except -1 nogil:
        """x <- L^-1 x, or L^-T x."""
        if self.fronts is not None:
            with gil:
                self.fronts.solve(_view(g.L, self.panels.size), _view(x, self.n), transpose)
        elif transpose:
            solve_upper(&self.panels, g.L, x)
        else:
            solve_lower(&self.panels, g.L, x)
        return 0

    cdef int invert(self, const Gaussian *g, lanes *S) except -1 nogil:
        """The inverse of L L' on the pattern of L."""
        if self.fronts is None:
            return selected_inverse(&self.panels, g.L, S, self.scratch)
        with gil:
            self.fronts.invert(_view(g.L, self.panels.size), _view(S, self.panels.size))
        return 0

    def _check(self):
        _take_pulse(&self.panels.pulse)

    cdef int _factorize(self, Gaussian *g) except -1 nogil:
        """The factor, its volume and its columns' loss."""
        cdef Py_ssize_t j
        cdef lanes t
        for j in range(self.n):
            g.loss[j] = g.L[self.diagonal[j]]
        if self.fronts is None:
            factorize(&self.panels, g.L)
            g.volume[0] = -0.5 * log_determinant(&self.panels, g.L)
        else:
            with gil:
                g.volume[0] = splat(self.fronts.factor(
                    _view(g.L, self.panels.size), self._check))
        for j in range(self.n):  # a pivot is wrong by eps P_jj, and log_mass by its share of that
            t = g.L[self.diagonal[j]]
            g.loss[j] *= t * t if self.fronts is None else splat(1) / (t * t)
        return 0

    cdef int factor(self, Gaussian *g) except -1 nogil:
        """From P, in g.L: the factor, C and U."""
        cdef Panels *s = &self.panels
        cdef Rows *rows = &self.constraints
        cdef Py_ssize_t n = self.n, k, p, j
        cdef lanes ridge
        cdef lanes *diagonal
        cdef lanes *c
        memset(g.C, 0, 2 * n * rows.count * sizeof(lanes))
        for k in range(rows.count):  # any ridge is exact; this size loses the fewest digits
            j = self.pins[k]
            diagonal = g.L + self.diagonal[j]
            ridge = diagonal[0] / splat(rows.start[k + 1] - rows.start[k])
            diagonal[0] += ridge
            g.U[k * n + j] = vsqrt(ridge)
        self._factorize(g)
        for k in range(rows.count):
            c = g.C + k * n
            for p in range(rows.start[k], rows.start[k + 1]):
                c[rows.index[p]] = splat(rows.value[p])
            if self.fronts is None:
                solve_lower(s, g.L, c)
                solve_lower_unit(s, g.L, self.pins[k], g.U + k * n)
        if self.fronts is not None and rows.count:
            with gil:  # U follows C
                self.fronts.solve_rows(_view(g.L, s.size), _view(g.C, 2 * n * rows.count))
        self._constrain(g)
        return spend(&s.pulse, s.size * (2.0 + rows.count) + 500)

    cdef int _constrain(self, Gaussian *g) except -1 nogil:
        """C and U, from the constraints and the pins' roots after their solves by L."""
        cdef Py_ssize_t n = self.n, count = self.constraints.count, k, h, i
        cdef lanes t, volume = g.volume[0]
        cdef lanes *c
        cdef lanes *u
        for k in range(count):  # Gram-Schmidt
            c = g.C + k * n
            project_out(g.C, k, c, n)
            t = splat(1) / vsqrt(dot(c, c, n))
            volume += vlog(t)
            for i in range(n):
                c[i] *= t
        for k in range(count):  # Sherman-Morrison, one pin at a time
            u = g.U + k * n
            project_out(g.C, count, u, n)
            t = 1 - dot(u, u, n)
            for h in range(k):
                self.loadings[h] = dot(g.U + h * n, u, n)
                t -= self.loadings[h] * self.loadings[h]
            for h in range(k):
                add_multiple(u, self.loadings[h], g.U + h * n, n)
            g.loss[n + k] = splat(1) / t
            t = vsqrt(g.loss[n + k])
            volume += vlog(t)
            for i in range(n):
                u[i] *= t
        g.volume[0] = volume
        return 0

    cdef int center(self, Gaussian *g, lanes constant) except -1 nogil:
        """From the linear term, in g.mean, and the log density at x = 0: the mean and the mass."""
        cdef Py_ssize_t n = self.n, count = self.constraints.count, k, j
        cdef lanes t, log_mass = constant + g.volume[0], cancelled = vabs(constant)
        self.solve(g, g.mean, False)
        for j in range(n):
            cancelled += g.loss[j] * (1 + g.mean[j] * g.mean[j])
        project_out(g.C, count, g.mean, n)
        log_mass += 0.5 * dot(g.mean, g.mean, n)
        for k in range(count):
            self.loadings[k] = dot(g.U + k * n, g.mean, n)
            t = self.loadings[k] * self.loadings[k]
            log_mass += 0.5 * t
            cancelled += g.loss[n + k] * (1 + t)
        for k in range(count):
            add_multiple(g.mean, self.loadings[k], g.U + k * n, n)
        # Where rounding decides the density, a chain could take noise for a mode: reject there.
        g.rounding[0] = 2.2e-16 * cancelled
        g.log_mass[0] = choose(less(g.rounding[0], splat(MOST_ROUNDING)), log_mass, splat(NAN))
        return 0

    cdef int color(self, const Gaussian *g, const lanes *z, lanes *x) except -1 nogil:
        """The field at z, which must not be x itself."""
        cdef Py_ssize_t n = self.n, i, k
        cdef lanes t
        for i in range(n):
            x[i] = g.mean[i] + z[i]
        for k in range(self.constraints.count):
            t = dot(g.C + k * n, z, n)
            for i in range(n):
                x[i] += t * (g.U[k * n + i] - g.C[k * n + i])
        return self.solve(g, x, True)

    cdef int pull_back(self, const Gaussian *g, lanes *gradient) except -1 nogil:
        """From a gradient in x to that in z: the transpose of `color`."""
        cdef Py_ssize_t n = self.n, k
        self.solve(g, gradient, False)
        for k in range(self.constraints.count):
            self.loadings[k] = dot(g.U + k * n, gradient, n) - dot(g.C + k * n, gradient, n)
        for k in range(self.constraints.count):
            add_multiple(gradient, self.loadings[k], g.C + k * n, n)
        return 0

    cdef void adopt(self, lane_bits accepted) noexcept nogil:
        """Make the spare field current, in the accepted lanes."""
        if count_set(accepted) == GMRF_LANES:
            self.current, self.spare = self.spare, self.current
        elif count_set(accepted):
            blend(accepted, self.current.log_mass, self.spare.log_mass, self.gaussian_size)

    cdef lanes near_limit(self) noexcept nogil:
        return near_most_rounding(self.current.rounding[0])


cdef class SingleFactor(ConstrainedFactors):
    """One field in supernodes, for a caller in Python. It takes all the constraints, and many z, at
    once. A column of its C may change sign as P moves, so it does not suit a whitening."""
    cdef readonly object values  # P goes here, and becomes L

    def __init__(self, fronts, constraints, pins, check):
        ConstrainedFactors.__init__(self, fronts, constraints, pins, with_spare=False)
        self.owner.append(check)
        self.panels.pulse.check = <PyObject *> check
        self.values = _view(self.current.L, self.panels.size)

    def factor_values(self):
        """Return the volume. The mean is then zero."""
        with nogil:
            self.factor(&self.current)
        memset(self.current.mean, 0, self.n * sizeof(lanes))
        return lane(self.current.volume[0], 0)

    def center_at(self, linear):
        """Return the log mass and its rounding error."""
        _view(self.current.mean, self.n)[:] = linear
        with nogil:
            self.center(&self.current, splat(0))
        return lane(self.current.log_mass[0], 0), lane(self.current.rounding[0], 0)

    def color_rows(self, z):
        """As `color`, for z of shape (..., n). The fields are columns. Threads may call it at
        once."""
        C, U = self._by_constraint(self.current.C), self._by_constraint(self.current.U)
        loadings = z @ C.T
        v = _view(self.current.mean, self.n) + z + (loadings @ U - loadings @ C)
        return self.fronts.solve(self.values, np.ascontiguousarray(v.T), True)

    cdef int _constrain(self, Gaussian *g) except -1 nogil:
        """The same two steps in blocks, which is far faster for many constraints."""
        if self.constraints.count == 0:
            return 0
        with gil:
            C, U = self._by_constraint(g.C), self._by_constraint(g.U)
            axes, R = qr(C.T, mode="economic", overwrite_a=True, check_finite=False)
            C[:] = axes.T
            U -= U @ C.T @ C
            T = np.eye(len(U)) - U @ U.T
            if not dense_factor(T):
                g.volume[0] = splat(NAN)
                return 0
            U[:] = solve_triangular(T, U, trans="T", check_finite=False)
            _view(g.loss + self.n, len(U))[:] = T.diagonal() ** -2
            g.volume[0] -= splat(np.log(np.abs(R.diagonal()) * T.diagonal()).sum())
        return 0

    cdef object _by_constraint(self, const lanes *values):
        return _view(values, self.constraints.count * self.n).reshape(-1, self.n)


cdef inline lanes near_most_rounding(lanes rounding) noexcept nogil:
    """1 where it is within a factor of ten of the limit."""
    return choose(less(rounding, splat(0.1 * MOST_ROUNDING)), splat(0), splat(1))


cdef object _view(const lanes *values, Py_ssize_t size):
    """Of one lane."""
    return np.frombuffer(PyMemoryView_FromMemory(<char *> values, 8 * size, PyBUF_WRITE))


cdef void project_out(const lanes *basis, Py_ssize_t count, lanes *x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        add_multiple(x, -dot(basis + k * n, x, n), basis + k * n, n)
