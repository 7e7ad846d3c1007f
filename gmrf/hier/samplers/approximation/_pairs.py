"""A categorical posterior with a row of eta for every pair of categories.

A row's predictors are strongly correlated wherever the first category is unlikely, and stand-ins
for each alone would miss that. With one for each pair's log odds, they have the whole curvature.
The further rows add nothing to the likelihood, so the posterior is the same.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gmrf._matrices import identity
from gmrf.hier.likelihoods._categorical import MOST_PAIRED, Categorical, CategoryPairs
from gmrf.hier.likelihoods._observations import Observations
from gmrf.hier.posterior._observed import PredictorRows
from gmrf.hier.posterior._posterior import Posterior

_SMALL_FIELD = 1500  # nodes. Pairs multiply the factor's cost by the square of the predictors.


def with_category_pairs(posterior: Posterior) -> Posterior:
    """Or as it is, if it is not categorical or has too many categories for that to pay."""
    if posterior.is_joint:
        return posterior
    response = posterior.response
    likelihood, data = response.likelihood, response.data
    if not isinstance(likelihood, Categorical) or not 2 < len(likelihood.categories) <= MOST_PAIRED:
        return posterior
    if len(likelihood.categories) == MOST_PAIRED and posterior.size > _SMALL_FIELD:
        return posterior
    paired = CategoryPairs(likelihood)
    pairs, runs = paired.contrasts.shape
    rows = len(data.y) // runs
    to_pairs = sp.kron(paired.contrasts, identity(rows), format="csr")

    y = to_pairs @ data.y
    data = Observations(y, np.ones(len(y)), to_pairs @ data.offset, y, y)
    further = [
        PredictorRows(None, slice(k * rows, (k + 1) * rows), slice(0), ())
        for k in range(runs, pairs)
    ]
    predictors = [*response.predictors, *further]
    response = replace(response, likelihood=paired, data=data, predictors=predictors)
    return replace(posterior.mapped(to_pairs), responses=(response,))
