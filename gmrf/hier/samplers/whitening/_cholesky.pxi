# Whitening by the Cholesky factor of the whole precision.

cdef class CholeskyWhitening(Whitening):
    cdef ConstrainedFactors factors
    cdef Summands summands
    cdef const lanes *weights  # of the offsets, in the current law's setting

    def __init__(self, plan, layout):
        Whitening.__init__(self, plan)
        self.factors = ConstrainedFactors(plan.pattern, plan.constraints, plan.pins)
        self.pulse = &self.factors.panels.pulse
        self.work = self.factors.panels.size
        read_summands(&self.summands, plan, layout, self.owner)
        if plan.weight_of is not None:
            self.summands.weight_of = ints(plan.weight_of)

    cdef Gaussian *law(self, bint spare) noexcept nogil:
        return &self.factors.spare if spare else &self.factors.current

    cdef int fit(self, bint spare, const StandIns *s, lanes *log_mass) except -1 nogil:
        cdef Gaussian *g = self.law(spare)
        cdef lanes constant = assemble(&self.summands, s, g.L)
        if not spare:
            self.weights = s.setting + self.summands.offsets_at
        self.factors.factor(g)
        self.factors.center(g, constant)
        log_mass[0] = g.log_mass[0]
        return spend(self.pulse, 4.0 * self.summands.design.start[self.summands.design.count])

    cdef int sum_rows(self, const StandIns *s) except -1:
        return keep_row_sums(&self.summands, s, self.owner)

    cdef int fit_centered(self, bint spare, const StandIns *s, lanes *volume) except -1 nogil:
        """As `fit`, with a mean of zero. `volume` is half the covariance's log-determinant."""
        cdef Gaussian *g = self.law(spare)
        assemble(&self.summands, s, g.L)
        memset(g.mean, 0, self.n * sizeof(lanes))
        self.factors.factor(g)
        self.factors.center(g, splat(0))
        volume[0] = g.log_mass[0]
        return 0

    cdef int color(self, bint spare, const lanes *z, lanes *x) except -1 nogil:
        return self.factors.color(self.law(spare), z, x)

    cdef int pull_back(self, lanes *gradient) except -1 nogil:
        return self.pull_back_at(False, gradient)

    cdef int pull_back_at(self, bint spare, lanes *gradient) except -1 nogil:
        return self.factors.pull_back(self.law(spare), gradient)

    cdef void adopt(self, lane_bits accepted) noexcept nogil:
        self.factors.adopt(accepted)

    cdef lanes near_limit(self) noexcept nogil:
        return self.factors.near_limit()

    cdef int moments(self, lanes *mean, lanes *variance) except -1 nogil:
        cdef const Gaussian *g = &self.factors.current
        cdef Rows A = self.summands.design
        cdef const int *slot = self.summands.pair_slots
        cdef const int *weight_of = self.summands.weight_of
        cdef lanes *S = self.factors.spare.L
        cdef lanes total, own
        cdef Py_ssize_t i, k, p, q, constraints = self.factors.constraints.count
        self.factors.invert(g, S)
        for i in range(A.count):
            variance[i] = splat(0)
            for p in range(A.start[i], A.start[i + 1]):
                own = entry(&A, p, weight_of, self.weights)
                total = -0.5 * own * S[slot[0]]
                for q in range(p, A.start[i + 1]):
                    total += entry(&A, q, weight_of, self.weights) * S[slot[0]]
                    slot += 1
                variance[i] += 2 * own * total
        for k in range(2 * constraints):  # the columns of C, then those of U
            self.to_predictor(g.C + k * self.n, mean)
            for i in range(A.count):
                variance[i] += (-1.0 if k < constraints else 1.0) * mean[i] * mean[i]
        return self.to_predictor(g.mean, mean)

    cdef int to_predictor(self, const lanes *v, lanes *eta) except -1 nogil:
        """From whitened coordinates, as those of a Gaussian's mean are."""
        cdef Rows A = self.summands.design
        cdef Py_ssize_t i, p
        cdef lanes *x = self.factors.scratch
        memcpy(x, v, self.n * sizeof(lanes))
        self.factors.solve(&self.factors.current, x, True)
        for i in range(A.count):
            eta[i] = splat(0)
            for p in range(A.start[i], A.start[i + 1]):
                eta[i] += entry(&A, p, self.summands.weight_of, self.weights) * x[A.index[p]]
        return 0
