"""A number that tells one posterior from another, so that one seed gives each its own stream.

It is taken from the model's numbers, less their last digits. So it is the same however the formula
is spelled, whatever the columns' names and types, and in any order of the rows.
"""

import numpy as np
import pandas as pd

from gmrf._matrices import identity
from gmrf._types import Floats, Sparse
from gmrf.fields._structure import Structure
from gmrf.hier.posterior._posterior import Block, Posterior, Values
from gmrf.random._seeding import digest, significant


def digest_of(posterior: Posterior) -> int:
    fixed = posterior.fixed
    designs = [fixed.X, *(block.projection for block in posterior.blocks.values())]
    row_sums = [_row_sums(design) for design in designs]
    of_responses: list[object] = []
    for response, span in zip(posterior.responses, posterior.spans, strict=True):
        data, likelihood = response.data, response.likelihood
        columns = [np.resize(own, response.size) for own in (data.low, data.high, data.size)]
        columns += [response.offset, *(sums[span] for sums in row_sums)]
        rows = pd.DataFrame(np.column_stack([significant(column) for column in columns]))
        each_row = pd.util.hash_pandas_object(rows[: response.first_cell], index=False).to_numpy()
        of_responses += [int(each_row.sum()), type(likelihood).__name__, likelihood.link]

    priors: list[object] = [*fixed.labels().values()]
    priors += [(_scale(p.key), p.label) for p in posterior.hyperparameters]
    with np.errstate(all="ignore"):
        values, _ = posterior.evaluate(np.full((len(posterior.sampled), 1), 0.3))
    terms = [_of_block(block, values) for block in posterior.blocks.values()]
    return digest(*of_responses, priors, terms)


def _scale(key: str) -> str:
    """Such as "sd" or "gap", without the names of its term and category."""
    return key.rpartition(".")[2].partition("[")[0]


def _row_sums(matrix: Sparse) -> Floats:
    """With a weight for each column, so that other entries give other sums."""
    return matrix @ (1.5 + np.cos(np.arange(matrix.shape[1])))


def _of_block(block: Block, values: Values) -> int:
    support = block.support
    notes = []
    if block.term.costly:  # its precision is dear to form, and sensitive to rounding
        matrix = support.matrix if isinstance(support, Structure) else identity(support.size)
        notes = list(block.notes)
    else:
        matrix = block.precision_at(values)
    constraints = _row_sums(abs(support.constraints))
    return digest(significant(_row_sums(abs(matrix))), significant(constraints), notes)
