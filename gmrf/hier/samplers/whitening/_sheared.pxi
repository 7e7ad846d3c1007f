# The exact factor, with z sheared so that large totals stay where the data hold them.
#
# A total g(x) is the log of a sum over cells, and its stand-in is on a linear approximation l(x). So
# the posterior is a thin, bent sheet, which no linear map flattens. Let the columns of V be the
# gradients in z of the l. They span the directions across the sheet: V = Q T, with Q orthonormal.
#
#     z_along = z - Q Q'z
#     c = the rows' slopes at x(z_along + V c), less those of their stand-ins: a few rounds from 0
#     z_sheared = z + V c, which is a step back to the sheet.
#
# The step is within the span of Q, and depends only on the rest of z. So its Jacobian is 1, and
#     d = (|z|^2 - |z_sheared|^2) / 2.

cdef double LEAST_NEW = 1e-8  # of a column's squared length, outside the span of those before it

cdef struct Shear:  # one allocation, in this order, so that one blend replaces all of it
    lanes *Q
    lanes *T        # by column
    lanes *w        # by row
    lanes *level    # c = level - w (g - l)
    lanes *offset   # by entry of eta
    lanes *weights  # of the offsets' columns


cdef class ShearedWhitening(CholeskyWhitening):
    cdef Rows members  # from the sheared rows to their cells' entries of eta
    cdef const int *entries  # the rows' own
    cdef const double *peaks  # of their likelihoods
    cdef Py_ssize_t count, rounds, weight_count, shear_size
    cdef Shear current, spare
    # From the last call of `color`:
    cdef lanes *sheared
    cdef lanes *shares  # by round, and entry of `members`
    cdef lanes *by_row  # scratch
    cdef lanes *by_coordinate  # scratch, twice

    def __init__(self, plan, layout, bent):
        CholeskyWhitening.__init__(self, plan, layout)
        self.owner.append(bent)
        read_rows(&self.members, bent.members, self.owner)
        self.entries, self.peaks = ints(bent.entries), doubles(bent.peaks)
        self.count, self.rounds = len(bent.entries), bent.rounds
        self.weight_count = layout.offsets.stop - layout.offsets.start
        self._allocate(&self.current)
        self._allocate(&self.spare)
        self.sheared = allocate(self.n, self.owner)
        self.shares = allocate(self.rounds * bent.members.nnz, self.owner)
        self.by_row = allocate(self.count, self.owner)
        self.by_coordinate = allocate(2 * self.n, self.owner)

    cdef int _allocate(self, Shear *shear) except -1:
        cdef Py_ssize_t count = self.count, m = self.summands.design.count
        self.shear_size = count * (self.n + count + 2) + m + self.weight_count
        shear.Q = allocate(self.shear_size, self.owner)
        shear.T = shear.Q + count * self.n
        shear.w = shear.T + count * count
        shear.level = shear.w + count
        shear.offset = shear.level + count
        shear.weights = shear.offset + m
        return 0

    cdef int fit(self, bint spare, const StandIns *s, lanes *log_mass) except -1 nogil:
        CholeskyWhitening.fit(self, spare, s, log_mass)
        cdef Shear *shear = &self.spare if spare else &self.current
        cdef Py_ssize_t r, p, i
        memcpy(shear.offset, s.offset, self.summands.design.count * sizeof(lanes))
        memcpy(shear.weights, s.setting + self.summands.offsets_at, self.weight_count * sizeof(lanes))
        memset(shear.Q, 0, self.count * self.n * sizeof(lanes))
        for r in range(self.count):
            i = self.entries[r]
            shear.w[r] = s.w[i]
            shear.level[r] = s.w[i] * self.peaks[r] - s.b[i]
            for p in range(self.members.start[r], self.members.start[r + 1]):
                shear.level[r] -= s.b[self.members.index[p]]
            self._add_entry(shear, i, splat(1), shear.Q + r * self.n)
            self.pull_back_at(spare, shear.Q + r * self.n)
            self._orthonormalize(shear, r)
        return 0

    cdef int _orthonormalize(self, Shear *shear, Py_ssize_t r) except -1 nogil:
        """Gram-Schmidt for column r. One that adds nothing to the span becomes zero."""
        cdef Py_ssize_t n = self.n, k, i
        cdef lanes *q = shear.Q + r * n
        cdef lanes *t = shear.T + r * self.count
        cdef lanes whole = dot(q, q, n), left, scale
        for k in range(r):
            t[k] = dot(shear.Q + k * n, q, n)
            add_multiple(q, -t[k], shear.Q + k * n, n)
        left = dot(q, q, n)
        if any_set(less(left, 1e-3 * whole)):  # it has lost digits, which a second pass restores
            project_out(shear.Q, r, q, n)
        scale = choose(less(LEAST_NEW * whole, left), splat(1) / vsqrt(left), splat(0))
        t[r] = left * scale
        for i in range(n):
            q[i] *= scale
        return spend(self.pulse, 2.0 * r * n)

    cdef lanes _eta(self, const Shear *shear, Py_ssize_t i, const lanes *x) noexcept nogil:
        cdef const Rows *A = &self.summands.design
        cdef lanes total = shear.offset[i]
        cdef Py_ssize_t p
        for p in range(A.start[i], A.start[i + 1]):
            total += entry(A, p, self.summands.weight_of, shear.weights) * x[A.index[p]]
        return total

    cdef void _add_entry(self, const Shear *shear, Py_ssize_t i, lanes scale,
                         lanes *out) noexcept nogil:
        """Add scale times the gradient in x of this entry of eta."""
        cdef const Rows *A = &self.summands.design
        cdef Py_ssize_t p
        for p in range(A.start[i], A.start[i + 1]):
            out[A.index[p]] += entry(A, p, self.summands.weight_of, shear.weights) * scale

    cdef int color(self, bint spare, const lanes *z, lanes *x) except -1 nogil:
        cdef const Shear *shear = &self.spare if spare else &self.current
        cdef Py_ssize_t n = self.n, turn, r
        cdef lanes *along = self.by_coordinate
        cdef lanes *step = self.by_row
        cdef lanes gap
        memcpy(along, z, n * sizeof(lanes))
        project_out(shear.Q, self.count, along, n)
        self.factors.color(self.law(spare), along, x)
        for turn in range(self.rounds):
            memset(step, 0, self.count * sizeof(lanes))
            for r in range(self.count):
                gap = self._total(shear, turn, r, x) - self._eta(shear, self.entries[r], x)
                add_multiple(step, shear.level[r] - shear.w[r] * gap, shear.T + r * self.count, r + 1)
            memcpy(self.sheared, z if turn == self.rounds - 1 else along, n * sizeof(lanes))
            for r in range(self.count):
                add_multiple(self.sheared, step[r], shear.Q + r * n, n)
            self.factors.color(self.law(spare), self.sheared, x)
        return 0

    cdef lanes *_shares_in(self, Py_ssize_t turn) noexcept nogil:
        return self.shares + turn * self.members.start[self.count]

    cdef lanes _total(self, const Shear *shear, Py_ssize_t turn, Py_ssize_t r,
                      const lanes *x) noexcept nogil:
        """g, with its cells' shares."""
        cdef Py_ssize_t start = self.members.start[r], count = self.members.start[r + 1] - start, p
        cdef lanes *shares = self._shares_in(turn)
        for p in range(start, start + count):
            shares[p] = self._eta(shear, self.members.index[p], x)
        return to_shares(shares + start, count)

    cdef int defect(self, bint spare, const lanes *z, const lanes *x, lanes *out) except -1 nogil:
        out[0] = 0.5 * (dot(z, z, self.n) - dot(self.sheared, self.sheared, self.n))
        return 0

    cdef int pull_back_with_defect(self, const lanes *z, const lanes *x, double scale,
                                   lanes *gradient) except -1 nogil:
        cdef const Shear *shear = &self.current
        cdef Py_ssize_t n = self.n, turn, r, p
        cdef lanes *of_round = self.by_coordinate
        cdef lanes *of_rounds = self.by_coordinate + n
        cdef const lanes *later = gradient
        cdef const lanes *shares
        cdef lanes pull
        self.pull_back_at(False, gradient)
        add_multiple(gradient, splat(-scale), self.sheared, n)
        memset(of_rounds, 0, n * sizeof(lanes))
        for turn in range(self.rounds - 1, -1, -1):
            shares = self._shares_in(turn)
            for r in range(self.count):
                self.by_row[r] = dot(shear.Q + r * n, later, n)
            memset(of_round, 0, n * sizeof(lanes))
            for r in range(self.count):
                pull = shear.w[r] * dot(shear.T + r * self.count, self.by_row, r + 1)
                self._add_entry(shear, self.entries[r], pull, of_round)
                for p in range(self.members.start[r], self.members.start[r + 1]):
                    self._add_entry(shear, self.members.index[p], -pull * shares[p], of_round)
            self.pull_back_at(False, of_round)
            add_multiple(of_rounds, splat(1), of_round, n)
            later = of_round
        project_out(shear.Q, self.count, of_rounds, n)
        add_multiple(gradient, splat(1), of_rounds, n)
        add_multiple(gradient, splat(scale), z, n)
        return 0

    cdef void adopt(self, lane_bits accepted) noexcept nogil:
        CholeskyWhitening.adopt(self, accepted)
        if count_set(accepted) == GMRF_LANES:
            self.current, self.spare = self.spare, self.current
        elif count_set(accepted):
            blend(accepted, self.current.Q, self.spare.Q, self.shear_size)
