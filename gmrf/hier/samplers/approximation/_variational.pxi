# Fitting the stand-ins. The Gaussian closest to the field's conditional posterior has
# w = E[-l''] and b = E[l'] + w E[eta] under itself (Opper and Archambeau, 2009).

cdef class Variational:
    cdef RowModel rows
    cdef Whitening whitening
    cdef StandIns stand_ins
    cdef Py_ssize_t n, m
    cdef list owner
    cdef lanes *middle
    cdef lanes *spread
    cdef lanes *scratch  # twice by row
    cdef Rule rule
    cdef double least  # curvature
    cdef double narrowest

    def __init__(self, data, nodes, masses):
        """`nodes` and `masses` are a quadrature rule for the standard normal."""
        if "category_pairs" in data.kernels:  # which is then the only one
            nodes, masses = _product_rule(nodes, masses, _free_runs(data.parts[0].rows.runs))
        self.owner = [nodes, masses]
        self.rows = RowModel(data, data.layout.size)
        self.whitening = data.whitening.kernel(data.layout)
        self.n, self.m = self.whitening.n, self.rows.m
        self.stand_ins = allocate_stand_ins(data.layout.size, self.m, self.owner)
        self.rule = Rule(len(masses), doubles(nodes), doubles(masses))
        self.least = 1e-12 / max(data.units)**2
        self.narrowest = 1e-12 * min(data.units)**2
        self.middle = allocate(4 * self.m, self.owner)
        self.spread, self.scratch = self.middle + self.m, self.middle + 2 * self.m

    def log_marginal(self, settings, w, b):
        """The log posterior of settings[0] if the stand-ins, of shape (m, lanes), were exact."""
        cdef StandIns *s = &self.stand_ins
        cdef lanes log_mass
        self.rows.take_setting(s, self.rows.read(settings))
        memcpy(s.w, vectors(w), self.m * sizeof(lanes))
        memcpy(s.b, vectors(b), self.m * sizeof(lanes))
        with nogil:
            self.whitening.fit(False, s, &log_mass)
        out = np.empty((1, GMRF_LANES))
        vectors(out)[0] = s.setting[0] + log_mass
        return out[0]

    def improve(self, settings, w, b, bint held=False):
        """The evidence lower bound under these stand-ins, and the next w and b. If w is `held`,
        only the mean improves."""
        bound = self.log_marginal(settings, w, b)[None]
        next_w, next_b = np.zeros_like(w), np.zeros_like(b)
        cdef lanes *total = vectors(bound)
        cdef lanes *curvature = vectors(next_w)
        cdef lanes *pull = vectors(next_b)
        with nogil:
            self._moments()
            total[0] += self._touch(curvature, pull, held)
            total[0] -= self._stood_in(self.stand_ins.w, self.stand_ins.b)
        return bound[0], next_w, next_b

    def moments(self, settings, w, b):
        """The mean and sd of eta under these stand-ins, with shape (2, m, lanes)."""
        self.log_marginal(settings, w, b)
        out = np.empty((2 * self.m, GMRF_LANES))
        with nogil:
            self._moments()
        memcpy(vectors(out), self.middle, out.nbytes)
        return out.reshape(2, self.m, GMRF_LANES)

    def bound_near(self, settings, mean, sd):
        """The best bound, to second order, if eta's best law is near this one. The stand-ins touch
        the likelihood there, so the field may follow without another selected inversion."""
        w, b, gap = np.zeros_like(mean), np.zeros_like(mean), np.empty((1, GMRF_LANES))
        cdef lanes *curvature = vectors(w)
        cdef lanes *pull = vectors(b)
        cdef lanes total
        self.rows.take_setting(&self.stand_ins, self.rows.read(settings))
        memcpy(self.middle, vectors(mean), self.m * sizeof(lanes))
        memcpy(self.spread, vectors(sd), self.m * sizeof(lanes))
        with nogil:
            total = self._touch(curvature, pull, False)
            total -= self._stood_in(curvature, pull)
        vectors(gap)[0] = total
        return gap[0] + self.log_marginal(settings, w, b)

    cdef lanes _touch(self, lanes *w, lanes *b, bint held) noexcept nogil:
        """Return E[l] at the present moments, and write over zeros the stand-ins that they imply."""
        cdef lanes total = splat(0)
        cdef Py_ssize_t i, k
        for k in range(self.rows.response_count):
            i = (<ResponseModel> self.rows.response[k]).first
            total += (<ResponseModel> self.rows.response[k]).expect(
                self.stand_ins.setting, &self.rule, self.middle + i, self.spread + i, b + i, w + i,
                self.scratch)
        for i in range(self.m):
            w[i] = self.stand_ins.w[i] if held else at_least(w[i], splat(self.least))
            b[i] += w[i] * self.middle[i]
        return total

    cdef lanes _stood_in(self, const lanes *w, const lanes *b) noexcept nogil:
        """The mean of these stand-ins' sum, at the present moments."""
        cdef lanes total = splat(0), e, sd
        cdef Py_ssize_t i
        for i in range(self.m):
            e, sd = self.middle[i], self.spread[i]
            total += b[i] * e - 0.5 * w[i] * (e * e + sd * sd)
        return total

    cdef int _moments(self) except -1 nogil:
        """The mean and standard deviation of each linear predictor."""
        cdef Py_ssize_t i
        self.whitening.moments(self.middle, self.spread)
        for i in range(self.m):
            self.middle[i] += self.stand_ins.offset[i]
            self.spread[i] = vsqrt(at_least(self.spread[i], splat(self.narrowest)))
        return 0


def _product_rule(nodes, masses, dimension):
    """For several standard normals, without the points of least mass. Nodes come flat."""
    index = np.indices([len(nodes)] * dimension).reshape(dimension, -1).T
    nodes, masses = nodes[index], masses[index].prod(axis=1)
    kept = masses > 0.005 * masses.max()
    nodes, masses = nodes[kept], masses[kept] / masses[kept].sum()
    return (nodes / np.sqrt(masses @ nodes**2)).ravel(), masses
