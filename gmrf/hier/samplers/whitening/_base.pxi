# A whitening: a Gaussian reference law for x given theta, as a map from z ~ N(0, I).
#
# The prior and the stand-ins make a quadratic g(x). The whitening's density q and its mass leave
#     d(x) = g(x) - log mass - log q(x),
# the defect, which is zero if it is `exact`.
# It holds the laws at two thetas: the current one, and a `spare` for a proposal.

cdef class Whitening:
    cdef Py_ssize_t n
    cdef Pulse *pulse
    cdef double work  # of one `color`
    cdef double tolerance  # of an iterative mean's squared error, in standard deviations
    cdef list owner

    def __init__(self, plan):
        self.owner = [plan]
        self.n = plan.design.shape[1]

    cdef int fit(self, bint spare, const StandIns *s, lanes *log_mass) except -1 nogil:
        """Make the law. Its mass is such that the defect has a mean of zero."""

    cdef int sum_rows(self, const StandIns *s) except -1:
        """Every `fit` will have these rows' stand-ins and offsets, until this is called again."""

    cdef int color(self, bint spare, const lanes *z, lanes *x) except -1 nogil:
        """The field at z."""

    cdef int pull_back(self, lanes *gradient) except -1 nogil:
        """From a gradient in x to that in z, under the current law."""

    cdef int moments(self, lanes *mean, lanes *variance) except -1 nogil:
        """Of each row of design @ x, under the current law. It may spoil the spare one."""

    cdef void adopt(self, lane_bits accepted) noexcept nogil:
        """Make the spare law current, in the accepted lanes."""

    cdef lanes near_limit(self) noexcept nogil:
        """1 where rounding all but decides the current law's mass."""
        return splat(0)

    cdef int defect(self, bint spare, const lanes *z, const lanes *x, lanes *out) except -1 nogil:
        """d, at the field x that z gives."""

    cdef int pull_back_with_defect(self, const lanes *z, const lanes *x, double scale,
                                   lanes *gradient) except -1 nogil:
        """As `pull_back`, and add the gradient of scale * d."""


cdef struct Summands:  # of P = sum_k c_k M_k + A' W A, and of the linear term
    Rows design
    Rows matrices          # a row for each M_k, over P's storage and then the linear term
    const int *pair_slots  # row by row, where each pair of the design's entries meets in P
    Py_ssize_t size, n     # of P's storage, and of the linear term
    Py_ssize_t coefficients_at, offsets_at
    const int *weight_of   # NULL, or by entry of the design: the offset's weight that multiplies it
    lanes *summed          # NULL, or the rows' share of P, the linear term and the constant


cdef int read_summands(Summands *summands, plan, layout, list owner) except -1:
    read_rows(&summands.design, plan.design, owner)
    read_rows(&summands.matrices, plan.matrices, owner)
    summands.pair_slots = ints(plan.pair_slots)
    summands.n = plan.design.shape[1]
    summands.size = plan.matrices.shape[1] - summands.n
    summands.coefficients_at = layout.coefficients.start
    summands.offsets_at = layout.offsets.start
    summands.weight_of = NULL
    summands.summed = NULL
    return 0


cdef lanes assemble(const Summands *summands, const StandIns *s, lanes *P) noexcept nogil:
    """Write P, and after it the linear term. Return the stand-ins' sum at x = 0."""
    cdef Rows matrices = summands.matrices
    cdef Py_ssize_t k, p, size = summands.size + summands.n
    cdef lanes c
    if summands.summed == NULL:
        memset(P, 0, size * sizeof(lanes))
    else:
        memcpy(P, summands.summed, size * sizeof(lanes))
    for k in range(matrices.count):
        c = s.setting[summands.coefficients_at + k]
        for p in range(matrices.start[k], matrices.start[k + 1]):
            P[matrices.index[p]] += c * matrices.value[p]
    if summands.summed != NULL:
        return summands.summed[size]
    return add_rows(summands, s, P)


cdef int keep_row_sums(Summands *summands, const StandIns *s, list owner) except -1:
    cdef Py_ssize_t size = summands.size + summands.n
    if summands.summed == NULL:
        summands.summed = allocate(size + 1, owner)
    with nogil:
        memset(summands.summed, 0, size * sizeof(lanes))
        summands.summed[size] = add_rows(summands, s, summands.summed)
    return 0


cdef inline lanes entry(const Rows *A, Py_ssize_t p, const int *weight_of,
                        const lanes *weights) noexcept nogil:
    return splat(A.value[p]) if weight_of == NULL else A.value[p] * weights[weight_of[p]]


cdef lanes add_rows(const Summands *summands, const StandIns *s, lanes *P) noexcept nogil:
    if summands.weight_of == NULL:  # so that the compiler makes a loop for each
        return _add_rows(summands, s, P, NULL)
    return _add_rows(summands, s, P, summands.weight_of)


cdef inline lanes _add_rows(const Summands *summands, const StandIns *s, lanes *P,
                            const int *weight_of) noexcept nogil:
    cdef Rows A = summands.design
    cdef const lanes *weights = s.setting + summands.offsets_at
    cdef const int *slot = summands.pair_slots
    cdef Py_ssize_t p, q, i, end
    cdef lanes c, w, pull, constant = splat(0)
    cdef lanes *linear = P + summands.size
    for i in range(A.count):
        c, w, end = s.offset[i], s.w[i], A.start[i + 1]
        pull = s.b[i] - w * c
        constant += c * (s.b[i] + pull)
        for p in range(A.start[i], end):
            c = entry(&A, p, weight_of, weights)
            linear[A.index[p]] += c * pull
            c *= w
            for q in range(p, end):
                P[slot[0]] += c * entry(&A, q, weight_of, weights)
                slot += 1
    return 0.5 * constant
