"""A number that tells one posterior from another, so that one seed gives each its own stream.

It is taken from the model's numbers, less their last digits. So it is the same however the formula
is spelled, whatever the columns' names and types, and in any order of the rows.
"""

import numpy as np
import pandas as pd

from gmrf._types import Floats, Sparse
from gmrf.hier._posterior import Posterior
from gmrf.hier.terms._base import Term
from gmrf.mcmc._samples import Samples
from gmrf.random._seeding import Seed, as_generator, digest, keyed, significant


def digest_of(posterior: Posterior) -> int:
    data, fixed, likelihood = posterior.data, posterior.fixed, posterior.likelihood
    designs = [fixed.X, *posterior.projections.values()]
    columns = [data.low, data.high, data.size, data.offset, *map(_row_sums, designs)]
    rows = pd.DataFrame(np.column_stack([significant(column) for column in columns]))
    each_row = pd.util.hash_pandas_object(rows, index=False).to_numpy()

    priors: list[object] = [*fixed.labels().values()]
    priors += [(_scale(p.key), p.label) for p in posterior.hyperparameters]
    with np.errstate(all="ignore"):
        values, _ = posterior.evaluate(np.full((len(posterior.sampled), 1), 0.3))
    terms = [_of_term(term, posterior.values_of(k, values)) for k, term in posterior.terms.items()]
    return digest(int(each_row.sum()), type(likelihood).__name__, likelihood.link, priors, terms)


def stream_for(fit: Samples, rng: Seed) -> np.random.Generator:
    """For new draws from a fit. One seed makes them independent of another fit's."""
    variables = fit.posterior.variables
    names = [name for name in [*fit._scalars[:10], *fit._nodes] if name in variables]
    firsts = [np.ravel(variables[name].values[0, 0])[:10] for name in names]
    return keyed(as_generator(rng), digest(significant(np.concatenate([[], *firsts]))))


def _scale(key: str) -> str:
    """Such as "sd" or "gap", without the names of its term and category."""
    return key.rpartition(".")[2].partition("[")[0]


def _row_sums(matrix: Sparse) -> Floats:
    """With a weight for each column, so that other entries give other sums."""
    return matrix @ (1.5 + np.cos(np.arange(matrix.shape[1])))


def _of_term(term: Term, values: list[Floats]) -> int:
    structure = term.structure
    if term.costly:  # its precision is dear to form, and sensitive to rounding
        matrix, notes = structure.matrix, list(term.notes)
    else:
        coefficients = np.array([np.ravel(c)[0] for c in term.coefficients(values)[0]])
        matrix, notes = term.pieces().total(coefficients), []
    constraints = _row_sums(abs(structure.constraints))
    return digest(significant(_row_sums(abs(matrix))), significant(constraints), notes)
