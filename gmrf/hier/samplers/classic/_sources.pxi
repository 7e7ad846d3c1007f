# Runs of rows with one law. As a step, a source draws its auxiliary variables given eta, and
# leaves each row's weight and target. Likelihood.auxiliaries names these classes.

cdef class Source(Step):
    """Rows without auxiliary variables, which a block must approximate."""
    cdef Observations data
    cdef LogLikelihood likelihood
    cdef Py_ssize_t start, parameters_at
    cdef lanes *eta
    cdef lanes *weight
    cdef lanes *target
    cdef lanes *spare  # scratch, by row

    def __init__(self, State state, plan):
        Step.__init__(self, state, plan)
        self.start, self.parameters_at = plan.start, plan.parameters.start
        self.data = read_observations(plan, len(plan.parameters))
        self.data.parameters = state.setting + self.parameters_at
        if plan.kernel:
            self.likelihood = find_likelihood(plan.kernel)
        self.eta = state.eta + self.start
        self.weight, self.target = state.weight + self.start, state.target + self.start
        self.spare = allocate(self.data.count, self.owner)
        cdef Py_ssize_t i
        for i in range(self.data.count):
            self.weight[i], self.target[i] = splat(self.data.trials[i]), splat(self.data.y[i])

    cdef lanes log_density(self, const lanes *setting, const lanes *eta) noexcept nogil:
        """With the auxiliary variables integrated out, and without the power of a precision."""
        cdef Observations data = self.data
        data.parameters = setting + self.parameters_at
        return self.likelihood(&data, eta, self.spare, True)


cdef class NormalNoise(Source):
    cdef lanes log_density(self, const lanes *setting, const lanes *eta) noexcept nogil:
        cdef lanes total = splat(0), r
        cdef Py_ssize_t i
        for i in range(self.data.count):
            r = eta[i] - self.data.y[i]
            total += self.data.trials[i] * r * r
        return -0.5 * setting[self.parameters_at] * total


cdef class StudentNoise(Source):
    """Given a standardized residual e, a row's precision is Gamma((df + 1) / 2, (df + e^2) / 2)."""

    cdef lanes log_density(self, const lanes *setting, const lanes *eta) noexcept nogil:
        cdef Observations data = self.data
        data.parameters = setting + self.parameters_at
        return student_t(&data, eta, self.spare, True) - 0.5 * data.count * vlog(data.parameters[0])

    cdef int run(self) except -1 nogil:
        cdef lanes precision = self.data.parameters[0], df = self.data.parameters[1], r
        cdef const double *size = self.data.trials
        cdef Py_ssize_t i
        self.state.predict()
        fill_gamma(&self.state.generator, 0.5 * (df + 1), self.weight, self.data.count)
        for i in range(self.data.count):
            r = self.eta[i] - self.data.y[i]
            self.weight[i] *= splat(2 * size[i]) / (df + size[i] * precision * r * r)
        return 0


cdef class LaplaceNoise(Source):
    cdef lanes log_density(self, const lanes *setting, const lanes *eta) noexcept nogil:
        cdef lanes total = splat(0)
        cdef Py_ssize_t i
        for i in range(self.data.count):
            total += vsqrt(splat(self.data.trials[i])) * vabs(eta[i] - self.data.y[i])
        return -vsqrt(setting[self.parameters_at]) * total

    cdef int run(self) except -1 nogil:
        cdef lanes precision = self.data.parameters[0]
        cdef const double *size = self.data.trials
        cdef Py_ssize_t i, count = self.data.count
        self.state.predict()
        for i in range(count):
            self.spare[i] = vsqrt(size[i] * precision) * (self.eta[i] - self.data.y[i])
        fill_laplace_precision(&self.state.generator, self.spare, self.weight, count)
        for i in range(count):
            self.weight[i] *= size[i]
        return 0


