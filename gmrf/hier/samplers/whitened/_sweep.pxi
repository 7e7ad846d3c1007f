# The whitened block sampler, one chain a lane.
#
# With x = x(theta, z) from a whitening, the posterior of (theta, z) is proportional to
#     prior(theta) mass(theta) N(z; 0, I) exp(r(x) + d(x)),
# where r is the log-likelihood less the stand-ins, and d is the whitening's defect. The stand-ins
# and the whitening depend on theta alone, so the chain is exact however poor they are.
# A comparison with NaN is false: a rejection.

cdef double SWEEP_TOLERANCE = 1e-2  # of an iterative mean, which need not be smooth in theta here

cdef struct Point:  # one allocation, in this order
    lanes *z
    lanes *x
    lanes *r  # with the defect


cdef class Sweep:
    cdef RowModel rows
    cdef Whitening whitening
    cdef StandIns current, spare  # a setting here ends with the whitening's log mass
    cdef bint frozen  # the rows' stand-ins and offsets, which are then the same at every theta
    cdef bint exact  # the whitening, so that d = 0
    cdef bint moves_field  # or else r + d = 0, and a fresh z is an exact draw given theta
    cdef Py_ssize_t n, m, setting_size
    cdef list owner
    cdef Generator generator
    cdef Point here, there
    cdef lanes *log_ratio  # of the last move of theta
    cdef lanes *momentum
    cdef lanes *gradient
    cdef const double *stand_ins  # by observation and anchor: w, b
    cdef Py_ssize_t point_size, anchors_at, anchor_count, theta_at, theta_count
    cdef object check, stand_in_table
    # The target is q(theta) N(z) weight^inverse_temperature, with q the independence proposal.
    # At 1 that is the posterior. Restart after a change.
    cdef public double inverse_temperature

    def __init__(self, data, stand_ins, state):
        """`stand_ins` are as in `restart`: frozen ones are a table of w, b and offset by row, and
        others have the shape (row, anchor, 2). `state` seeds the lanes."""
        layout = data.layout
        self.owner = []
        self.frozen = stand_ins.ndim == 2
        anchors = 0 if self.frozen else stand_ins.shape[1]
        self.setting_size = layout.size + (anchors + 1 + len(data.parts) if anchors else 0)
        self.rows = RowModel(data, self.setting_size)
        if data.bent is None:
            self.whitening = data.whitening.kernel(layout)
        else:
            self.whitening = ShearedWhitening(data.whitening, layout, data.bent)
        self.whitening.tolerance = SWEEP_TOLERANCE
        self.n, self.m = self.whitening.n, self.rows.m
        self.exact = data.whitening.exact and data.bent is None
        self.moves_field = data.moves_field
        self.current = self.spare = allocate_stand_ins(self.setting_size + 1, self.m, self.owner)
        if self.frozen:
            self.spare.setting = allocate(self.setting_size + 1, self.owner)
        else:
            self.spare = allocate_stand_ins(self.setting_size + 1, self.m, self.owner)
        seed_generator(&self.generator, state)
        self.inverse_temperature = 1
        self.theta_at, self.theta_count = layout.theta.start, layout.theta.stop - layout.theta.start
        self.anchors_at, self.anchor_count = layout.size, anchors
        self.point_size = 2 * self.n + 1
        self._allocate_point(&self.here)
        self._allocate_point(&self.there)
        self.log_ratio = allocate(1, self.owner)
        self.momentum = allocate(2 * self.n, self.owner)
        self.gradient = self.momentum + self.n
        fill_normal(&self.generator, self.here.z, self.n)

    def watch(self, check):
        """`check` is called now and then, and may raise."""
        self.check = check
        self.whitening.pulse.check = <PyObject *> check

    cdef int _allocate_point(self, Point *point) except -1:
        point.z = allocate(self.point_size, self.owner)
        point.x = point.z + self.n
        point.r = point.x + self.n
        return 0

    def restart(self, settings, stand_ins, double shrink):
        """Move to settings[0] under new stand-ins, at shrink * z. Return the log densities."""
        cdef const lanes *setting = self.rows.read(settings)
        cdef Py_ssize_t i
        if stand_ins is not self.stand_in_table:
            self._take(stand_ins)
        with nogil:
            for i in range(self.n):
                self.here.z[i] *= shrink
            self._approximate(False, setting)
            self._place(False, self.here.z, &self.here)
        out = np.empty((1, GMRF_LANES))
        vectors(out)[0] = self.current.setting[0] + self.current.setting[self.setting_size] + self.here.r[0]
        return out[0]

    cdef int _take(self, stand_ins) except -1:
        shape = [self.m, 3] if self.frozen else [self.m, self.anchor_count, 2]
        if list(stand_ins.shape) != shape or not stand_ins.flags.c_contiguous:
            raise ValueError("the stand-ins do not match the layout")
        self.stand_in_table, self.stand_ins = stand_ins, doubles(stand_ins.ravel())
        if self.frozen:
            self.rows.frozen = self.stand_ins
            freeze_rows(self.stand_ins, self.m, &self.current)
            self.whitening.sum_rows(&self.current)
        return 0

    def theta(self):
        """The current hyperparameters, with shape (k, lanes)."""
        out = np.empty((self.theta_count, GMRF_LANES))
        memcpy(vectors(out), self.current.setting + self.theta_at, self.theta_count * sizeof(lanes))
        return out

    def last_log_ratio(self):
        """By which the last move of theta was accepted or not."""
        out = np.empty((1, GMRF_LANES))
        vectors(out)[0] = self.log_ratio[0]
        return out[0]

    def position(self):
        """With theta, all that the next sweep depends on: the generator's state, and z."""
        z = np.empty((self.n, GMRF_LANES))
        memcpy(vectors(z), self.here.z, z.nbytes)
        return generator_state(&self.generator), z

    def restore(self, state, z):
        """Take up a position. Restart afterwards."""
        if z.shape != (self.n, GMRF_LANES):
            raise ValueError("the position does not match the layout")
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
        cdef const lanes *setting = self.rows.read(settings)
        cdef Py_ssize_t t, count = len(settings)
        out = np.zeros((4 + count, GMRF_LANES))
        cdef lanes *accepted = vectors(out)
        cdef lanes chance
        with nogil:
            for t in range(count):
                if self.theta_count:
                    self._move_theta(setting + t * self.setting_size, t < local, &chance)
                    accepted[0 if t < local else 1] += chance
                if self.moves_field:
                    self._move_field(steps, tangent, &chance)
                    accepted[2] += chance
                accepted[3] += self.whitening.near_limit()
                accepted[4 + t] = self._weigh(&self.current, &self.here)
                if recorder.due():
                    if not self.moves_field:
                        fill_normal(&self.generator, self.here.z, self.n)
                        self.whitening.color(False, self.here.z, self.here.x)
                    recorder.write(self.current.setting + self.theta_at, self.here.x)
                spend(self.whitening.pulse, self.whitening.work + 50.0)
        return out

    def weigh(self, settings):
        """The log weight at each setting and a fresh z. The chains stay where they are."""
        cdef const lanes *setting = self.rows.read(settings)
        cdef Py_ssize_t t, count = len(settings)
        out = np.zeros((count, GMRF_LANES))
        cdef lanes *weights = vectors(out)
        with nogil:
            for t in range(count):
                self._approximate(True, setting + t * self.setting_size)
                fill_normal(&self.generator, self.there.z, self.n)
                self._place(True, self.there.z, &self.there)
                weights[t] = self._weigh(&self.spare, &self.there)
        return out

    def defect_slope(self, z):
        """The gradient of d at this z, which has shape (n, lanes), at the current theta."""
        if z.shape != (self.n, GMRF_LANES):
            raise ValueError("the position does not match the layout")
        out = np.zeros((self.n, GMRF_LANES))
        self.whitening.color(False, vectors(z), self.there.x)
        self.whitening.pull_back_with_defect(vectors(z), self.there.x, 1, vectors(out))
        return out

    cdef inline lanes _weigh(self, const StandIns *s, const Point *point) noexcept nogil:
        cdef lanes of_theta = s.setting[0] + s.setting[self.setting_size] - s.setting[1]
        return of_theta + point.r[0] * (1 / self.inverse_temperature)

    cdef int _approximate(self, bint spare, const lanes *setting) except -1 nogil:
        # The stand-ins at theta are a weighted sum of those fitted at the anchors. A weight may be
        # negative, so w is kept above a share of its value at the first anchor. That share follows
        # the weights. Last comes each response's information, which multiplies them.
        cdef StandIns *s = &self.spare if spare else &self.current
        cdef const lanes *weight = setting + self.anchors_at
        cdef const double *fitted = self.stand_ins
        cdef Py_ssize_t i, a, k, first, count = self.anchor_count
        cdef lanes w, b, information
        if self.frozen:
            memcpy(s.setting, setting, self.setting_size * sizeof(lanes))
            return self.whitening.fit(spare, s, s.setting + self.setting_size)
        self.rows.take_setting(s, setting)
        for k in range(self.rows.response_count):
            first, information = (<ResponseModel> self.rows.response[k]).first, weight[count + 1 + k]
            for i in range(first, first + (<ResponseModel> self.rows.response[k]).size):
                w, b = splat(0), splat(0)
                for a in range(count):
                    w += weight[a] * fitted[2 * a]
                    b += weight[a] * fitted[2 * a + 1]
                s.w[i] = information * at_least(w, weight[count] * fitted[0])
                s.b[i] = information * b
                fitted += 2 * count
        return self.whitening.fit(spare, s, s.setting + self.setting_size)

    cdef int _place(self, bint spare, const lanes *z, Point *point) except -1 nogil:
        """The field x(theta, z), and r + d there."""
        cdef const StandIns *s = &self.spare if spare else &self.current
        cdef lanes defect
        self.whitening.color(spare, z, point.x)
        point.r[0] = self.rows.remainder(s, point.x, self.inverse_temperature, NULL)
        if not self.exact:
            self.whitening.defect(spare, z, point.x, &defect)
            point.r[0] += self.inverse_temperature * defect
        return 0

    cdef int _differentiate(self, const lanes *z) except -1 nogil:
        """The gradient of r + d in z, at the current theta."""
        cdef lanes *x = self.there.x
        cdef lanes *out = self.gradient
        self.whitening.color(False, z, x)
        memset(out, 0, self.n * sizeof(lanes))
        self.rows.remainder(&self.current, x, self.inverse_temperature, out)
        if self.exact:
            return self.whitening.pull_back(out)
        return self.whitening.pull_back_with_defect(z, x, self.inverse_temperature, out)

    cdef lane_bits _accept(self, lanes log_ratio, lanes *chance) noexcept nogil:
        chance[0] = chance_of(log_ratio)
        return less(uniform(&self.generator), chance[0])

    cdef int _move_theta(self, const lanes *setting, bint local, lanes *chance) except -1 nogil:
        """Metropolis-Hastings with z held."""
        cdef const lanes *old = self.current.setting
        cdef const lanes *new = self.spare.setting
        cdef Py_ssize_t mass = self.setting_size
        self._approximate(True, setting)
        cdef lanes log_ratio = (new[0] - old[0]) + (new[mass] - old[mass])
        cdef lanes proposal = new[1] - old[1]
        if not local:
            log_ratio = self.inverse_temperature * (log_ratio - proposal)
        elif self.inverse_temperature < 1:
            log_ratio = self.inverse_temperature * (log_ratio - proposal) + proposal
        if self.moves_field:
            self._place(True, self.here.z, &self.there)
            log_ratio += self.there.r[0] - self.here.r[0]
        self.log_ratio[0] = log_ratio
        cdef lane_bits accepted = self._accept(log_ratio, chance)
        self.whitening.adopt(accepted)
        cdef Py_ssize_t changed = self.setting_size + 1 + (0 if self.frozen else 3 * self.m)
        adopt_stand_ins(accepted, &self.current, &self.spare, changed)
        if self.moves_field:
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
            self._differentiate(z)
            c, s = cosine, sine
            if step < steps - 1:  # two half rotations in one
                c, s = 1 - 2 * sine * sine, 2 * sine * cosine
            for i in range(n):
                a, q = z[i], p[i] + kick * force[i]
                z[i], p[i] = c * a + s * q, c * q - s * a
            spend(self.whitening.pulse, 2.0 * self.whitening.work + 20.0 * self.m)
        self._place(False, z, &self.there)
        energy -= 0.5 * (dot(z, z, n) + dot(p, p, n)) - self.there.r[0]
        blend(self._accept(energy, chance), self.here.z, z, self.point_size)
        return 0
