# Whitening for crossed terms, which never factors two of them together.
#
# x is a coarse part c, and then parts u_t. With V the inverse of P_cc, and H_t = P_ct:
#     the u_t are independent, each with the covariance that it has in the model of (c, u_t) alone;
#     c is exact given them, with covariance V and a mean that moves by -V sum_t H_t u_t.
# This is the partial factorization of Goplerud, Papaspiliopoulos and Zanella (2023).
#
# For any mean m, with the residual b - P m and with x measured from m, the defect is
#     d = residual' x - sum_{s < t} u_s' (P_st - H_s' V H_t) u_t.
# Each part colors a copy of c, and drops it. So z is longer than the field, and x is padded.

cdef struct CrossedLaw:  # one allocation, in this order, so that one blend replaces all of it
    lanes *rounding  # an estimate of the rounding error in the log mass
    lanes *mean
    lanes *diagonal  # of P, whose other entries follow
    lanes *within    # c or one part
    lanes *border    # between c and a part
    lanes *across    # between two parts
    lanes *residual  # follows P: the linear term is assembled here


cdef class CrossedWhitening(InexactWhitening):
    cdef Summands summands
    cdef CholeskyWhitening coarse
    cdef tuple parts                 # of CholeskyWhitening, each of c and one part
    cdef PyObject **part             # the same, for use without the GIL
    cdef Py_ssize_t part_count, coarse_size, field_size, law_size
    cdef const Py_ssize_t *starts    # of each part in x, and the end of the last
    cdef const int *in_part          # by coordinate of x, its place in its part's factor
    cdef Rows within, border, across  # P's upper triangle. `border` has the rows of each H_t.
    cdef CrossedLaw current, spare
    cdef lanes *scratch              # by coordinate
    cdef lanes *pulls                # by coordinate of c: the total, and then each part's
    cdef lanes *row_scratch

    def __init__(self, plan, layout):
        InexactWhitening.__init__(self, plan)
        read_summands(&self.summands, plan, layout, self.owner)
        self.coarse = CholeskyWhitening(plan.coarse, layout)
        self.parts = tuple(CholeskyWhitening(part, layout) for part in plan.parts)
        self.part = PySequence_Fast_ITEMS(self.parts)
        self.part_count = len(self.parts)
        self.pulse = self.coarse.pulse
        self.starts, self.in_part = offsets(plan.starts), ints(plan.in_part)
        self.coarse_size, self.field_size = self.starts[0], self.starts[self.part_count]
        read_rows(&self.within, plan.within, self.owner)
        read_rows(&self.border, plan.border, self.owner)
        read_rows(&self.across, plan.across, self.owner)
        self.law_size = 1 + 2 * self.n + self.summands.size
        self._allocate(&self.current)
        self._allocate(&self.spare)
        self.scratch = allocate(self.n, self.owner)
        self.pulls = allocate((self.part_count + 1) * self.coarse_size, self.owner)
        self.row_scratch = allocate(self.summands.design.count, self.owner)

    cdef int _allocate(self, CrossedLaw *law) except -1:
        law.rounding = allocate(self.law_size, self.owner)
        law.mean = law.rounding + 1
        law.diagonal = law.mean + self.n
        law.within = law.diagonal + self.field_size
        law.border = law.within + self.within.start[self.within.count]
        law.across = law.border + self.border.start[self.border.count]
        law.residual = law.diagonal + self.summands.size
        return 0

    cdef CrossedLaw *law(self, bint spare) noexcept nogil:
        return &self.spare if spare else &self.current

    cdef int fit(self, bint spare, const StandIns *s, lanes *log_mass) except -1 nogil:
        cdef CrossedLaw *law = self.law(spare)
        cdef Py_ssize_t t, i, n = self.field_size
        cdef lanes height = assemble(&self.summands, s, law.diagonal)
        cdef lanes cancelled = vabs(height), volume, of_coarse, of_part, gain
        self.coarse.fit_centered(spare, s, &of_coarse)
        volume = of_coarse
        for t in range(self.part_count):
            (<CholeskyWhitening> self.part[t]).fit_centered(spare, s, &of_part)
            volume += of_part - of_coarse
        self.find_mean(spare, law.mean, law.residual, &gain)
        for i in range(n):
            cancelled += law.diagonal[i] * law.mean[i] * law.mean[i]
        law.rounding[0] = 2.2e-16 * cancelled
        cdef lane_bits precise = less(law.rounding[0], splat(MOST_ROUNDING))
        log_mass[0] = choose(precise, height + gain + volume, splat(NAN))
        return 0

    cdef int sum_rows(self, const StandIns *s) except -1:
        cdef CholeskyWhitening factored
        for factored in (self.coarse, *self.parts):
            factored.sum_rows(s)
        return keep_row_sums(&self.summands, s, self.owner)

    cdef int color(self, bint spare, const lanes *z, lanes *x) except -1 nogil:
        self.spread(spare, z, x)
        add_multiple(x, splat(1), self.law(spare).mean, self.field_size)
        return 0

    cdef int spread(self, bint spare, const lanes *z, lanes *x) except -1 nogil:
        """z has c's share, and then that of each part with its copy."""
        cdef Py_ssize_t t, i, p = self.coarse_size
        cdef const lanes *share
        self.coarse.color(spare, z, x)
        memset(self.pulls, 0, p * sizeof(lanes))
        for t in range(self.part_count):
            share = z + self.starts[t] + t * p
            (<CholeskyWhitening> self.part[t]).color(spare, share, self.scratch)
            for i in range(self.starts[t], self.starts[t + 1]):
                x[i] = self.scratch[self.in_part[i]]
            self._add_border(self.law(spare), t, x, self.pulls)
        self._covary(spare, self.pulls)
        add_multiple(x, splat(-1), self.pulls, p)
        return 0

    cdef int gather(self, bint spare, lanes *gradient) except -1 nogil:
        cdef Py_ssize_t t, i, size, p = self.coarse_size
        for i in range(p):
            self.pulls[i] = -gradient[i]
        self._covary(spare, self.pulls)
        for t in reversed(range(self.part_count)):  # each moves up, into room that is free by then
            self._add_border_t(self.law(spare), t, self.pulls, gradient)
            size = p + self.starts[t + 1] - self.starts[t]
            memset(self.scratch, 0, size * sizeof(lanes))
            for i in range(self.starts[t], self.starts[t + 1]):
                self.scratch[self.in_part[i]] = gradient[i]
            (<CholeskyWhitening> self.part[t]).pull_back_at(spare, self.scratch)
            memcpy(gradient + self.starts[t] + t * p, self.scratch, size * sizeof(lanes))
        return self.coarse.pull_back_at(spare, gradient)

    cdef int defect(self, bint spare, const lanes *z, const lanes *x, lanes *out) except -1 nogil:
        cdef Py_ssize_t n = self.field_size
        self._bend(spare, x)
        out[0] = dot(self.law(spare).residual, self.direction, n)
        out[0] -= 0.5 * dot(self.product, self.direction, n)
        return 0

    cdef int pull_back_with_defect(self, const lanes *z, const lanes *x, double scale,
                                   lanes *gradient) except -1 nogil:
        cdef Py_ssize_t i
        self._bend(False, x)
        for i in range(self.field_size):
            gradient[i] += scale * (self.current.residual[i] - self.product[i])
        return self.gather(False, gradient)

    cdef int _bend(self, bint spare, const lanes *x) except -1 nogil:
        """x less the mean, in `direction`; and in `product`, the gradient of minus the defect's
        quadratic part."""
        cdef CrossedLaw *law = self.law(spare)
        cdef Py_ssize_t t, i, n = self.field_size, p = self.coarse_size
        cdef lanes *centered = self.direction
        cdef lanes *bend = self.product
        cdef lanes *pull
        for i in range(n):
            centered[i] = x[i] - law.mean[i]
            bend[i] = splat(0)
        add_symmetric(&self.across, law.across, centered, bend)
        memset(self.pulls, 0, (self.part_count + 1) * p * sizeof(lanes))
        for t in range(self.part_count):
            pull = self.pulls + (t + 1) * p
            self._add_border(law, t, centered, pull)
            add_multiple(self.pulls, splat(1), pull, p)
        for t in range(self.part_count):
            pull = self.pulls + (t + 1) * p
            add_multiple(pull, splat(-1), self.pulls, p)
            self._covary(spare, pull)
            self._add_border_t(law, t, pull, bend)
        return 0

    cdef int moments(self, lanes *mean, lanes *variance) except -1 nogil:
        """Each part's own model counts the variance of c given the rest once more."""
        cdef Rows A = self.summands.design
        cdef Py_ssize_t t, i
        self.coarse.moments(mean, variance)
        for i in range(A.count):
            variance[i] *= 1.0 - self.part_count
        for t in range(self.part_count):
            (<CholeskyWhitening> self.part[t]).moments(mean, self.row_scratch)
            add_multiple(variance, splat(1), self.row_scratch, A.count)
        for i in range(A.count):
            mean[i] = row_times(&A, i, self.current.mean)
        return 0

    cdef void adopt(self, lane_bits accepted) noexcept nogil:
        cdef Py_ssize_t t
        self.coarse.adopt(accepted)
        for t in range(self.part_count):
            (<CholeskyWhitening> self.part[t]).adopt(accepted)
        if count_set(accepted) == GMRF_LANES:
            self.current, self.spare = self.spare, self.current
        elif count_set(accepted):
            blend(accepted, self.current.rounding, self.spare.rounding, self.law_size)

    cdef lanes near_limit(self) noexcept nogil:
        cdef lanes near = near_most_rounding(self.current.rounding[0])
        cdef Py_ssize_t t
        for t in range(self.part_count):
            near = at_least(near, (<CholeskyWhitening> self.part[t]).near_limit())
        return near

    cdef int _covary(self, bint spare, lanes *v) except -1 nogil:
        """v <- V v."""
        memcpy(self.scratch, v, self.coarse_size * sizeof(lanes))
        self.coarse.pull_back_at(spare, self.scratch)
        return self.coarse.color(spare, self.scratch, v)

    cdef int multiply(self, bint spare, const lanes *x, lanes *out) except -1 nogil:
        cdef const CrossedLaw *law = self.law(spare)
        cdef Py_ssize_t t, i
        for i in range(self.field_size):
            out[i] = law.diagonal[i] * x[i]
        memset(out + self.field_size, 0, (self.n - self.field_size) * sizeof(lanes))
        add_symmetric(&self.within, law.within, x, out)
        add_symmetric(&self.across, law.across, x, out)
        for t in range(self.part_count):
            self._add_border(law, t, x, out)
            self._add_border_t(law, t, x, out)
        return 0

    cdef void _add_border(self, const CrossedLaw *law, Py_ssize_t t, const lanes *x,
                          lanes *out) noexcept nogil:
        """out_c += H_t x_t."""
        cdef const Py_ssize_t *start = self.border.start + t * self.coarse_size
        cdef const int *index = self.border.index
        cdef const lanes *values = law.border
        cdef Py_ssize_t i, k
        cdef lanes total
        for i in range(self.coarse_size):
            total = splat(0)
            for k in range(start[i], start[i + 1]):
                total += values[k] * x[index[k]]
            out[i] += total

    cdef void _add_border_t(self, const CrossedLaw *law, Py_ssize_t t, const lanes *x,
                            lanes *out) noexcept nogil:
        """out_t += H_t' x_c."""
        cdef const Py_ssize_t *start = self.border.start + t * self.coarse_size
        cdef const int *index = self.border.index
        cdef const lanes *values = law.border
        cdef Py_ssize_t i, k
        cdef lanes here
        for i in range(self.coarse_size):
            here = x[i]
            for k in range(start[i], start[i + 1]):
                out[index[k]] += values[k] * here


cdef void add_symmetric(const Rows *upper, const lanes *values, const lanes *x,
                        lanes *out) noexcept nogil:
    """out += (U + U') x, where U has these values on a pattern above the diagonal."""
    cdef const Py_ssize_t *start = upper.start
    cdef const int *index = upper.index
    cdef Py_ssize_t i, k
    cdef lanes total, here
    for i in range(upper.count):
        total, here = splat(0), x[i]
        for k in range(start[i], start[i + 1]):
            total += values[k] * x[index[k]]
            out[index[k]] += values[k] * here
        out[i] += total
