# What the whitenings with a defect share: their mean, by conjugate gradients.

cdef double MEAN_TOLERANCE = 1e-4
cdef int MOST_MEAN_STEPS = 24  # a mean that needs more is far from any mass, or poorly whitened


cdef class InexactWhitening(Whitening):
    """x = mean + S z. A subclass applies S, its transpose, and the exact precision P."""
    cdef const double *guess  # at the mean, or NULL
    cdef lanes *direction  # scratch, by coordinate
    cdef lanes *product
    cdef lanes *solved

    def __init__(self, plan):
        Whitening.__init__(self, plan)
        self.guess = NULL if plan.guess is None else doubles(plan.guess)
        self.work = plan.cost.apply
        self.tolerance = MEAN_TOLERANCE
        self.direction = allocate(self.n, self.owner)
        self.product = allocate(self.n, self.owner)
        self.solved = allocate(self.n, self.owner)

    cdef int spread(self, bint spare, const lanes *z, lanes *x) except -1 nogil:
        """x = S z."""

    cdef int gather(self, bint spare, lanes *gradient) except -1 nogil:
        """gradient <- S' gradient."""

    cdef int multiply(self, bint spare, const lanes *x, lanes *out) except -1 nogil:
        """out = P x."""

    cdef int pull_back(self, lanes *gradient) except -1 nogil:
        return self.gather(False, gradient)

    cdef int find_mean(self, bint spare, lanes *mean, lanes *residual,
                       lanes *height) except -1 nogil:
        """From the linear term b, in `residual`: the mean m, b - P m, and b'm - m'P m / 2.

        It starts at the guess or zero, with S S' as the preconditioner. Each lane stops by its own
        error, so that its mean depends on its theta alone.
        """
        cdef Py_ssize_t i, n = self.n
        cdef lanes error, last = splat(1), kept, stride
        cdef lane_bits going
        cdef int step
        memset(mean, 0, n * sizeof(lanes))
        memset(self.direction, 0, n * sizeof(lanes))
        height[0] = splat(0)
        if self.guess != NULL:
            for i in range(n):
                mean[i] = splat(self.guess[i])
            self.multiply(spare, mean, self.product)
            height[0] = dot(mean, residual, n) - 0.5 * dot(mean, self.product, n)
            going = less(splat(0), height[0])  # or else zero is better, and less cancels from there
            height[0] = choose(going, height[0], splat(0))
            for i in range(n):
                mean[i] = choose(going, mean[i], splat(0))
                residual[i] -= choose(going, self.product[i], splat(0))
        for step in range(MOST_MEAN_STEPS):
            memcpy(self.product, residual, n * sizeof(lanes))
            self.gather(spare, self.product)
            error = dot(self.product, self.product, n)
            going = less(splat(self.tolerance), error)
            if count_set(going) == 0:
                break
            self.spread(spare, self.product, self.solved)
            kept = choose(going, error / last, splat(0))
            for i in range(n):
                self.direction[i] = self.solved[i] + kept * self.direction[i]
            self.multiply(spare, self.direction, self.product)
            stride = choose(going, error / dot(self.direction, self.product, n), splat(0))
            height[0] += stride * (dot(self.direction, residual, n) - 0.5 * error)
            add_multiple(mean, stride, self.direction, n)
            add_multiple(residual, -stride, self.product, n)
            last = error
            spend(self.pulse, 4 * self.work)
        return 0
