"""The posterior in matrices: what every sampler starts from."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from gmrf._checks import listing, suggest
from gmrf._formula._design import Design
from gmrf._types import Bools, Floats, Sparse
from gmrf.hier._columns import Columns
from gmrf.hier._defaults import DefaultPriors, default_laws
from gmrf.hier._fixed import FixedEffects, WeakNormal, row_weights
from gmrf.hier._hyperparameters import Hyperparameter
from gmrf.hier._parameters import Parameter
from gmrf.hier._predictors import stacked, suffixed
from gmrf.hier._priors import Prior, as_prior
from gmrf.hier.likelihoods._base import Likelihood
from gmrf.hier.likelihoods._observations import Observations
from gmrf.hier.terms._base import Term


class Posterior:
    """The observed rows, the Gaussian field x and the scalar parameters of a model.

    x holds the latent fixed effects' coordinates, then each term's; `blocks` gives their places.
    `declared` has the hyperparameters of each term and of "noise", before and after their priors.
    `originals` gives the formula's name for each term, of which several predictors have copies.
    """

    def __init__(
        self,
        design: Design,
        fixed_names: list[str],
        terms: Mapping[str, Term],
        likelihood: Likelihood,
        rows: Observations,
        priors: Any,
        stored: DefaultPriors | None = None,
    ) -> None:
        """`rows` are all those of the design, as the user gave them. `stored` defaults take the
        place of today's."""
        suffixes = likelihood.suffixes
        design, size = stacked(design, suffixes), np.tile(rows.size, len(suffixes))
        y, low, high = map(likelihood.stack, (rows.y, rows.low, rows.high))
        rows = Observations(y, size, design.offset, low, high)
        columns, self.originals = suffixed(fixed_names, suffixes), suffixed(terms, suffixes)
        terms = {name: terms[original] for name, original in self.originals.items()}
        observed = rows.informative
        self.terms, self.likelihood = terms, likelihood
        self.data = rows[observed]
        self.projections = {name: p[observed] for name, p in design.projections.items()}
        X = design.fixed[observed]
        if stored is None:
            weak = WeakNormal(*likelihood.prior_level_and_sd(self.data), row_weights(X))
        else:
            weak = stored.fixed
        owners = {name: term.hyperparameters(weak.sd) for name, term in terms.items()}
        owners["noise"] = likelihood.hyperparameters(self.data)
        keys = [key for owner, hypers in owners.items() for h in hypers for key in h.keys(owner)]
        shared = columns | likelihood.shared_keys()
        for name, original in self.originals.items():
            for h in owners[name]:
                shared |= dict(zip(h.keys(name), h.keys(original), strict=True))
        known = dict.fromkeys(["fixed", *columns, *keys, *shared.values()])
        priors = _check_priors(priors, list(known))
        priors = {key: priors[other] for key, other in shared.items() if other in priors} | priors
        laws = default_laws(owners, priors, stored.laws if stored else {})
        self.defaults = DefaultPriors(laws, weak)
        self.declared: dict[str, tuple[list[Hyperparameter], list[Parameter]]] = {
            owner: (hypers, [h.bind(owner, priors | laws) for h in hypers])
            for owner, hypers in owners.items()
        }
        guess = likelihood.working_response(self.data)[0] - self.data.offset
        self.fixed = FixedEffects(list(columns), X, priors, weak, guess)
        self.hyperparameters = [p for _, bound in self.declared.values() for p in bound]
        self.parameters = [*self.fixed.parameters, *self.hyperparameters]
        self.sampled = [p for p in self.parameters if p.known is None]
        ends = np.cumsum([self.fixed.latent.sum(), *(t.structure.size for t in terms.values())])
        self.blocks = {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(terms)}
        self.size = int(ends[-1])

    def given(self, rows: Bools) -> "Posterior":
        """Given only these of the observed rows. The priors stay as they are."""
        new, rows = copy.copy(self), np.tile(rows, len(self.likelihood.suffixes))
        new.data, new.fixed = self.data[rows], copy.copy(self.fixed)
        new.fixed.X, new.fixed.design = self.fixed.X[rows], self.fixed.design[rows]
        new.projections = {name: matrix[rows] for name, matrix in self.projections.items()}
        return new

    def design(self) -> Sparse:
        """The map from x to the observed rows' linear predictor."""
        effects = [self.projections[name] @ t.structure.basis for name, t in self.terms.items()]
        return sp.hstack([self.fixed.design, *effects], format="csr")

    def unpenalized(self) -> Sparse:
        """Columns that span the directions of x that no term penalizes, the fixed effects first."""
        blocks = [term.structure.flat for term in self.terms.values()]
        return sp.block_diag([sp.eye_array(len(self.fixed.linear)), *blocks], format="csr")

    def origin(self, A: Sparse) -> Floats:
        """A least-squares fit of the design A, over the directions that no term penalizes.

        The marginal likelihood is a difference of sums of squares. Measured from here, they are
        small.
        """
        fixed, free = self.fixed, self.unpenalized()
        peak, weight = self.likelihood.working_response(self.data)
        root = np.sqrt(weight)
        rows = sp.vstack([sp.diags_array(root) @ A, self.widen(fixed.prior_rows, 0)])
        targets = np.concatenate([root * (peak - self.data.offset), fixed.prior_targets])
        columns = Columns(rows @ free)
        return free @ (columns.transform @ columns.least_squares(targets))

    def pull(self, origin: Floats) -> Floats:
        """The linear term that the fixed effects' prior gives x - origin."""
        fixed, p = self.fixed, len(self.fixed.linear)
        return np.pad(fixed.linear - fixed.precision @ origin[:p], (0, self.size - p))

    def offsets(self, at_origin: Floats) -> Sparse:
        """The predictor's part that is free of x - origin, by columns: one that is known, then one
        for each coefficient that is sampled. `at_origin` is design @ origin."""
        known = sp.csr_array((self.data.offset + at_origin)[:, None])
        return sp.hstack([known, self.fixed.X[:, ~self.fixed.latent]], format="csr")

    def widen(self, matrix: Sparse, start: int) -> Sparse:
        """A matrix on the coordinates from `start` on, as one on all of x."""
        matrix = sp.csr_array(matrix)
        return sp.csr_array(
            (matrix.data, matrix.indices + start, matrix.indptr), shape=(matrix.shape[0], self.size)
        )

    def outputs(self) -> dict[str, Sparse]:
        """The maps from x to each term's nodes, and to the terms' parts."""
        maps = {}
        for name, term in self.terms.items():
            start = self.blocks[name].start
            maps[name] = self.widen(term.structure.basis, start)
            maps |= {f"{name}.{part}": self.widen(m, start) for part, m in term.parts().items()}
        return maps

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

    def values_of(self, owner: str, values: Mapping[str, Floats]) -> list[Floats]:
        return [values[parameter.name] for parameter in self.declared[owner][1]]


def _check_priors(priors: Any, keys: list[str]) -> dict[str, Prior]:
    if priors is None:
        return {}
    if not isinstance(priors, Mapping):
        raise TypeError(f"priors must be a dict from names to laws, not {priors!r}.")
    for key in priors:
        if key not in keys:
            owner, _, last = str(key).rpartition(".")
            alike = [k for k in keys if k.startswith(f"{owner}.") and k.endswith(f"_{last}")]
            hint = suggest(alike[0] if alike else key, keys)
            raise ValueError(
                f"Unknown prior key {key!r}.{hint} "
                f"The keys of this model are {listing(keys, limit=100)}."
            )
    return {key: as_prior(value, key) for key, value in priors.items()}
