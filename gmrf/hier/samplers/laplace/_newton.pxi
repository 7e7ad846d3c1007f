# The Laplace approximation of the field given theta: the stand-ins match the log-likelihood's slope
# and curvature at the conditional mode.

cdef class Newton(Variational):
    cdef CholeskyWhitening factored  # the whitening, which must be this one
    cdef ConstrainedFactors factors
    cdef Generator generator
    cdef lanes *z
    cdef lanes *x

    def __init__(self, data, nodes, masses, state):
        Variational.__init__(self, data, nodes, masses)
        self.factored = self.whitening
        self.factors = self.factored.factors
        seed_generator(&self.generator, state)
        self.z = allocate(2 * self.n, self.owner)
        self.x = self.z + self.n

    def newton(self, settings, w, b, double step):
        """The log joint density at the mean under these stand-ins, and the stand-ins that match
        there. The curvature is a difference of slopes, `step` to either side."""
        height = self.log_marginal(settings, w, b)[None]
        next_w, next_b = np.zeros_like(w), np.zeros_like(b)
        cdef lanes *total = vectors(height)
        cdef lanes *above = vectors(next_w)
        cdef lanes *below = vectors(next_b)
        cdef const Gaussian *g = &self.factors.current
        cdef StandIns *s = &self.stand_ins
        cdef lanes *eta = self.rows.eta
        cdef Py_ssize_t i
        cdef lanes e, curvature
        with nogil:
            self.factored.to_predictor(g.mean, eta)
            for i in range(self.m):
                e = s.offset[i] + eta[i]
                self.middle[i], eta[i] = e, e
                total[0] -= e * (s.b[i] - 0.5 * s.w[i] * e)
            total[0] += self.rows.log_likelihood(s, self.scratch, True) - g.volume[0]
            for i in range(self.m):
                eta[i] = self.middle[i] + step
            self.rows.log_likelihood(s, above, False)
            for i in range(self.m):
                eta[i] = self.middle[i] - step
            self.rows.log_likelihood(s, below, False)
            for i in range(self.m):
                curvature = at_least((below[i] - above[i]) * (0.5 / step), splat(self.least))
                below[i] = 0.5 * (below[i] + above[i]) + curvature * self.middle[i]
                above[i] = curvature
        return height[0], next_w, next_b

    def volume(self):
        """Minus half the log-determinant of the last approximation's precision."""
        out = np.empty((1, GMRF_LANES))
        vectors(out)[0] = self.factors.current.volume[0]
        return out[0]

    def draw(self, Recorder recorder):
        """Fill the recorder from the last approximation, in pairs either side of its mean."""
        cdef const Gaussian *g = &self.factors.current
        cdef lanes *mean = self.factors.scratch
        cdef Py_ssize_t t, i
        with nogil:
            for t in range(recorder.values.shape[1]):
                if t % 2 == 0:
                    fill_normal(&self.generator, self.z, self.n)
                    self.factors.color(g, self.z, self.x)
                    if t == 0:
                        memcpy(mean, g.mean, self.n * sizeof(lanes))
                        self.factors.solve(g, mean, True)
                else:
                    for i in range(self.n):
                        self.x[i] = 2 * mean[i] - self.x[i]
                recorder.write(self.stand_ins.setting, self.x)
                spend(self.whitening.pulse, self.whitening.work + 50.0)
