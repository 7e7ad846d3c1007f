"""The posterior in arrays: all that a sampler sees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from gmrf._formula._basis import ConditionedBasis
from gmrf._matrices import empty, identity
from gmrf._types import Bools, Floats, Sparse
from gmrf.fields._structure import Structure, Support
from gmrf.hier.likelihoods._base import Likelihood
from gmrf.hier.likelihoods._callback import Callback
from gmrf.hier.likelihoods._observations import KernelRows, Observations
from gmrf.hier.parameters._parameter import Parameter
from gmrf.hier.posterior._defaults import DefaultPriors
from gmrf.hier.posterior._fixed import FixedEffects
from gmrf.hier.terms._base import Structured, Term

Values = Mapping[str, Floats]  # of parameters, by name


@dataclass(frozen=True, eq=False)
class Block:
    """A term's share of x and of the parameters. `projection` maps its nodes to all of eta."""

    name: str
    written: str  # its name in the formula
    term: Term
    coordinates: slice
    parameters: Sequence[Parameter]
    projection: Sparse
    notes: Sequence[str] = ()

    @property
    def support(self) -> Support:
        return self.term.support

    @property
    def selects_nodes(self) -> bool:
        """Whether each row gets the value at one node, as it is."""
        return self.projection.nnz == self.projection.shape[0] and (self.projection.data == 1).all()

    def values(self, values: Values) -> list[Floats]:
        return [values[parameter.name] for parameter in self.parameters]

    def coefficients(self, values: Values) -> tuple[Any, Floats]:
        return self.term.coefficients(self.values(values))

    def precision_at(self, values: Values) -> Sparse:
        """At the first value of each parameter."""
        first = np.array([np.ravel(c)[0] for c in self.coefficients(values)[0]])
        return self.term.precision().expanded().total(first)

    def fields(self) -> dict[str, Sparse]:
        """The maps from its coordinates to its nodes, and to those of its parts."""
        parts = {f"{self.name}.{part}": matrix for part, matrix in self.term.parts().items()}
        return {self.name: self.support.basis} | parts


@dataclass(frozen=True)
class PredictorRows:
    """One linear predictor's run of eta, its run of the fixed effects, and its terms."""

    category: str | None
    rows: slice
    coefficients: slice
    terms: Sequence[str]


@dataclass(frozen=True, eq=False)
class ObservedRows:
    """A response's informative rows, once for each predictor, and its family's parameters."""

    likelihood: Likelihood
    data: Observations
    predictors: Sequence[PredictorRows]
    parameters: Sequence[Parameter]

    @cached_property
    def callback(self) -> Callback:
        return Callback(self.likelihood)

    def values(self, values: Values) -> list[Floats]:
        return [values[parameter.name] for parameter in self.parameters]

    def kernel_rows(self, data: Observations) -> KernelRows:
        """For a sampler without auxiliary variables."""
        kernel, runs = self.likelihood.kernel or "", len(self.predictors)
        return KernelRows(kernel, data.low, data.high, data.size, self.callback, runs=runs)


