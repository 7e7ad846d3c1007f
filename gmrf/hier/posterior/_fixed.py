"""Fixed effects and their priors."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from gmrf._formula._basis import ConditionedBasis
from gmrf._types import Floats, Sparse
from gmrf.hier.parameters._parameter import Coefficient, Kind
from gmrf.hier.parameters._priors import Flat, Normal, Prior

_FOLDING_UNIT = 0.1  # of theta, in the effect of one sd of the covariate
_FARTHEST = 1e6  # outlyingness, past which the prior's precision would be lost to rounding


@dataclass(frozen=True)
class WeakNormal:
    """The coefficients' default prior: N(b0, (width sd)^2 (X'WX)^-1), with `weights` on the
    diagonal of W and X b0 closest to the constant `level`."""

    level: float
    sd: float
    weights: Floats
    width: float = 10

    def __str__(self) -> str:
        return f"weak normal (sd about {self.width * self.sd:.3g} on the linear predictor)"


def row_weights(X: Sparse) -> Floats:
    """The rows' leverages, which give a rare category the same spread as a common one.

    A row with a far-out covariate is first scaled in. Or else it alone would bound the slope,
    since its linear predictor may well be far out too.
    """
    scales = 1 / outlyingness(X)
    return scales**2 * ConditionedBasis(sp.diags_array(scales) @ X).leverages()


def outlyingness(X: Sparse) -> Floats:
    """At least 1: each row's greatest distance from a column's median, over twice the usual one.

    Zeros may mark the rows that a column does not apply to, so they are never far out. But they
    may be values too, so the usual distance is at most that from them to the others.
    """
    X, farthest = sp.csc_array(X, copy=True), np.ones(X.shape[0])
    X.eliminate_zeros()
    for start, stop in pairwise(X.indptr):
        values, rows = X.data[start:stop], X.indices[start:stop]
        if stop > start and np.ptp(values):
            distances = np.abs(values - np.median(values))
            usual = np.median(distances[distances > 1e-14 * distances.max()])
            if len(values) < len(farthest):
                usual = min(usual, np.median(np.abs(values)))
            farthest[rows] = np.maximum(farthest[rows], distances / (2 * usual))
    return np.minimum(farthest, _FARTHEST)


class FixedEffects:
    """The coefficients of X, the design at the observed rows.

    Those with a default, Normal or Flat prior are `latent`: they join the Gaussian field, as
    `transform` times coordinates with the given `design`, `precision` and `linear` term. Their
    Normal priors are also given as unit-variance `prior_rows` with `prior_targets`. The others
    are `parameters`, sampled with the hyperparameters.

    When only some coefficients have the default, they keep its marginal law. `weak` has that
    default for each coefficient.
    """

    def __init__(
        self,
        names: list[str],
        X: Sparse,
        priors: Mapping[str, Prior],
        weak: WeakNormal,
        guess: Floats,
        folding: Mapping[int, float],
    ) -> None:
        """`guess` is a rough linear predictor, less its offset, for starting values. The `folding`
        columns, which have these sds, may have several modes. So their coefficients are parameters,
        each with the default's marginal law if it has no other."""
        self.names, self.X = names, X
        self.priors = chosen = [priors.get(name) for name in names]
        self.default = np.array([prior is None for prior in chosen], bool)
        self.flat = np.array([isinstance(prior, Flat) for prior in chosen], bool)
        self.latent = np.array([isinstance(prior, Normal | Flat | None) for prior in chosen], bool)
        self.weak, sd = [weak] * len(names), weak.sd
        every, m = ConditionedBasis(X), X.shape[0]
        folding = {j: own for j, own in folding.items() if not self.flat[j]}
        laws = {j: chosen[j] or _marginal(every, weak, j, m) for j in folding}
        self.default[list(folding)] = self.latent[list(folding)] = False
        normal = [(j, p) for j, p in enumerate(chosen) if isinstance(p, Normal) and self.latent[j]]
        rows = sp.csr_array(
            ([1 / prior.sd for _, prior in normal], [j for j, _ in normal], range(len(normal) + 1)),
            shape=(len(normal), len(names)),
        )
        if normal or not self.latent.all():  # well conditioned under the data and priors together
            basis = ConditionedBasis(sp.vstack([X, sd * rows], format="csr")[:, self.latent])
        else:
            basis = every
        stacked = basis.design.tocsr()
        self.transform = basis.transform
        self.design = stacked[:m] if normal else stacked
        self.prior_rows = stacked[m:] / sd
        self.prior_targets = np.array([prior.mean / prior.sd for _, prior in normal])
        self.precision = (self.prior_rows.T @ self.prior_rows).toarray()
        self.linear = self.prior_rows.T @ self.prior_targets
        if self.default.any():
            precision = self._default_precision(every, weak) / (weak.width * sd) ** 2
            pull = precision @ every.least_squares(np.full(m, weak.level))
            if basis is not every:
                embed = every.inverse[:, self.latent] @ basis.transform
                precision, pull = embed.T @ precision @ embed, embed.T @ pull
            self.precision, self.linear = self.precision + precision, self.linear + pull
        self.parameters: list[Coefficient] = []
        if not self.latent.all():
            start = every.transform @ every.least_squares(guess)
            error = sd * np.linalg.norm(every.transform, axis=1) / math.sqrt(max(m, 1))
            self.parameters = [
                Coefficient(names[j], prior, start[j], error[j])
                for j, prior in enumerate(chosen)
                if prior is not None and not self.latent[j] and j not in folding
            ]
        for j, law in laws.items():
            unit = _FOLDING_UNIT / folding[j]
            self.parameters.append(Coefficient(names[j], law, 0, unit, kind=Kind.FOLDING))
        self.parameters.sort(key=lambda parameter: names.index(parameter.name))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Those of several predictors, whose rows come in turn."""
        fixed = copy.copy(parts[0])
        if len(parts) == 1:
            return fixed
        for name in ("names", "priors", "weak", "parameters"):
            setattr(fixed, name, [each for part in parts for each in getattr(part, name)])
        for name in ("default", "flat", "latent", "prior_targets", "linear"):
            setattr(fixed, name, np.concatenate([getattr(part, name) for part in parts]))
        for name in ("transform", "precision"):
            setattr(fixed, name, block_diag(*(getattr(part, name) for part in parts)))
        for name in ("X", "design", "prior_rows"):
            setattr(fixed, name, sp.block_diag([getattr(part, name) for part in parts], "csr"))
        return fixed

    def mapped(self, rows: Sparse) -> Self:
        """With the same coordinates and priors, at these combinations of its rows."""
        fixed = copy.copy(self)
        fixed.X, fixed.design = rows @ self.X, rows @ self.design
        return fixed

    def labels(self) -> dict[str, str]:
        """Each coefficient's prior, in words."""
        each = zip(self.names, self.priors, self.weak, strict=True)
        return {name: str(weak if prior is None else prior) for name, prior, weak in each}

    def _default_precision(self, every: ConditionedBasis, weak: WeakNormal) -> Floats:
        precision = every.weighted_gram(weak.weights) + every.null_space @ every.null_space.T
        if not self.default.all():  # integrate the other coefficients out
            others = np.linalg.qr(every.inverse[:, ~self.default]).Q
            cross = precision @ others
            precision -= cross @ np.linalg.solve(others.T @ cross, cross.T)
        return precision


def _marginal(every: ConditionedBasis, weak: WeakNormal, j: int, rows: int) -> Normal:
    """Of coefficient j, under the default prior."""
    precision = every.weighted_gram(weak.weights) + every.null_space @ every.null_space.T
    own = every.transform[j]
    mean = own @ every.least_squares(np.full(rows, weak.level))
    return Normal(mean, weak.width * weak.sd * math.sqrt(own @ np.linalg.solve(precision, own)))
