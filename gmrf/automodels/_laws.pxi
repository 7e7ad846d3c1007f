# Conditional draws for a chunk of sites, whole vectors at a time.
#
# A law reads the rows of `given`: the natural parameters, then any that the neighbors do not
# affect. It writes the rows of `out`: what neighbors feel of the new value, then the value if that
# is another thing. Each family's _base and _planes say the same in Python.

cdef enum:
    CHUNK = 256      # numbers in a row
    ROW = CHUNK + 8  # rows a power of two apart would collide in the cache

cdef struct Work:
    Generator *g
    Pulse *pulse
    lanes *given
    lanes *out
    Py_ssize_t n, row, felt  # vectors in use, vectors in a row, and rows that neighbors feel

ctypedef int (*Law)(Work *) except -1 nogil


cdef int gaussian(Work *w) except -1 nogil:  # mean; sd
    cdef Py_ssize_t i
    fill_normal(w.g, w.out, w.n)
    for i in range(w.n):
        w.out[i] = w.given[i] + w.given[w.row + i] * w.out[i]
    return 0


cdef inline lanes _rough_exp(lanes x) noexcept nogil:
    # To within 0.2%, but level beyond 2^60 and 2^-60. Adding `shift` rounds to a whole power.
    cdef double shift = 6755399441055744.0 + 1023
    cdef lanes power = at_most(at_least(1.4426950408889634 * x, splat(-60)), splat(60))
    cdef lanes whole = power + shift, part = power - (whole - shift)
    return from_bits(to_bits(whole) << 52) * (1.00044 + part * (0.70345 + part * 0.23843))


cdef int bernoulli(Work *w) except -1 nogil:  # log odds
    # A 1 is u exp(-log odds) < 1 - u. The rough exp decides that, unless it is too close to call.
    cdef Generator g = w.g[0]
    cdef const lanes *given = w.given
    cdef lanes *out = w.out
    cdef lanes u, rest, gap
    cdef Py_ssize_t i
    for i in range(w.n):
        u = uniform(&g)
        rest = 1 - u
        gap = u * _rough_exp(-given[i]) - rest
        if any_set(less(vabs(gap), 0.0025 * rest)):
            gap = u * vexp(-given[i]) - rest
        out[i] = choose(less(gap, splat(0)), splat(1), splat(0))
    w.g[0] = g
    return 0


cdef int _count(Work *w, lanes log_rate, lanes top, lanes heap, bint binomial,
                lanes *drawn) except -1 nogil:
    # The weight of k + 1 is that of k times rate / (k + 1), times top - k for a binomial, and times
    # `heap` at the top. Each k replaces the draw so far with its share of the weight so far, so
    # nothing overflows. The loop ends once the rest cannot show in a uniform's 52 bits.
    cdef lanes rate = vexp(at_most(log_rate, splat(600))), share = splat(1), ratio
    cdef lane_bits open = less(splat(0.5), top)
    cdef double k = 0
    drawn[0] = splat(0)
    while any_set(open):
        ratio = rate * (top - k if binomial else splat(1)) * (1 / (k + 1))
        k += 1
        share *= choose(less(splat(k + 0.5), top), ratio, ratio * heap)
        share = choose(open, share / (1 + share), splat(0))
        drawn[0] = choose(less(uniform(w.g), share), splat(k), drawn[0])
        open &= less(splat(k + 0.5), top) & (less(splat(1e-19), share * heap) | less(splat(0.9), ratio))
        spend(w.pulse, 20)
    return 0

cdef int binomial(Work *w) except -1 nogil:  # log odds; trials
    cdef Py_ssize_t i
    for i in range(w.n):
        _count(w, w.given[i], w.given[w.row + i], splat(1), True, w.out + i)
    return 0

cdef int poisson(Work *w) except -1 nogil:  # log rate; the limit, and the factor on its weight
    cdef Py_ssize_t i
    for i in range(w.n):
        _count(w, w.given[i], w.given[w.row + i], w.given[2 * w.row + i], False, w.out + i)
    return 0

cdef int multinomial(Work *w) except -1 nogil:  # each category's log weight; trials
    cdef Py_ssize_t i, k, last = (w.felt - 1) * w.row
    cdef lanes rest, own
    for i in range(w.n):
        rest = w.given[last + i]
        for k in range(w.felt - 2, -1, -1):  # to the log odds of k against all later ones
            own = w.given[k * w.row + i]
            w.given[k * w.row + i] = own - rest
            rest = at_least(own, rest) + vlog1p(vexp(-vabs(own - rest)))
        rest = w.given[last + w.row + i]
        for k in range(w.felt - 1):
            _count(w, w.given[k * w.row + i], rest, splat(1), True, w.out + k * w.row + i)
            rest -= w.out[k * w.row + i]
        w.out[last + i] = rest
    return 0


