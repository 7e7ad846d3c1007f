# Whitening for a grouped term, which never factors two of its copies together.
#
# The term's precision is O (x) S. The columns of R(theta) are modes over the groups, with R'O R
# diagonal. So its copies are u = (R (x) I) y, where the y_j are independent with precision
# lambda_j S, and only the rows join them. Mode 0 is close to the mean over the groups. With every
# other term and the fixed effects, it makes the lasting part c.
#
#     The other y_j are independent. Each has its own block of the exact precision, less the share
#     of its level that the lasting part would take up, as a main effect of the groups does.
#     c is exact given them.
#
# The field is c, and then the rest of each group's copy. c's design has a fixed mode 0, so
# the rest holds its `drift` with theta too.
# With x measured from the mean, and V spanning the z that the constraints send to zero,
#     d = residual' x - x'P x / 2 + |z - V V'z|^2 / 2.

cdef double LEAST_LEVEL_SHARE = 1e-8  # of a level's precision that its mode keeps

cdef struct SeparableLaw:  # one allocation, in this order, so that one blend replaces all of it
    lanes *rounding   # an estimate of the rounding error in the log mass
    lanes *mean
    lanes *residual
    lanes *w          # by row
    lanes *of_others  # the entries of c's prior precision, without y_0's
    lanes *inner      # those of S
    lanes *outer      # those of O
    lanes *modes      # R by mode and group, with the drift in place of mode 0; unless R is fixed
    lanes *levels     # by mode but the first: its z is widened to z + g g'z
    lanes *unused     # V: the lasting part's columns, then each mode's


