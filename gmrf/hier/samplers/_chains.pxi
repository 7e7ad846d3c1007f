# The whitened block sampler, one chain a lane.
#
# With x = x(theta, z) as in _approximation.pxi, the posterior of (theta, z) is proportional to
#     prior(theta) mass(theta) N(z; 0, I) exp r(x),
# where r is the log-likelihood less the stand-ins. The stand-ins depend on theta alone, so the
# chain is exact however poor they are. A comparison with NaN is false: a rejection.

cdef struct Point:  # one allocation, in this order
    lanes *z
    lanes *x
    lanes *r


cdef class Chains(Approximation):
    cdef Generator generator
    cdef Point here, there
    cdef lanes *momentum
    cdef lanes *gradient
    cdef lanes *slope             # dr / d eta
    cdef const double *stand_ins  # by observation and anchor: w, b
    cdef Py_ssize_t point_size, anchors_at, anchor_count, theta_at, theta_count
    cdef object check, stand_in_table
    # The target is q(theta) N(z) weight^heat, with q the independence proposal. At heat 1 that is
    # the posterior. Restart after a change.
    cdef public double heat

    def __init__(self, problem, anchors, state, check):
        """`state` seeds the lanes. `check` is called now and then, and may raise."""
        Approximation.__init__(self, problem, anchors + (anchors > 0))
        seed_generator(&self.generator, state)
        self.check, self.heat = check, 1
        self.panels.pulse.check = <PyObject *> check
        layout = problem.layout
        self.theta_at, self.theta_count = layout.theta.start, layout.theta.stop - layout.theta.start
        self.anchors_at, self.anchor_count = layout.size, anchors
        self.point_size = 2 * self.n + 1
        self._allocate_point(&self.here)
        self._allocate_point(&self.there)
        self.momentum = allocate(2 * self.n, self.owner)
        self.gradient = self.momentum + self.n
        self.slope = allocate(self.m, self.owner)
        fill_normal(&self.generator, self.here.z, self.n)

    cdef int _allocate_point(self, Point *point) except -1:
        point.z = allocate(self.point_size, self.owner)
        point.x = point.z + self.n
        point.r = point.x + self.n
        return 0

    def restart(self, settings, stand_ins, double shrink):
        """Move to settings[0] under new stand-ins, at shrink * z. Return the log densities."""
        if stand_ins.shape != (self.m, self.anchor_count, 2):
            raise ValueError("the stand-ins do not match the problem's layout")
        self.stand_in_table = stand_ins.ravel()
        self.stand_ins = doubles(self.stand_in_table)
        cdef const lanes *setting = self._settings(settings)
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.n):
                self.here.z[i] *= shrink
            self._approximate(&self.current, setting)
            self._place(&self.current, self.here.z, &self.here, True)
        out = np.empty((1, GMRF_LANES))
        vectors(out)[0] = self.current.setting[0] + self.current.log_mass[0] + self.here.r[0]
        return out[0]

    def theta(self):
        """The current hyperparameters, with shape (k, lanes)."""
        out = np.empty((self.theta_count, GMRF_LANES))
        memcpy(vectors(out), self.current.setting + self.theta_at, self.theta_count * sizeof(lanes))
        return out

    def position(self):
        """With theta, all that the next sweep depends on: the generator's state, and z."""
        z = np.empty((self.n, GMRF_LANES))
        memcpy(vectors(z), self.here.z, z.nbytes)
        return generator_state(&self.generator), z

    def restore(self, state, z):
        """Take up a position. Restart afterwards."""
        if z.shape != (self.n, GMRF_LANES):
            raise ValueError("the position does not match the problem's layout")
        seed_generator(&self.generator, state)
        memcpy(self.here.z, vectors(z), z.nbytes)

    def advance(self, settings, Py_ssize_t local, int steps, double tangent, Recorder recorder):
        """One sweep for each proposed setting: a move of theta, then one of z.

        The first `local` proposals are symmetric about the current theta; the rest are
        independent of it. z takes `steps` steps, each of an angle near 4 arctan(tangent).

        Returns, by lane, the summed acceptance probabilities of the local, independent and z
        moves, and the number of sweeps spent close to the limit that rounding sets. A further row
        for each sweep has its log weight.
        """
        cdef const lanes *setting = self._settings(settings)
        cdef Py_ssize_t t, count = len(settings)
        out = np.zeros((4 + count, GMRF_LANES))
        cdef lanes *accepted = vectors(out)
        cdef lanes chance
        with nogil:
            for t in range(count):
                if self.theta_count:
                    self._move_theta(setting + t * self.setting_size, t < local, &chance)
                    accepted[0 if t < local else 1] += chance
                if self.m:
                    self._move_field(steps, tangent, &chance)
                    accepted[2] += chance
                accepted[3] += self.near_limit()
                accepted[4 + t] = self._weigh(&self.current, &self.here)
                if recorder.due():
                    if self.m == 0:  # r = 0: given theta, a fresh z is an exact draw
                        fill_normal(&self.generator, self.here.z, self.n)
                        self._place(&self.current, self.here.z, &self.here, False)
                    recorder.write(self.current.setting + self.theta_at, self.here.x)
                spend(&self.panels.pulse, self.panels.size + 50.0)
        return out

    def weigh(self, settings):
        """The log weight at each setting and a fresh z. The chains stay where they are."""
        cdef const lanes *setting = self._settings(settings)
        cdef Py_ssize_t t, count = len(settings)
        out = np.zeros((count, GMRF_LANES))
        cdef lanes *weights = vectors(out)
        with nogil:
            for t in range(count):
                self._approximate(&self.spare, setting + t * self.setting_size)
                fill_normal(&self.generator, self.there.z, self.n)
                self._place(&self.spare, self.there.z, &self.there, True)
                weights[t] = self._weigh(&self.spare, &self.there)
        return out

    cdef inline lanes _weigh(self, const Gaussian *g, const Point *point) noexcept nogil:
        return g.setting[0] + g.log_mass[0] - g.setting[1] + point.r[0] * (1 / self.heat)

    cdef int _approximate(self, Gaussian *g, const lanes *setting) except -1 nogil:
        # The stand-ins at theta are a weighted sum of those fitted at the anchors. A weight may be
        # negative, so w is kept above a share of its value at the first anchor. That share follows
        # the weights.
        cdef const lanes *weight = setting + self.anchors_at
        cdef const double *fitted = self.stand_ins
        cdef Py_ssize_t i, a, count = self.anchor_count
        cdef lanes w, b
        memcpy(g.setting, setting, self.setting_size * sizeof(lanes))
        for i in range(self.m):
            w, b = splat(0), splat(0)
            for a in range(count):
                w += weight[a] * fitted[2 * a]
                b += weight[a] * fitted[2 * a + 1]
            g.w[i], g.b[i] = at_least(w, weight[count] * fitted[0]), b
            fitted += 2 * count
        return self._fit(g)

    cdef int _place(self, const Gaussian *g, const lanes *z, Point *point,
                    bint total) except -1 nogil:
        """The field x(theta, z), and r if `total` is set, or else its slope."""
        cdef Py_ssize_t i
        cdef Rows A = self.design
        cdef lanes *x = point.x
        cdef lanes *eta = self.eta
        cdef lanes *slope = self.slope
        cdef const lanes *w = g.w
        cdef const lanes *b = g.b
        cdef lanes t, r, heat = splat(self.heat)
        self.color(g, z, x)
        if self.m == 0:
            return 0
        for i in range(self.m):
            eta[i] = g.offset[i] + row_times(&A, i, x)
        r = self._log_likelihood(g, slope, total)
        if total:
            t = splat(0)
            for i in range(self.m):
                t += eta[i] * (b[i] - 0.5 * w[i] * eta[i])
            point.r[0] = self.heat * (r - t)
        else:
            for i in range(self.m):
                slope[i] = heat * (slope[i] - b[i] + w[i] * eta[i])
        return 0

    cdef int _differentiate(self, const Gaussian *g) except -1 nogil:
        """dr / dz: the transpose of the map in _place."""
        cdef Py_ssize_t n = self.n, j, k
        cdef Rows At = self.design_t
        cdef lanes *out = self.gradient
        for j in range(n):
            out[j] = row_times(&At, j, self.slope)
        self.solve(g, out, False)
        for k in range(self.constraints.count):
            self.loadings[k] = dot(g.U + k * n, out, n) - dot(g.C + k * n, out, n)
        for k in range(self.constraints.count):
            add_multiple(out, self.loadings[k], g.C + k * n, n)
        return 0

    cdef lane_bits _accept(self, lanes log_ratio, lanes *chance) noexcept nogil:
        chance[0] = chance_of(log_ratio)
        return less(uniform(&self.generator), chance[0])

    cdef int _move_theta(self, const lanes *setting, bint local, lanes *chance) except -1 nogil:
        """Metropolis-Hastings with z held."""
        cdef Gaussian old = self.current, new = self.spare
        self._approximate(&new, setting)
        cdef lanes log_ratio = (new.setting[0] - old.setting[0]) + (new.log_mass[0] - old.log_mass[0])
        cdef lanes proposal = new.setting[1] - old.setting[1]
        if not local:
            log_ratio = self.heat * (log_ratio - proposal)
        elif self.heat < 1:
            log_ratio = self.heat * (log_ratio - proposal) + proposal
        if self.m:
            self._place(&new, self.here.z, &self.there, True)
            log_ratio += self.there.r[0] - self.here.r[0]
        cdef lane_bits accepted = self._accept(log_ratio, chance)
        self.adopt(accepted, self.gaussian_size)
        if self.m:
            blend(accepted, self.here.x, self.there.x, self.point_size - self.n)
        return 0

    cdef int _move_field(self, int steps, double tangent, lanes *chance) except -1 nogil:
        """Hamiltonian Monte Carlo with theta held (Shahbaba et al., 2014; Casas et al., 2022).

        A step rotates (z, p) by half its angle, kicks p by 2 sin(angle / 2) dr/dz, and rotates
        again. It is reversible and keeps volume, and it is exact where r is linear.
        """
        cdef Py_ssize_t n = self.n, i
        cdef int step
        cdef lanes *p = self.momentum
        cdef lanes *z = self.there.z
        cdef const lanes *start = self.here.z
        cdef const lanes *force = self.gradient
        # One trajectory in 40 takes far shorter steps, which frees a chain from a stiff corner.
        cdef lanes u = uniform(&self.generator)
        cdef lanes t = tangent * choose(less(u, splat(0.025)), 1600 * u * u, 0.9 + 0.2 * u)
        cdef lanes cosine = (1 - t * t) / (1 + t * t), sine = t * (1 + cosine)
        cdef lanes c, s, a, q, kick = 2 * sine
        fill_normal(&self.generator, p, n)
        cdef lanes energy = 0.5 * (dot(start, start, n) + dot(p, p, n)) - self.here.r[0]
        for i in range(n):
            a, q = start[i], p[i]
            z[i], p[i] = cosine * a + sine * q, cosine * q - sine * a
        for step in range(steps):
            self._place(&self.current, z, &self.there, False)
            self._differentiate(&self.current)
            c, s = cosine, sine
            if step < steps - 1:  # two half rotations in one
                c, s = 1 - 2 * sine * sine, 2 * sine * cosine
            for i in range(n):
                a, q = z[i], p[i] + kick * force[i]
                z[i], p[i] = c * a + s * q, c * q - s * a
            spend(&self.panels.pulse, 2.0 * self.panels.size + 20.0 * self.m)
        self._place(&self.current, z, &self.there, True)
        energy -= 0.5 * (dot(z, z, n) + dot(p, p, n)) - self.there.r[0]
        blend(self._accept(energy, chance), self.here.z, z, self.point_size)
        return 0
