"""The part of the log posterior that is quadratic in x."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gmrf._types import Floats
from gmrf.hier.posterior._posterior import Block, Posterior, Values
from gmrf.sparse._matrix_sum import MatrixSum


class FieldPrior:
    """The prior of some blocks, end to end. Its precision is sum(c * M) over `matrices`, on the
    subspace of the constraints. `coordinates` are their places in x. `precisions` has each block's
    start and its precision, as the term gives it."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        starts = np.cumsum([0, *(block.support.size for block in blocks)]).tolist()
        placed = list(zip(starts, blocks, strict=False))
        self.coordinates = np.concatenate([np.r_[block.coordinates] for block in blocks])
        self.precisions = [(start, block.term.precision()) for start, block in placed]
        self.constraints = sp.block_diag([b.support.constraints for b in blocks], format="csr")
        self.pins = np.concatenate([start + block.support.pins for start, block in placed])

    @property
    def matrices(self) -> MatrixSum:
        expanded = [(start, precision.expanded()) for start, precision in self.precisions]
        return MatrixSum.joined(len(self.coordinates), expanded)


def prior_coefficients(
    blocks: Sequence[Block], values: Values, count: int
) -> tuple[list[Floats], Floats]:
    """At `count` values of each parameter: each block's c, and the log-determinant of them all."""
    coefficients, total = [], np.zeros(count)
    for block in blocks:
        c, logdet = block.coefficients(values)
        coefficients.append(np.broadcast_to(c, (len(c), count)))
        total += logdet
    return coefficients, total


class QuadraticForm:
    """The field is x - origin. Matrix k adds c_k (v_k'x - x'M_k x / 2) to its log density, with M
    in `matrices` and v a row of `linear_terms`. Eta is design @ x + offsets @ weights. The
    design's entries that are `loaded` are multiplied by a weight too.

    Gaussian rows are `absorbed`: they are just more matrices. A Kronecker product is multiplied
    out only if `matrices` is read.
    """

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        self.blocks = [posterior.fixed_block(), *posterior.blocks.values()]
        self.design = A = posterior.design()
        self.origin = posterior.origin(A)
        self.offsets = posterior.offsets(A, self.origin)
        self.loaded = posterior.loaded(A)
        self.prior = prior = FieldPrior(self.blocks)
        self.constraints, self.pins = prior.constraints, prior.pins

        n = posterior.size
        of_fixed = sp.csr_array(posterior.linear_term(self.origin)[None])
        count = sum(precision.count for _, precision in prior.precisions)
        linear_terms = [of_fixed, sp.csr_array((count - 1, n))]
        self.absorbed = posterior.is_normal
        if self.absorbed:
            data = posterior.response.data
            residuals = -self.offsets.toarray()
            residuals[:, 0] += data.y
            weighted = data.size[:, None] * residuals
            self._residual_gram = np.einsum("ij,ik->jk", residuals, weighted)
            linear_terms.append(sp.csr_array((A.T @ weighted).T))
        self.linear_terms = sp.vstack(linear_terms, format="csr")

    @cached_property
    def matrices(self) -> MatrixSum:
        of_prior = self.prior.matrices
        if not self.absorbed:
            return of_prior
        A, n = self.design, self.posterior.size
        gram = A.T @ sp.diags_array(self.posterior.response.data.size) @ A
        of_rows = MatrixSum.of([gram, *[sp.csr_array((n, n))] * (self.offsets.shape[1] - 1)])
        return MatrixSum.joined(n, [(0, of_prior), (0, of_rows)])

    def evaluate(self, values: Values, count: int) -> tuple[Floats, Floats, Floats]:
        """At `count` values of each parameter: the c, the offsets' weights, and the terms of the
        log density that are free of x, without the parameters' prior."""
        coefficients, logdet = prior_coefficients(self.blocks, values, count)
        log_density = 0.5 * logdet
        sampled = [values[p.name] for p in self.posterior.multipliers]
        weights = np.vstack([np.ones(count), *sampled])
        if self.absorbed:
            response = self.posterior.response
            (precision,) = response.values(values)
            log_density += 0.5 * len(response.data.y) * np.log(precision)
            log_density -= 0.5 * precision * self.squares(weights)
            coefficients.append(precision * weights)
        return np.concatenate(coefficients), weights, log_density

    def squares(self, weights: Floats) -> Floats:
        """The Gaussian rows' weighted sum of squares at x = 0."""
        return np.einsum("in,ij,jn->n", weights, self._residual_gram, weights)