cdef int by_weight(Work *w) except -1 nogil:  # each color's weight
    cdef Generator g = w.g[0]
    cdef lanes *given = w.given
    cdef Py_ssize_t i, k, row = w.row, colors = w.felt
    cdef lanes total, color
    for i in range(w.n):
        total = given[i]
        for k in range(1, colors):
            total += given[k * row + i]
            given[k * row + i] = total
        total, color = total * uniform(&g), splat(0)
        for k in range(colors - 1):
            color += choose(less(given[k * row + i], total), splat(1), splat(0))
        w.out[i] = color
    w.g[0] = g
    return 0

cdef int by_log_weight(Work *w) except -1 nogil:
    cdef Py_ssize_t i, k
    cdef lanes top
    for i in range(w.n):
        top = w.given[i]
        for k in range(1, w.felt):
            top = at_least(w.given[k * w.row + i], top)
        for k in range(w.felt):
            w.given[k * w.row + i] = vexp(w.given[k * w.row + i] - top)
    return by_weight(w)


cdef int beta(Work *w) except -1 nogil:  # the two shapes, to -log(1 - y), -log y and y
    cdef NormalSupply supply
    cdef Py_ssize_t i
    cdef lanes a, b, log_ratio, near
    supply.left = 0
    for i in range(w.n):
        # Gamma(a) = Gamma(a + 1) U^(1 / a). In logs, a small shape cannot underflow.
        a, b = w.given[i], w.given[w.row + i]
        log_ratio = vlog(gamma_variate(w.g, &supply, a + 1) / gamma_variate(w.g, &supply, b + 1))
        log_ratio += vlog(uniform(w.g)) / a - vlog(uniform(w.g)) / b
        near = vlog1p(vexp(-vabs(log_ratio)))
        w.out[i] = near + at_least(log_ratio, splat(0))
        w.out[w.row + i] = near + at_least(-log_ratio, splat(0))
        w.out[2 * w.row + i] = at_most(vexp(-w.out[w.row + i]), splat(0.99999999999999988898))
    return 0


cdef int inverse_gaussian(Work *w) except -1 nogil:  # the coefficients of y and 1 / y, to 1 / y and y
    cdef Py_ssize_t i
    cdef lanes shape, y
    fill_normal(w.g, w.out, w.n)
    for i in range(w.n):
        shape = w.given[w.row + i]
        y = shape * passage_time(vsqrt(w.given[i] * shape), w.out[i], uniform(w.g))
        w.out[i], w.out[w.row + i] = splat(1) / y, y
    return 0


cdef int truncated_gamma(Work *w) except -1 nogil:  # shape; rate, to log y and y, for y > 1
    # Two rejection samplers take turns. One proposes from the whole law. The other, for the tail,
    # proposes 1 plus an exponential whose rate is that of Dagpunar (1978).
    cdef NormalSupply supply
    cdef Py_ssize_t i
    cdef lanes shape, rate, power, slower, peak, y, kept
    cdef lane_bits pending, accepted
    supply.left = 0
    for i in range(w.n):
        shape, rate = w.given[i], w.given[w.row + i]
        power = at_least(shape - 1, splat(0))
        # The proposal's rate is less by `slower`, and the ratio of the densities peaks at `peak`.
        peak = (rate + shape + vsqrt((rate - shape) * (rate - shape) + 4 * rate)) / (2 * rate)
        peak = choose(less(splat(0), power), peak, splat(1))
        slower, kept, pending = power / peak, splat(NAN), less(splat(0), shape * rate)
        while any_set(pending):
            y = gamma_variate(w.g, &supply, shape) / rate
            accepted = less(splat(1), y)
            kept, pending = choose(pending & accepted, y, kept), pending & ~accepted
            if any_set(pending):
                y = 1 - vlog(uniform(w.g)) / (rate - slower)
                accepted = less(vlog(uniform(w.g)), (shape - 1) * vlog(y / peak) - slower * (y - peak))
                kept, pending = choose(pending & accepted, y, kept), pending & ~accepted
            spend(w.pulse, 200)
        w.out[i], w.out[w.row + i] = vlog(kept), kept
    return 0


cdef Law find_law(name) except NULL:
    return <Law> <size_t> {
        "gaussian": <size_t> gaussian,
        "bernoulli": <size_t> bernoulli,
        "binomial": <size_t> binomial,
        "poisson": <size_t> poisson,
        "multinomial": <size_t> multinomial,
        "by_weight": <size_t> by_weight,
        "by_log_weight": <size_t> by_log_weight,
        "beta": <size_t> beta,
        "inverse_gaussian": <size_t> inverse_gaussian,
        "truncated_gamma": <size_t> truncated_gamma,
    }[name]