cdef class PolyaGamma(Source):
    """Logistic rows (Polson, Scott and Windle, 2013). Among several categories, one's log odds
    are its eta less the log of the others' summed odds."""
    cdef Py_ssize_t predictors
    cdef lanes *others
    cdef lanes *log_odds

    def __init__(self, State state, plan):
        Source.__init__(self, state, plan)
        self.predictors = plan.predictors
        self.others = allocate(2 * self.data.count, self.owner)
        self.log_odds = self.others + self.data.count

    cdef void _find_odds(self, const lanes *eta) noexcept nogil:
        cdef Py_ssize_t i, k, m = self.data.count
        cdef const lanes *every = self.state.eta
        cdef lanes top, total
        for i in range(m if self.predictors > 1 else 0):
            top = splat(0)
            for k in range(self.predictors):
                if k * m != self.start:
                    top = at_least(every[k * m + i], top)
            total = vexp(-top)
            for k in range(self.predictors):
                if k * m != self.start:
                    total += vexp(every[k * m + i] - top)
            self.others[i] = top + vlog(total)
        for i in range(m):
            self.log_odds[i] = eta[i] - self.others[i]

    cdef lanes log_density(self, const lanes *setting, const lanes *eta) noexcept nogil:
        self._find_odds(eta)
        return self.likelihood(&self.data, self.log_odds, self.spare, True)

    cdef int run(self) except -1 nogil:
        cdef const double *n = self.data.trials
        cdef Py_ssize_t i
        self.state.predict()
        self._find_odds(self.eta)
        fill_polya_gamma(&self.state.generator, n, self.log_odds, self.weight, self.data.count,
                         &self.state.pulse)
        for i in range(self.data.count):
            self.target[i] = self.others[i] + splat(self.data.y[i] - 0.5 * n[i]) / self.weight[i]
        return 0


cdef enum:
    BATCH = REJECTION_BLOCK  # trials at a time

cdef class Latents(Source):
    """Each trial has a value eta + e, which its outcome confines to an interval. e is normal
    (Albert and Chib, 1993), or logistic with a Kolmogorov scale (Holmes and Held, 2006)."""
    cdef bint logistic, ordinal
    cdef lanes *low
    cdef lanes *high
    cdef Py_ssize_t row[BATCH]
    cdef double side[BATCH]

    def __init__(self, State state, plan):
        Source.__init__(self, state, plan)
        self.logistic, self.ordinal = "logit" in plan.kernel, "ordinal" in plan.kernel
        self.low = allocate(2 * BATCH, self.owner)
        self.high = self.low + BATCH

    cdef int run(self) except -1 nogil:
        cdef lanes cuts[MOST_CATEGORIES + 1]
        cdef const double *y = self.data.y
        cdef const double *n = self.data.trials
        cdef lanes *eta = self.eta
        cdef Py_ssize_t i, t, count = self.data.count, held = 0
        cdef double side
        self.state.predict()
        find_cuts(&self.data, cuts)
        memset(self.target, 0, count * sizeof(lanes))
        if self.logistic:
            memset(self.weight, 0, count * sizeof(lanes))
        for i in range(count):
            for t in range(<Py_ssize_t> n[i]):
                if self.ordinal:
                    side = 1
                    self.low[held] = cuts[<Py_ssize_t> y[i]] - eta[i]
                    self.high[held] = cuts[<Py_ssize_t> y[i] + 1] - eta[i]
                else:  # a failure is a success with the signs changed
                    side = 2 * (t < y[i]) - 1
                    self.low[held] = -side * eta[i]
                self.row[held], self.side[held] = i, side
                held += 1
                if held == BATCH:
                    self._draw(held)
                    held = 0
        self._draw(held)
        for i in range(count):
            self.target[i] = eta[i] + self.target[i] / self.weight[i]
        return 0

    cdef int _draw(self, Py_ssize_t held) except -1 nogil:
        cdef Generator *generator = &self.state.generator
        cdef lanes *e = self.low
        cdef lanes *high = self.high if self.ordinal else NULL
        cdef lanes *target = self.target
        cdef Py_ssize_t t
        if self.logistic:
            fill_truncated_logistic(generator, e, high, e, held)
            fill_logistic_precision(generator, e, self.high, held)
            for t in range(held):
                self.weight[self.row[t]] += self.high[t]
                e[t] *= self.high[t]
        elif self.ordinal:
            fill_truncated_normal(generator, e, high, e, held)
        else:
            e = self.high
            fill_normal_above(generator, self.low, e, held)
        for t in range(held):
            target[self.row[t]] += self.side[t] * e[t]
        return spend(&self.state.pulse, 100.0 * held)
