# What the whitened and the classic samplers share.

from cpython.sequence cimport PySequence_Fast_ITEMS

cdef struct StandIns:  # one allocation, in this order, so that one blend replaces all of it
    lanes *setting  # all that is known of the hyperparameters
    lanes *w        # row i adds b eta - w eta^2 / 2 to the log density, at eta = offset + A x
    lanes *b
    lanes *offset

cdef StandIns allocate_stand_ins(Py_ssize_t setting_size, Py_ssize_t m, list owner) except *:
    cdef lanes *setting = allocate(setting_size + 3 * m, owner)
    cdef lanes *w = setting + setting_size
    return StandIns(setting, w, w + m, w + 2 * m)

cdef void adopt_stand_ins(lane_bits accepted, StandIns *current, StandIns *spare,
                          Py_ssize_t size) noexcept nogil:
    """Make the first `size` values of the spare ones current, in the accepted lanes."""
    if count_set(accepted) == GMRF_LANES:
        current[0], spare[0] = spare[0], current[0]
    elif count_set(accepted):
        blend(accepted, current.setting, spare.setting, size)

cdef inline lanes chance_of(lanes log_ratio) noexcept nogil:
    """The probability of accepting. A ratio that is not finite is a rejection."""
    cdef lane_bits finite = less(vabs(log_ratio), splat(1e300))
    return choose(finite, vexp(at_most(log_ratio, splat(0))), splat(0))

cdef inline lanes to_shares(lanes *values, Py_ssize_t count) noexcept nogil:
    """Make each its exp's share of their sum. Return the log of that sum."""
    cdef lanes top = values[0], total = splat(0), scale
    cdef Py_ssize_t i
    for i in range(count):
        top = at_least(values[i], top)
    for i in range(count):
        values[i] = vexp(values[i] - top)
        total += values[i]
    scale = splat(1) / total
    for i in range(count):
        values[i] *= scale
    return top + vlog(total)
