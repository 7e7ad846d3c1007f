# Noise with heavy tails. A row's precision is `trials` times the first parameter.

from libc.math cimport cbrt, sqrt

cdef inline lanes _student_constant(lanes precision, lanes df) noexcept nogil:
    # log Gamma(h + 1/2) - log Gamma(h) + log(precision / h) / 2, for h = df / 2.
    cdef lanes half = 0.5 * df
    return (half * vlog1p(splat(1) / df) - 0.5 + stirling_error(half + 0.5) - stirling_error(half)
            + 0.5 * vlog(precision))


cdef lanes student_t(const Observations *data, const lanes *eta, lanes *slope,
                     bint total) noexcept nogil:
    cdef lanes precision = data.parameters[0], df = data.parameters[1], ratio = precision / df
    cdef lanes misfit = splat(0), excess = splat(0), residual, scaled
    cdef const double *y = data.y
    cdef const double *size = data.trials
    cdef Py_ssize_t i, count = data.count
    if not total:
        for i in range(count):
            residual = y[i] - eta[i]
            scaled = size[i] * ratio * residual
            slope[i] = (df + 1) * scaled / (1 + scaled * residual)
        return misfit
    # Rows share a logarithm. Their product is kept less 1, so that a huge df cancels nothing.
    for i in range(count):
        residual = y[i] - eta[i]
        scaled = size[i] * ratio * residual * residual
        excess = excess * (1 + scaled) + scaled
        if any_set(less(splat(1e30), excess)):
            misfit += vlog1p(excess)
            excess = splat(0)
    misfit += vlog1p(excess)
    return <double> count * _student_constant(precision, df) - 0.5 * (df + 1) * misfit


cdef lanes expect_student_t(const Observations *data, const Rule *rule, const lanes *mean,
                            const lanes *sd, lanes *slope, lanes *curvature) noexcept nogil:
    # An outlier's curvature is negative, and a stand-in's may not be. So the others' are scaled
    # down to make up for it, which keeps sum(curvature * sd^2).
    cdef lanes precision = data.parameters[0], df = data.parameters[1], ratio = precision / df
    cdef lanes misfit = splat(0), net = splat(0), gross = splat(0), residual, scaled, rise
    cdef Py_ssize_t i, k
    for i in range(data.count):
        for k in range(rule.count):
            residual = data.y[i] - mean[i] - rule.nodes[k] * sd[i]
            scaled = data.trials[i] * ratio * residual
            misfit += rule.masses[k] * vlog1p(scaled * residual)
            rise = rule.masses[k] * (df + 1) * scaled / (1 + scaled * residual)
            slope[i] += rise
            curvature[i] -= rule.nodes[k] * rise  # Stein: E[l''] = E[l' z] / sd
        net += curvature[i] * sd[i]
        gross += at_least(curvature[i], splat(0)) * sd[i]
    scaled = at_least(net / (gross + 1e-300), splat(0.7))
    for i in range(data.count):
        curvature[i] *= scaled / sd[i]
    return <double> data.count * _student_constant(precision, df) - 0.5 * (df + 1) * misfit


cdef lanes laplace(const Observations *data, const lanes *eta, lanes *slope,
                   bint total) noexcept nogil:
    # The slope only steers a trajectory, which the total then accepts or rejects. It is rounded at
    # the kink, so that steps may be longer. Over a width h, that costs a variance of about
    # rows * h^3 in the log acceptance ratio.
    cdef lanes rate = vsqrt(data.parameters[0]), misfit = splat(0), steepness, ramp
    cdef double sharpness = cbrt(data.whole) / 0.7
    cdef const double *y = data.y
    cdef const double *size = data.trials
    cdef Py_ssize_t i, count = data.count
    if not total:
        for i in range(count):
            steepness = sqrt(size[i]) * rate
            ramp = sharpness * steepness * (y[i] - eta[i])
            slope[i] = steepness * at_most(at_least(ramp, splat(-1)), splat(1))
        return misfit
    for i in range(count):
        misfit += sqrt(size[i]) * vabs(y[i] - eta[i])
    return <double> count * vlog(rate) - rate * misfit


cdef lanes expect_laplace(const Observations *data, const Rule *rule, const lanes *mean,
                          const lanes *sd, lanes *slope, lanes *curvature) noexcept nogil:
    # In closed form, since a rule's nodes would jump across the kink. With u = (y - mean) / sd,
    # E|y - eta| = sd (|u| (1 - 2 Phi(-|u|)) + 2 phi(u)).
    cdef lanes rate = vsqrt(data.parameters[0]), misfit = splat(0), steepness, u, bell, inside
    cdef Py_ssize_t i
    for i in range(data.count):
        steepness, u = sqrt(data.trials[i]) * rate, (data.y[i] - mean[i]) / sd[i]
        bell = vexp(-0.5 * u * u)
        inside = 1 - 2 * bell * scaled_normal_tail(vabs(u))
        misfit += steepness * sd[i] * (vabs(u) * inside + 0.7978845608028654 * bell)
        slope[i] = steepness * choose(less(u, splat(0)), -inside, inside)
        curvature[i] = 0.7978845608028654 * steepness * bell / sd[i]
    return <double> data.count * vlog(rate) - misfit
