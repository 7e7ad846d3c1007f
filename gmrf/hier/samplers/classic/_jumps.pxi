# Jumps of one node at a time, under t noise, with the rows' precisions integrated out. So those
# must be drawn again before any step uses them.
#
# A node may follow its prior or any one of its rows, and take the other rows for outliers. Each
# such reading can be a mode that the auxiliary variables never leave. The proposal is an equal
# mixture of Cauchy laws, one at each reading. It does not depend on the node's present value.

from libc.math cimport fabs, sqrt

cdef class Jumps(Step):
    """As in Sites, but on x followed by the weights of the `hidden` directions: see JumpsPlan."""
    cdef Source source
    cdef Rows directions, pulls, bends, effects, hidden
    cdef const int *pull_at
    cdef const double *linear
    cdef lanes *x

    def __init__(self, State state, plan, Source source):
        Step.__init__(self, state, plan)
        read_rows(&self.directions, plan.directions, self.owner)
        read_rows(&self.pulls, plan.pulls, self.owner)
        read_rows(&self.bends, plan.bends, self.owner)
        read_rows(&self.effects, plan.effects, self.owner)
        read_rows(&self.hidden, plan.hidden, self.owner)
        self.source, self.pull_at, self.linear = source, ints(plan.pull_at), doubles(plan.linear)
        self.x = allocate(state.size + self.hidden.count, self.owner)

    cdef int run(self) except -1 nogil:
        cdef Py_ssize_t d, k, size = self.state.size, count = self.directions.count
        self.state.predict()
        memcpy(self.x, self.state.x, size * sizeof(lanes))
        memset(self.x + size, 0, self.hidden.count * sizeof(lanes))
        for d in range(count):
            self._jump(d)
        for k in range(self.hidden.count):
            _shift(&self.hidden, k, self.x[size + k], self.x)
        memcpy(self.state.x, self.x, size * sizeof(lanes))
        self.state.stale = True  # so that rounding does not build up in eta
        return spend(&self.state.pulse, 50.0 * (self.effects.start[count] + count))

    cdef inline void _jump(self, Py_ssize_t d) noexcept nogil:
        cdef Generator *generator = &self.state.generator
        cdef const lanes *setting = self.state.setting
        cdef const Observations *data = &self.source.data
        cdef lanes *eta = self.source.eta
        cdef lanes precision = data.parameters[0], df = data.parameters[1]
        cdef lanes slope = splat(self.linear[d]), bend = row_times(&self.bends, d, setting)
        cdef Py_ssize_t p, i, first = self.effects.start[d], last = self.effects.start[d + 1]
        for p in range(self.pulls.start[d], self.pulls.start[d + 1]):
            slope += self.pulls.value[p] * setting[self.pull_at[p]] * self.x[self.pulls.index[p]]
        cdef lanes center = slope / bend, root = vsqrt(bend)

        # Each lane picks a reading: the prior's below 1, and the kth row's from k on.
        cdef lanes pick = <double> (last - first + 1) * uniform(generator)
        cdef lanes scale = vsqrt(precision), aim = center, sharpness = root
        cdef lane_bits picked
        for p in range(first, last):
            i, picked = self.effects.index[p], less(splat(p - first + 1), pick)
            aim = choose(picked, (1 / self.effects.value[p]) * (data.y[i] - eta[i]), aim)
            sharpness = choose(picked, self.effects.value[p] * sqrt(data.trials[i]) * scale, sharpness)
        cdef lanes normals[2]
        fill_normal(generator, normals, 2)
        cdef lanes step = aim + normals[0] / (normals[1] * sharpness)

        # The proposal's density before and after, and the rows' log misfit ratio.
        cdef lanes before = root / (1 + bend * center * center)
        cdef lanes after = root / (1 + bend * (center - step) * (center - step))
        cdef lanes misfit = splat(0), old, new
        for p in range(first, last):
            i = self.effects.index[p]
            root = sqrt(data.trials[i]) * scale
            old = root * (data.y[i] - eta[i])
            new = old - root * self.effects.value[p] * step
            root *= fabs(self.effects.value[p])
            before += root / (1 + old * old)
            after += root / (1 + new * new)
            misfit += _log_ratio(df, new * new, old * old)
        cdef lanes chance = chance_of(step * (slope - 0.5 * bend * step) - 0.5 * (df + 1) * misfit
                                      + vlog(before / after))
        step = choose(less(uniform(generator), chance), step, splat(0))
        self.count(ACCEPTED, chance)
        _shift(&self.directions, d, step, self.x)
        _shift(&self.effects, d, step, eta)


cdef inline lanes _log_ratio(lanes base, lanes a, lanes b) noexcept nogil:
    """log((base + a) / (base + b)), with its digits however large the base."""
    cdef lanes size = vlog1p(vabs(a - b) / (base + at_most(a, b)))
    return choose(less(a, b), -size, size)
