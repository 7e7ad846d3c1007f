# The multinomial logit. Run k of eta has the log odds of category k + 1 against category 0, and y
# is 1 in the run of the row's own category.

cdef lanes _multinomial(const Observations *data, Py_ssize_t runs, const lanes *eta, lanes *slope,
                        bint total) noexcept nogil:
    # sum_k y_k eta_k - log(1 + sum_k exp(eta_k)), over the first `runs`. The odds are taken against
    # the likeliest category, so that their sum is from 1 to runs + 1.
    cdef Py_ssize_t i, k, at, rows = data.count // data.runs
    cdef const double *y = data.y
    cdef lanes value = splat(0), product = splat(1), top, odds
    for i in range(rows):
        top = splat(0)
        for k in range(runs):
            top = at_least(eta[k * rows + i], top)
        odds = vexp(-top)
        for k in range(runs):
            at = k * rows + i
            slope[at] = vexp(eta[at] - top)
            odds += slope[at]
        if total:
            for k in range(runs):
                value += y[k * rows + i] * eta[k * rows + i]
            value -= top
            product *= odds
            if i & 63 == 63:  # these rows share one logarithm
                value -= vlog(product)
                product = splat(1)
        else:
            odds = splat(1) / odds
            for k in range(runs):
                at = k * rows + i
                slope[at] = y[at] - slope[at] * odds
    return value - vlog(product)


cdef lanes categorical(const Observations *data, const lanes *eta, lanes *slope,
                       bint total) noexcept nogil:
    return _multinomial(data, data.runs, eta, slope, total)


# With a run for every pair of categories, in the order (1, 0), (2, 0), ..., (2, 1), (3, 1), ...
# A row's curvature is the sum over pairs of p_j p_k (eta_j - eta_k)^2, so a stand-in for each pair
# has all of it. The likelihood reads only the pairs with category 0.

cdef enum:
    MOST_PAIRED = 5  # categories, as in _categorical.py

cdef inline Py_ssize_t _free_runs(Py_ssize_t pairs) noexcept nogil:
    cdef Py_ssize_t runs = 1
    while runs * (runs + 1) < 2 * pairs:
        runs += 1
    return runs


cdef lanes category_pairs(const Observations *data, const lanes *eta, lanes *slope,
                          bint total) noexcept nogil:
    cdef Py_ssize_t runs = _free_runs(data.runs), read = runs * (data.count // data.runs)
    if not total:
        memset(slope + read, 0, (data.count - read) * sizeof(lanes))
    return _multinomial(data, runs, eta, slope, total)


cdef lanes expect_category_pairs(const Observations *data, const Rule *rule, const lanes *mean,
                                 const lanes *sd, lanes *slope, lanes *curvature) noexcept nogil:
    cdef Py_ssize_t runs = _free_runs(data.runs), rows = data.count // data.runs, i, j, k, q, at
    cdef lanes root[MOST_PAIRED][MOST_PAIRED]
    cdef lanes odds[MOST_PAIRED]
    cdef lanes value = splat(0), top, summed, share
    cdef const double *z
    for i in range(rows):
        _covariance_root(sd + i, runs, rows, root)
        for k in range(runs):
            at = k * rows + i
            value += data.y[at] * mean[at]
            slope[at] = splat(data.y[at])
        for q in range(rule.count):
            z, top = rule.nodes + q * runs, splat(0)
            for k in range(runs):
                odds[k + 1] = mean[k * rows + i]
                for j in range(k + 1):
                    odds[k + 1] += root[k][j] * z[j]
                top = at_least(odds[k + 1], top)
            odds[0] = summed = vexp(-top)
            for k in range(1, runs + 1):
                odds[k] = vexp(odds[k] - top)
                summed += odds[k]
            value -= rule.masses[q] * (top + vlog(summed))
            summed = splat(1) / summed
            at = i
            for j in range(runs + 1):
                share = rule.masses[q] * odds[j] * summed
                if j:
                    slope[(j - 1) * rows + i] -= share
                share *= summed
                for k in range(j + 1, runs + 1):
                    curvature[at] += share * odds[k]
                    at += rows
    return value


cdef inline void _covariance_root(const lanes *sd, Py_ssize_t runs, Py_ssize_t rows,
                                  lanes root[][MOST_PAIRED]) noexcept nogil:
    """The Cholesky factor for a row's predictors, from their sds and those of their differences."""
    cdef Py_ssize_t j, k, p, at = runs * rows
    cdef lanes variance, entry
    for j in range(runs):
        entry = variance = sd[j * rows] * sd[j * rows]
        for p in range(j):
            entry -= root[j][p] * root[j][p]
        root[j][j] = vsqrt(at_least(entry, 1e-12 * variance))
        for k in range(j + 1, runs):
            entry = 0.5 * (variance + sd[k * rows] * sd[k * rows] - sd[at] * sd[at])
            for p in range(j):
                entry -= root[k][p] * root[j][p]
            root[k][j] = entry / root[j][j]
            at += rows