cdef class SeparableWhitening(InexactWhitening):
    cdef CholeskyWhitening lasting
    cdef tuple factors     # of ConstrainedFactors, for each mode but the first
    cdef PyObject **factor  # the same, for use without the GIL
    cdef Rows design, changing  # all of it, and its columns for the copies
    cdef Rows linear_terms
    cdef Rows by_group     # from w to each group's sums: see `sum_width`
    cdef Rows levels_by_group  # from w to each group's pull on c
    cdef Weighted of_others, inner, outer
    cdef const double *reference  # R before it is made orthogonal under O
    cdef const double *squared_reference  # entry by entry
    cdef const double *mode_squares  # of the reference, by mode, under each of O's matrices
    cdef bint is_fixed  # R, since O has one matrix
    cdef const double *sizes  # of Gaussian rows that the form has absorbed, or else NULL
    cdef const Py_ssize_t *inner_slots  # where a mode's factor keeps each entry of S
    cdef const Py_ssize_t *pair_slots   # and each pair of nodes that some row joins
    cdef const int *pair_nodes
    cdef const int *first_at  # by node of a copy, the place of its mode 0 in c
    cdef Py_ssize_t m, groups, mode_count, lasting_size, copy_size, pair_count, law_size
    cdef Py_ssize_t sum_width  # a group's sums are its pairs', its nodes' and its total
    cdef Py_ssize_t inner_count, outer_count, constraint_count
    cdef Py_ssize_t setting_size, coefficients_at, term_at, noise_at
    cdef SeparableLaw current, spare
    cdef lanes *setting    # as c's factor reads it
    cdef lanes *zeros      # by row
    cdef lanes *sides      # the coefficients of S, then those of O
    cdef lanes *fixed_mode  # 0, as c's design has it
    cdef lanes *lambdas
    cdef lanes *squares    # of R's entries
    cdef lanes *group_sums
    cdef lanes *mode_sums
    cdef lanes *y
    cdef lanes *shift      # by coordinate of c
    cdef lanes *scratch

    def __init__(self, plan, layout):
        InexactWhitening.__init__(self, plan)
        self.lasting = CholeskyWhitening(plan.lasting, layout)
        self.pulse = self.lasting.pulse
        cdef Py_ssize_t t
        copy = plan.copy
        self.mode_count, self.groups = plan.reference.shape
        self.factors = tuple(ConstrainedFactors(copy.pattern, copy.constraints, copy.pins)
                             for _ in range(self.mode_count - 1))
        self.factor = PySequence_Fast_ITEMS(self.factors)
        read_rows(&self.design, plan.all_rows, self.owner)
        read_rows(&self.changing, plan.changing, self.owner)
        read_rows(&self.linear_terms, plan.linear_terms, self.owner)
        read_rows(&self.by_group, copy.by_group, self.owner)
        read_rows(&self.levels_by_group, plan.levels_by_group, self.owner)
        read_weighted(&self.of_others, plan.of_others, self.owner)
        read_weighted(&self.inner, copy.precision, self.owner)
        read_weighted(&self.outer, plan.outer, self.owner)
        squared = plan.reference.ravel() ** 2
        self.owner.append(squared)
        self.reference, self.squared_reference = doubles(plan.reference.ravel()), doubles(squared)
        self.mode_squares = doubles(plan.mode_squares.ravel())
        self.sizes = NULL if plan.sizes is None else doubles(plan.sizes)
        self.inner_slots, self.pair_slots = offsets(copy.precision_slots), offsets(copy.pair_slots)
        self.pair_nodes, self.first_at = ints(copy.pair_nodes), ints(plan.first_at)
        self.m, self.pair_count = self.design.count, len(copy.pair_slots)
        self.lasting_size, self.copy_size = self.lasting.n, copy.pattern.n
        self.sum_width = self.pair_count + self.copy_size + 1
        self.inner_count = copy.precision.entries.shape[1]
        self.outer_count = plan.outer.entries.shape[1]
        self.is_fixed = self.outer_count == 1
        self.constraint_count = len(copy.pins)
        self.coefficients_at = layout.coefficients.start
        self.term_at = self.coefficients_at + plan.term_at
        self.noise_at = layout.parameters.start
        self._allocate(&self.current)
        self._allocate(&self.spare)
        width = max(self.sum_width, self.lasting_size)
        self.setting_size = layout.size
        self.setting = allocate(self.setting_size, self.owner)
        self.zeros = allocate(self.m, self.owner)
        self.sides = allocate(self.inner_count + self.outer_count, self.owner)
        self.fixed_mode = allocate(self.groups, self.owner)
        for t in range(self.groups):
            self.fixed_mode[t] = splat(self.reference[t])
        self.lambdas = allocate(self.mode_count, self.owner)
        self.squares = allocate(0 if self.is_fixed else self.mode_count * self.groups, self.owner)
        self.group_sums = allocate(self.groups * width, self.owner)
        self.mode_sums = allocate(self.mode_count * width, self.owner)
        self.y = allocate(self.groups * self.copy_size, self.owner)
        self.shift = allocate(self.lasting_size, self.owner)
        self.scratch = allocate(max(self.lasting_size, self.copy_size, self.groups), self.owner)

    cdef int _allocate(self, SeparableLaw *law) except -1:
        cdef Py_ssize_t others = (self.mode_count - 1) * self.copy_size
        sizes = [
            1, self.n, self.n, self.m, self.of_others.entries.count, self.inner.entries.count,
            self.outer.entries.count, 0 if self.is_fixed else self.mode_count * self.groups, others,
            self.lasting.factors.constraints.count * self.lasting_size
            + self.constraint_count * others,
        ]
        self.law_size = sum(sizes)
        cdef lanes *start = allocate(self.law_size, self.owner)
        cdef lanes **field = <lanes **> law
        cdef Py_ssize_t k
        for k in range(len(sizes)):
            field[k] = start
            start += <Py_ssize_t> sizes[k]
        return 0

    cdef SeparableLaw *law(self, bint spare) noexcept nogil:
        return &self.spare if spare else &self.current

    cdef Gaussian *mode_law(self, Py_ssize_t j, bint spare) noexcept nogil:
        if spare:
            return &(<ConstrainedFactors> self.factor[j]).spare
        return &(<ConstrainedFactors> self.factor[j]).current

    cdef int fit(self, bint spare, const StandIns *s, lanes *log_mass) except -1 nogil:
        cdef SeparableLaw *law = self.law(spare)
        cdef StandIns rows = StandIns(self.setting, law.w, self.zeros, self.zeros)
        cdef lanes constant = self._read_rows(law, s), volume, height
        self._read_prior(law, s.setting)
        law.rounding[0] = vabs(constant)
        self.lasting.fit_centered(spare, &rows, &volume)
        find_unused(self.lasting.law(spare), self.lasting.factors.constraints.count,
                    self.lasting_size, law.unused)
        self._fit_modes(spare, &volume)
        self.find_mean(spare, law.mean, law.residual, &height)
        law.rounding[0] = 2.2e-16 * (law.rounding[0] + 2 * vabs(height) + self._cancelled(law))
        cdef lane_bits precise = less(law.rounding[0], splat(MOST_ROUNDING))
        log_mass[0] = choose(precise, constant + height + volume, splat(NAN))
        return 0

    cdef lanes _cancelled(self, const SeparableLaw *law) noexcept nogil:
        """The size of the terms of the prior's quadratic form at the mean."""
        cdef const Rows *outer = &self.outer.pattern
        cdef Py_ssize_t n = self.copy_size, t, p
        cdef lanes total = weighted_size(&self.of_others, law.of_others, law.mean), of_copy
        self._whole_copies(law.mean)
        for t in range(self.groups):
            of_copy = weighted_size(&self.inner, law.inner, self.y + t * n)
            for p in range(outer.start[t], outer.start[t + 1]):
                total += vabs(law.outer[p]) * of_copy
        return total

    cdef void _whole_copies(self, const lanes *x) noexcept nogil:
        """The term's coordinates, in `y`."""
        memcpy(self.y, x + self.lasting_size, self.groups * self.copy_size * sizeof(lanes))
        self._add_first(self.fixed_mode, x, self.y)

    cdef lanes _read_rows(self, SeparableLaw *law, const StandIns *s) noexcept nogil:
        """The weights, and the linear term in `residual`. Return the stand-ins' sum at x = 0."""
        cdef Py_ssize_t i
        cdef lanes pull, constant = splat(0)
        memset(law.residual, 0, self.n * sizeof(lanes))
        for i in range(self.linear_terms.count):
            add_row(&self.linear_terms, i, s.setting[self.coefficients_at + i], law.residual)
        if self.sizes != NULL:
            for i in range(self.m):
                law.w[i] = self.sizes[i] * s.setting[self.noise_at]
            return constant
        for i in range(self.m):
            law.w[i] = s.w[i]
            pull = s.b[i] - s.w[i] * s.offset[i]
            constant += s.offset[i] * (s.b[i] + pull)
            add_row(&self.design, i, pull, law.residual)
        return 0.5 * constant

    cdef void _read_prior(self, SeparableLaw *law, const lanes *setting) noexcept nogil:
        """The term's coefficients are the outer product of O's and S's. They are parted so that
        the fixed mode 0 has a lambda of 1."""
        cdef const lanes *products = setting + self.term_at
        cdef Py_ssize_t a, k, count = self.inner_count
        cdef lanes *of_outer = self.sides + count
        for k in range(count):
            self.sides[k] = splat(0)
            for a in range(self.outer_count):
                self.sides[k] += self.mode_squares[a] * products[a * count + k]
        for a in range(self.outer_count):
            of_outer[a] = (dot(products + a * count, self.sides, count)
                           / dot(self.sides, self.sides, count))
        weigh_entries(&self.inner, self.sides, law.inner)
        weigh_entries(&self.outer, of_outer, law.outer)
        if self.is_fixed:
            for k in range(self.mode_count):
                self.lambdas[k] = self.mode_squares[k] * of_outer[0]
        else:
            self._find_modes(law)
        memcpy(self.setting, setting, self.setting_size * sizeof(lanes))
        for k in range(self.outer_count * count):
            self.setting[self.term_at + k] *= self.lambdas[0]
        weigh_entries(&self.of_others, self.setting + self.coefficients_at, law.of_others)

    cdef void _find_modes(self, SeparableLaw *law) noexcept nogil:
        """Gram-Schmidt under O, which has a unit Jacobian. It starts from the stiffest mode and ends
        with mode 0, so that each changes little."""
        cdef Py_ssize_t G = self.groups, count = self.mode_count, turn, j, k, t
        cdef lanes *R = law.modes
        cdef lanes *product = self.scratch
        cdef lanes *later
        for t in range(count * G):
            R[t] = splat(self.reference[t])
        for turn in range(1, count + 1):
            j = turn % count
            weighted_times(&self.outer, law.outer, R + j * G, product)
            self.lambdas[j] = dot(R + j * G, product, G)
            for k in range(turn + 1, count + 1):
                later = R + k % count * G
                add_multiple(later, -dot(later, product, G) / self.lambdas[j], R + j * G, G)
        add_multiple(R, splat(-1), self.fixed_mode, G)

    cdef int _mix(self, const SeparableLaw *law, bint squared, bint to_modes, const lanes *source,
                  lanes *out, Py_ssize_t width) except -1 nogil:
        """From the groups to the modes but the first, or back, by R's entries or their squares."""
        cdef Py_ssize_t G = self.groups, count = self.mode_count - 1, i
        cdef const lanes *R = law.modes + G
        if self.is_fixed:
            mix_alike((self.squared_reference if squared else self.reference) + G, count, G,
                      not to_modes, source, out, width)
        else:
            if squared:
                for i in range(count * G):
                    self.squares[i] = R[i] * R[i]
                R = self.squares
            if to_modes:
                mix(R, G, 1, count, G, source, out, width)
            else:
                mix(R, 1, G, G, count, source, out, width)
        return spend(self.pulse, 0.25 * count * G * width)

    cdef int _sum_by_mode(self, const Rows *by_group, const SeparableLaw *law, bint squared,
                          Py_ssize_t width) except -1 nogil:
        """Fill `mode_sums`, from the groups' sums of the law's weights."""
        cdef Py_ssize_t i
        for i in range(by_group.count):
            self.group_sums[i] = row_times(by_group, i, law.w)
        return self._mix(law, squared, True, self.group_sums, self.mode_sums, width)

    cdef int _fit_modes(self, bint spare, lanes *volume) except -1 nogil:
        """With h = A_j' W f for the mode's level f, its precision loses absorbed h h' / (f'W f)^2,
        where `absorbed` is the part of f'W f that c can fit."""
        cdef SeparableLaw *law = self.law(spare)
        cdef Py_ssize_t n = self.copy_size, size = self.lasting_size, j, i
        cdef lanes *absorbed = self.y
        cdef lanes *unused = law.unused + self.lasting.factors.constraints.count * size
        cdef lanes *sums
        cdef lanes *level
        cdef Gaussian *g
        cdef lanes total, length, kept
        self._sum_by_mode(&self.levels_by_group, law, False, size)
        for j in range(self.mode_count - 1):
            sums = self.mode_sums + j * size
            self.lasting.pull_back_at(spare, sums)
            absorbed[j] = dot(sums, sums, size)
        self._sum_by_mode(&self.by_group, law, True, self.sum_width)
        for j in range(self.mode_count - 1):
            g, sums = self.mode_law(j, spare), self.mode_sums + j * self.sum_width
            memset(g.L, 0, (<ConstrainedFactors> self.factor[j]).panels.size * sizeof(lanes))
            for i in range(self.inner.entries.count):
                g.L[self.inner_slots[i]] = self.lambdas[j + 1] * law.inner[i]
            for i in range(self.pair_count):
                g.L[self.pair_slots[i]] += sums[i]
            (<ConstrainedFactors> self.factor[j]).factor(g)
            for i in range(n + self.constraint_count):
                law.rounding[0] += g.loss[i]
            find_unused(g, self.constraint_count, n, unused + j * self.constraint_count * n)

            level = law.levels + j * n
            memcpy(level, sums + self.pair_count, n * sizeof(lanes))
            (<ConstrainedFactors> self.factor[j]).pull_back(g, level)
            total = at_least(sums[self.sum_width - 1], splat(1e-100))
            length = at_least(dot(level, level, n), splat(1e-200))
            kept = at_least(1 - absorbed[j] / total * length / total, splat(LEAST_LEVEL_SHARE))
            volume[0] += g.volume[0] - 0.5 * vlog(kept)
            length = vsqrt(at_least(splat(1) / vsqrt(kept) - 1, splat(0)) / length)
            for i in range(n):
                level[i] *= length
            spend(self.pulse, self.work / self.mode_count)
        return 0

    cdef int color(self, bint spare, const lanes *z, lanes *x) except -1 nogil:
        self.spread(spare, z, x)
        add_multiple(x, splat(1), self.law(spare).mean, self.n)
        return 0

    cdef int spread(self, bint spare, const lanes *z, lanes *x) except -1 nogil:
        """z has c's share, and then each other mode's."""
        cdef SeparableLaw *law = self.law(spare)
        cdef Py_ssize_t n = self.copy_size, size = self.lasting_size, G = self.mode_count, j, i
        for j in range(G - 1):
            memcpy(self.scratch, z + size + j * n, n * sizeof(lanes))
            widen(law.levels + j * n, self.scratch, n)
            (<ConstrainedFactors> self.factor[j]).color(
                self.mode_law(j, spare), self.scratch, self.y + j * n)
        self._mix(law, False, False, self.y, x + size, n)
        memset(self.shift, 0, size * sizeof(lanes))
        add_through_rows(&self.changing, x, law.w, &self.lasting.summands.design, self.shift)
        self.lasting.pull_back_at(spare, self.shift)
        for i in range(size):
            self.shift[i] = z[i] - self.shift[i]
        self.lasting.color(spare, self.shift, x)
        if not self.is_fixed:
            self._add_first(law.modes, x, x + size)
        return 0

    cdef void _add_first(self, const lanes *mode, const lanes *c, lanes *copies) noexcept nogil:
        """Add c's y_0 to each copy t, times mode[t]."""
        cdef Py_ssize_t n = self.copy_size, t, i
        for i in range(n):
            self.scratch[i] = c[self.first_at[i]]
        for t in range(self.groups):
            add_multiple(copies + t * n, mode[t], self.scratch, n)

    cdef void _add_first_t(self, const lanes *mode, const lanes *copies, lanes *c) noexcept nogil:
        cdef Py_ssize_t n = self.copy_size, i
        mix(mode, 0, 1, 1, self.groups, copies, self.scratch, n)
        for i in range(n):
            c[self.first_at[i]] += self.scratch[i]

    cdef int gather(self, bint spare, lanes *gradient) except -1 nogil:
        cdef SeparableLaw *law = self.law(spare)
        cdef Py_ssize_t n = self.copy_size, size = self.lasting_size, G = self.mode_count, j, i
        if not self.is_fixed:
            self._add_first_t(law.modes, gradient + size, gradient)
        self.lasting.pull_back_at(spare, gradient)
        for i in range(size):
            self.scratch[i] = -gradient[i]
        self.lasting.color(spare, self.scratch, self.shift)
        add_through_rows(&self.lasting.summands.design, self.shift, law.w, &self.changing, gradient)
        self._mix(law, False, True, gradient + size, self.y, n)
        for j in range(G - 1):
            (<ConstrainedFactors> self.factor[j]).pull_back(self.mode_law(j, spare), self.y + j * n)
            widen(law.levels + j * n, self.y + j * n, n)
        memcpy(gradient + size, self.y, (G - 1) * n * sizeof(lanes))
        memset(gradient + size + (G - 1) * n, 0, (self.groups - G + 1) * n * sizeof(lanes))
        return 0

    cdef int multiply(self, bint spare, const lanes *x, lanes *out) except -1 nogil:
        cdef SeparableLaw *law = self.law(spare)
        cdef Py_ssize_t n = self.copy_size, size = self.lasting_size, t, p
        cdef const Rows *outer = &self.outer.pattern
        weighted_times(&self.of_others, law.of_others, x, out)
        self._whole_copies(x)
        for t in range(self.groups):
            memset(self.scratch, 0, n * sizeof(lanes))
            for p in range(outer.start[t], outer.start[t + 1]):
                add_multiple(self.scratch, law.outer[p], self.y + outer.index[p] * n, n)
            weighted_times(&self.inner, law.inner, self.scratch, out + size + t * n)
        self._add_first_t(self.fixed_mode, out + size, out)
        add_through_rows(&self.design, x, law.w, &self.design, out)
        return 0

    cdef int defect(self, bint spare, const lanes *z, const lanes *x, lanes *out) except -1 nogil:
        cdef SeparableLaw *law = self.law(spare)
        cdef lanes *centered = self._center(spare, x)
        out[0] = dot(law.residual, centered, self.n) - 0.5 * dot(self.product, centered, self.n)
        self._keep_used(law, z, centered)
        out[0] += 0.5 * dot(centered, centered, self.n)
        return 0

    cdef int pull_back_with_defect(self, const lanes *z, const lanes *x, double scale,
                                   lanes *gradient) except -1 nogil:
        cdef Py_ssize_t i
        cdef lanes *used = self._center(False, x)
        for i in range(self.n):
            gradient[i] += scale * (self.current.residual[i] - self.product[i])
        self.gather(False, gradient)
        self._keep_used(&self.current, z, used)
        add_multiple(gradient, splat(scale), used, self.n)
        return 0

    cdef lanes *_center(self, bint spare, const lanes *x) except NULL nogil:
        """x less the mean, with P times that in `product`."""
        cdef const lanes *mean = self.law(spare).mean
        cdef Py_ssize_t i
        for i in range(self.n):
            self.direction[i] = x[i] - mean[i]
        self.multiply(spare, self.direction, self.product)
        return self.direction

    cdef void _keep_used(self, const SeparableLaw *law, const lanes *z, lanes *out) noexcept nogil:
        """out = z - V V'z, without the padding."""
        cdef Py_ssize_t n = self.copy_size, size = self.lasting_size, j
        cdef Py_ssize_t count = self.lasting.factors.constraints.count
        cdef const lanes *unused = law.unused + count * size
        cdef Py_ssize_t used = size + (self.mode_count - 1) * n
        memcpy(out, z, used * sizeof(lanes))
        memset(out + used, 0, (self.n - used) * sizeof(lanes))
        project_out(law.unused, count, out, size)
        for j in range(self.mode_count - 1):
            project_out(unused + j * self.constraint_count * n, self.constraint_count,
                        out + size + j * n, n)

    cdef int moments(self, lanes *mean, lanes *variance) except -1 nogil:
        """The variances are those of each block given the others."""
        cdef Py_ssize_t G = self.mode_count, width = self.sum_width, j, i
        self.lasting.moments(mean, variance)
        memset(self.mode_sums, 0, (G - 1) * width * sizeof(lanes))
        for j in range(G - 1):
            self._pair_covariances(j, self.mode_sums + j * width)
        self._mix(&self.current, True, False, self.mode_sums, self.group_sums, width)
        for i in range(self.by_group.count):
            add_row(&self.by_group, i, self.group_sums[i], variance)
        for i in range(self.m):
            mean[i] = row_times(&self.design, i, self.current.mean)
        return 0

    cdef int _pair_covariances(self, Py_ssize_t j, lanes *out) except -1 nogil:
        """In mode j. A pair of two nodes counts twice."""
        cdef const Gaussian *g = self.mode_law(j, False)
        cdef lanes *S = self.mode_law(j, True).L
        cdef lanes *column = self.scratch
        cdef const int *node = self.pair_nodes
        cdef Py_ssize_t n = self.copy_size, i, k
        (<ConstrainedFactors> self.factor[j]).invert(g, S)
        for i in range(self.pair_count):
            out[i] = S[self.pair_slots[i]]
        for k in range(2 * self.constraint_count):  # the columns of C, then those of U
            memcpy(column, g.C + k * n, n * sizeof(lanes))
            (<ConstrainedFactors> self.factor[j]).solve(g, column, True)
            for i in range(self.pair_count):
                out[i] += ((-1.0 if k < self.constraint_count else 1.0)
                           * column[node[2 * i]] * column[node[2 * i + 1]])
        for i in range(self.pair_count):
            if node[2 * i] != node[2 * i + 1]:
                out[i] *= 2
        return 0

    cdef void adopt(self, lane_bits accepted) noexcept nogil:
        cdef Py_ssize_t j
        self.lasting.adopt(accepted)
        for j in range(self.mode_count - 1):
            (<ConstrainedFactors> self.factor[j]).adopt(accepted)
        if count_set(accepted) == GMRF_LANES:
            self.current, self.spare = self.spare, self.current
        elif count_set(accepted):
            blend(accepted, self.current.rounding, self.spare.rounding, self.law_size)

    cdef lanes near_limit(self) noexcept nogil:
        return at_least(near_most_rounding(self.current.rounding[0]), self.lasting.near_limit())


cdef void add_through_rows(const Rows *source, const lanes *x, const lanes *w, const Rows *target,
                           lanes *out) noexcept nogil:
    """out += target' W source x."""
    cdef Rows A = source[0], B = target[0]
    cdef Py_ssize_t i
    for i in range(A.count):
        add_row(&B, i, w[i] * row_times(&A, i, x), out)


cdef inline void widen(const lanes *g, lanes *z, Py_ssize_t n) noexcept nogil:
    add_multiple(z, dot(g, z, n), g, n)


cdef void find_unused(const Gaussian *g, Py_ssize_t count, Py_ssize_t n, lanes *V) noexcept nogil:
    """An orthonormal basis of C - U, which `color` sends to the mean."""
    cdef Py_ssize_t k, i
    cdef lanes *v
    cdef lanes scale
    for k in range(count):
        v = V + k * n
        for i in range(n):
            v[i] = g.C[k * n + i] - g.U[k * n + i]
        project_out(V, k, v, n)
        scale = splat(1) / vsqrt(dot(v, v, n))
        for i in range(n):
            v[i] *= scale