class _Coefficients(Structured):
    """The latent fixed effects' prior, which no parameter changes."""

    def __init__(self, precision: Floats) -> None:
        n = len(precision)
        matrix = sp.csr_array(precision)
        self.support = Structure(identity(n), empty(0, n), np.arange(0), empty(n, 0), matrix)

    def coefficients(self, values: Sequence[Floats]) -> tuple[Any, Floats]:
        return [np.ones(1)], np.zeros(1)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gaussian field x holds the latent fixed effects' coordinates, and then each block's.
    Theta has a coordinate on the real line for each `sampled` parameter."""

    fixed: FixedEffects
    blocks: Mapping[str, Block]
    responses: tuple[ObservedRows, ...]
    defaults: DefaultPriors

    @property
    def response(self) -> ObservedRows:
        """For the work that takes no more than one."""
        (only,) = self.responses
        return only

    @cached_property
    def hyperparameters(self) -> list[Parameter]:
        owners: list[Block | ObservedRows] = [*self.blocks.values(), *self.responses]
        return [parameter for owner in owners for parameter in owner.parameters]

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [*self.fixed.parameters, *self.hyperparameters]

    @cached_property
    def sampled(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.known is None]

    @cached_property
    def size(self) -> int:
        return len(self.fixed.linear) + sum(block.support.size for block in self.blocks.values())

    def fixed_block(self, coefficients: slice = slice(None), name: str = "fixed") -> Block:
        """This run of the fixed effects, as if they were a term."""
        fixed = self.fixed
        first, last, _ = coefficients.indices(len(fixed.names))
        latent = slice(int(fixed.latent[:first].sum()), int(fixed.latent[:last].sum()))
        parameters = [p for p in fixed.parameters if p.name in fixed.names[coefficients]]
        term = _Coefficients(fixed.precision[latent, latent])
        return Block(name, "fixed", term, latent, parameters, fixed.design)

    def given(self, rows: Bools) -> "Posterior":
        """Given only these of the observed rows. The priors stay as they are."""
        response, count = self.response, int(rows.sum())
        kept = np.tile(rows, len(response.predictors))
        predictors = [
            replace(predictor, rows=slice(k * count, (k + 1) * count))
            for k, predictor in enumerate(response.predictors)
        ]
        response = replace(response, data=response.data[kept], predictors=predictors)
        blocks = {k: replace(b, projection=b.projection[kept]) for k, b in self.blocks.items()}
        return Posterior(self.fixed.at_rows(kept), blocks, (response,), self.defaults)

    def with_term(self, name: str, term: Term) -> "Posterior":
        """With one that has the same nodes and parameters, in place of this block's."""
        blocks, start = {}, len(self.fixed.linear)
        for block in self.blocks.values():
            own = term if block.name == name else block.term
            coordinates = slice(start, start + own.support.size)
            blocks[block.name] = replace(block, term=own, coordinates=coordinates)
            start = coordinates.stop
        return replace(self, blocks=blocks)

    def design(self) -> Sparse:
        """A, the map from x to eta."""
        effects = [block.projection @ block.support.basis for block in self.blocks.values()]
        return sp.hstack([self.fixed.design, *effects], format="csr")

    def unpenalized(self) -> Sparse:
        """Columns that span the directions of x that no term penalizes, the fixed effects first."""
        flats = [block.support.flat for block in self.blocks.values()]
        return sp.block_diag([sp.eye_array(len(self.fixed.linear)), *flats], format="csr")

    def origin(self, A: Sparse) -> Floats:
        """A least-squares fit of the design A, over the directions that no term penalizes.

        The marginal likelihood is a difference of sums of squares. Measured from here, they are
        small.
        """
        working = [rows.likelihood.working_response(rows.data) for rows in self.responses]
        peak, weight = np.concatenate(working, axis=1)
        root = np.sqrt(weight)
        free = self.unpenalized()
        rows = [sp.diags_array(root) @ (A @ free), self.widen(self.fixed.prior_rows, 0) @ free]
        targets = np.concatenate([root * (peak - self._offset()), self.fixed.prior_targets])
        basis = ConditionedBasis(sp.vstack([part.tocsr() for part in rows]))
        return free @ (basis.transform @ basis.least_squares(targets))

    def linear_term(self, origin: Floats) -> Floats:
        """That which the fixed effects' prior gives x - origin."""
        fixed, p = self.fixed, len(self.fixed.linear)
        return np.pad(fixed.linear - fixed.precision @ origin[:p], (0, self.size - p))

    def offsets(self, at_origin: Floats) -> Sparse:
        """The part of eta that is free of x - origin, by columns: one that is known, then one for
        each coefficient that is sampled. `at_origin` is A @ origin."""
        known = sp.csr_array((self._offset() + at_origin)[:, None])
        return sp.hstack([known, self.fixed.X[:, ~self.fixed.latent]], format="csr")

    def widen(self, matrix: Sparse, start: int) -> Sparse:
        """A matrix on the coordinates from `start` on, as one on all of x."""
        return in_columns(matrix, start, self.size)

    def evaluate(self, theta: Floats) -> tuple[dict[str, Floats], Floats]:
        """Every parameter's value, and the log prior of theta, which has shape (sampled, ...)."""
        log_prior = np.zeros(theta.shape[1:])
        values = {
            p.name: np.full(theta.shape[1:], p.known)
            for p in self.parameters
            if p.known is not None
        }
        for parameter, coordinate in zip(self.sampled, theta, strict=True):
            values[parameter.name], log_density = parameter.evaluate(coordinate)
            log_prior += log_density
        return values, log_prior

    def _offset(self) -> Floats:
        return np.concatenate([rows.data.offset for rows in self.responses])


def in_columns(matrix: Sparse, start: int, width: int) -> Sparse:
    """As the columns from `start` on of a wider matrix."""
    matrix = sp.csr_array(matrix)
    entries = matrix.data, matrix.indices + start, matrix.indptr
    return sp.csr_array(entries, shape=(matrix.shape[0], width))
