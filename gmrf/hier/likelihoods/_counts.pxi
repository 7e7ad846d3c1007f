# Poisson or negative binomial counts from y to `upper`, which may be infinite, with or without a law
# of their own for zeros. The parameters are the precision r, and then the chance of such a zero.
#
# With m the mean, log p(k) = k (eta - log(1 + m / r)) + log p(0) + log_rising(r, k) - log k!, and
# its slope is (k - m) / (1 + m / r). The Poisson law is the limit as r grows.

from libc.math cimport lgamma

cdef enum:
    PLAIN, INFLATED, HURDLE
    REMEMBERED = 256  # counts, whose log_rising is found once a call

cdef lanes _log_open_tail(double k, lanes odds, lanes inverse, lanes log_chance,
                          lanes *hazard) noexcept nogil:
    """log(P(Y >= k) / p(k)), given log p(k). `hazard` is p(k) / P(Y >= k).

    With odds = m / (1 + m / r), p(j + 1) / p(j) = odds (1 + j / r) / (j + 1). Past the bulk the
    ratio is the incomplete beta function's continued fraction, by Lentz's method. Short of it, the
    tail is what the counts under k leave.
    """
    cdef lane_bits past = less(odds * (1 + (k + 2) * inverse), splat(k + 1))
    cdef lanes zero = splat(0), one = splat(1), far = choose(past, odds, zero)
    cdef lanes c = one, d = one / (1 - far * (1 + k * inverse) * (1 / (k + 1))), fraction = d, step
    cdef double j = 1
    while True:
        step = far * (1 - j * inverse) * (j / ((k + 2 * j - 1) * (k + 2 * j)))
        c, d = 1 + step / c, one / (1 + step * d)
        fraction *= c * d
        step = -far * (1 + (k + j) * inverse) * ((k + j) / ((k + 2 * j) * (k + 2 * j + 1)))
        c, d = 1 + step / c, one / (1 + step * d)
        fraction *= c * d
        j += 1
        if j > k + 1000 or not any_set(less(splat(1e-14), vabs(c * d - 1))):
            break
    # The counts under k are summed from the top, in logs, since p(k) may be under any float.
    cdef lanes log_odds = vlog(choose(past, one, odds)), log_term = log_chance, below = zero, fall
    cdef lanes unfinished = one  # positive where the terms to come may count
    j = k - 1
    while j >= 0 and any_set(less(zero, choose(past, zero, unfinished))):
        fall = vlog((1 + j * inverse) * (1 / (j + 1))) + log_odds
        log_term -= fall
        below += vexp(choose(past, splat(-50), log_term))
        j -= 1
        # With r >= 1 the law is log-concave, so terms that fall go on falling.
        unfinished = at_least(at_least(log_term + 50, -fall), inverse - 1)
    cdef lanes found = choose(past, vlog(fraction), vlog1p(-below) - log_chance)
    hazard[0] = vexp(-found)
    return found


cdef inline lanes _counts(const Observations *data, const lanes *eta, lanes *slope, bint total,
                          bint dispersed, int zeros) noexcept nogil:
    cdef lanes rising[REMEMBERED]
    cdef char known[REMEMBERED]
    cdef lanes value = splat(0), one = splat(1), r = one, inverse = value, share = value
    cdef lanes mean, damping = one, growth = value, log_zero = value, own = value, count, rise, part
    cdef double first, k
    cdef bint endless
    cdef Run run
    cdef Py_ssize_t i
    if dispersed:
        r = data.parameters[0]
        inverse = one / r
        memset(known, 0, REMEMBERED)
    if zeros != PLAIN:
        share = data.parameters[<int> dispersed]
    cdef lanes log_rest = vlog1p(-share)
    for i in range(data.count):
        first = data.y[i]
        if zeros == HURDLE and first == 0:
            first = 1
            if data.upper[i] == 0:
                value += vlog(share)
                slope[i] = splat(0)
                continue
        mean = choose(less(eta[i], splat(600)), vexp(eta[i]), splat(NAN))  # vexp would level off
        if dispersed:
            damping = one / (1 + mean * inverse)
        endless = data.upper[i] == INFINITY
        if total or endless or zeros == HURDLE or (zeros == INFLATED and first == 0):
            log_zero = -mean
            if dispersed:
                growth = vlog1p(mean * inverse)
                log_zero = -r * growth
            own = first * (eta[i] - growth) + log_zero
        if (total or endless) and dispersed and first >= REMEMBERED:
            own += log_rising(r, first)
        elif (total or endless) and dispersed:
            if not known[<int> first]:
                rising[<int> first], known[<int> first] = log_rising(r, first), True
            own += rising[<int> first]
        count = splat(first)
        if first < data.upper[i] and not endless:
            start_run(&run, count)
            k = first
            while k < data.upper[i]:
                extend_run(&run, mean * damping * (1 + k * inverse) * (1 / (k + 1)), splat(k + 1))
                k += 1
            count = run.moment / run.total
            if total or zeros != PLAIN:
                own += run.log_scale + vlog(run.total)
        rise = (count - mean) * damping
        if endless:  # the slope of P(Y >= k) is k p(k)
            own += _log_open_tail(first, mean * damping, inverse, own - lgamma(first + 1), &rise)
            rise *= first
        if zeros == HURDLE:
            part = -vexpm1(log_zero)
            own -= vlog(part)
            rise -= mean * damping * (1 - part) / part
        if zeros != PLAIN:
            own += log_rest
            if data.y[i] == 0:
                part = vexp(own)
                own, rise = vlog(share + part), rise * (part / (share + part))
        value += own
        slope[i] = rise
    return value

cdef lanes censored_poisson(const Observations *data, const lanes *eta, lanes *slope,
                            bint total) noexcept nogil:
    return _counts(data, eta, slope, total, False, PLAIN)

cdef lanes negative_binomial(const Observations *data, const lanes *eta, lanes *slope,
                             bint total) noexcept nogil:
    return _counts(data, eta, slope, total, True, PLAIN)

cdef lanes zero_inflated(const Observations *data, const lanes *eta, lanes *slope,
                         bint total) noexcept nogil:
    return _counts(data, eta, slope, total, data.parameter_count == 2, INFLATED)

cdef lanes hurdle(const Observations *data, const lanes *eta, lanes *slope,
                  bint total) noexcept nogil:
    return _counts(data, eta, slope, total, data.parameter_count == 2, HURDLE)
