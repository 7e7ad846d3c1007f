"""Spatial regression without a Markov chain, at a known decay and nugget ratio.

Every variance is then a multiple of one, whose posterior is inverse Gamma. Given it, the
coefficients and the field are Gaussian, with a mean that does not depend on it.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd

from gmrf._blas import one_blas_thread
from gmrf._checks import check_count, check_number, listing, warn
from gmrf._matrices import shape_of
from gmrf._types import Floats
from gmrf.hier import Fit, Model
from gmrf.hier._digest import digest_of
from gmrf.hier._fit import KINDS, Recipe
from gmrf.hier._posterior import Posterior
from gmrf.hier._priors import Flat, Gamma, InverseGamma
from gmrf.hier.samplers._outputs import Outputs
from gmrf.hier.samplers._progress import Goal
from gmrf.hier.samplers.marginal._conditional import Conditional
from gmrf.hier.samplers.marginal._target import Target
from gmrf.hier.terms._places import Places
from gmrf.hier.terms._process import Process
from gmrf.mcmc._draws import Draws
from gmrf.mcmc._run import Run
from gmrf.random._seeding import Seed, digest, keyed, split

_RATIOS = np.geomspace(0.01, 10, 7)


@dataclass(frozen=True)
class _Settings:
    """`shape` and `scale` are of the variance's posterior, but for the data's part of its scale."""

    decay: float
    nugget_ratio: float
    shape: float
    scale: float


class ConjugateFit(Fit):
    """The result of `conjugate`.

    Attributes
    ----------
    cross_validation : DataFrame or None
        A row for each candidate, best first, with its decay, nugget_ratio and rmspe.
    """

    _kind = "conjugate"

    def __init__(
        self,
        model: Model,
        draws: Draws,
        started: float,
        priors: list[str],
        cross_validation: pd.DataFrame | None,
        settings: _Settings,
        quiet: bool = False,
    ) -> None:
        super().__init__(model, draws, started, None, quiet)
        self._priors, self.cross_validation, self._settings = priors, cross_validation, settings

    @classmethod
    def _of(
        cls,
        model: Model,
        draws: Draws,
        started: float,
        recipe: Recipe | None,
        extras: dict[str, Any],
        quiet: bool = False,
    ) -> Self:
        priors, table, settings = (extras[key] for key in ("priors", "candidates", "settings"))
        return cls(model, draws, started, priors, table, _Settings(**settings), quiet)

    def _extras(self) -> dict[str, Any]:
        settings = asdict(self._settings)
        return {"priors": self._priors, "candidates": self.cross_validation, "settings": settings}

    def _more(self, run: Run, goal: Goal) -> Draws:
        posterior = self._model._posterior
        with run, one_blas_thread():
            return _draw(posterior, Outputs(posterior), self._settings, run)

    def _sections(self) -> dict[str, list[str]]:
        return super()._sections() | {"Priors": self._priors}


KINDS[ConjugateFit._kind] = ConjugateFit


def conjugate(
    formula: str,
    data: Any,
    *,
    decay: Any = None,
    nugget_ratio: Any = None,
    weights: Any = None,
    priors: Mapping[str, Any] | None = None,
    folds: int = 5,
    chains: int = 4,
    draws: int = 1000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ConjugateFit:
    """Exact, independent draws from a Gaussian spatial regression, given two of its parameters.

    The result ignores the uncertainty in those two. `gmrf.fit` estimates them.

    Parameters
    ----------
    formula : str
        As for `gmrf.fit`, with one term, gp or nngp.
    data : DataFrame or dict of columns
    decay, nugget_ratio : float or list of float, optional
        The ratio is the noise's variance over the term's. Among several candidates, the pair with
        the least cross-validated error is taken. The default is a wide grid.
    priors : dict, optional
        An InverseGamma law for the term's ".variance", or a Gamma law for its ".precision". The
        default has shape 2, and the mean that the least-squares residuals suggest. The
        coefficients have the limit of the conjugate prior N(0, c variance I) as c grows, as in
        spBayes. "fixed": Flat() gives the flat prior that is free of the variance.
    folds : int
        Of the cross-validation, which holds out random sets of places.
    weights, chains, draws, rng, n_jobs, progress
        As for `gmrf.fit`.
    """
    started, run = time.perf_counter(), Run(chains, draws, None, 1, rng, n_jobs, progress)
    check_count(folds, "folds", 2)
    if not isinstance(priors, Mapping | None):
        raise TypeError(f"priors must be a dict from names to laws, not {priors!r}.")
    model = Model(formula, data, weights=weights, priors={"fixed": Flat(), **(priors or {})})
    posterior = model._posterior
    if model._data.censored.any():
        raise ValueError("A censored response has no conjugate posterior. Use gmrf.fit.")
    terms = list(posterior.terms.items())
    if len(terms) != 1 or not isinstance(terms[0][1], Process):
        raise ValueError(
            "The formula needs one term, gp() or nngp(), without groups, as in 'z ~ gp(x, y)'."
        )
    name, term = terms[0][0], terms[0][1]
    law, outputs = _variance_prior(name, priors or {}), Outputs(posterior)
    run.check_memory(outputs.matrix.shape[0])
    grid = {
        "decay": _candidates(decay, "decay", term.kernel._reach / _ranges(term.places)),
        "nugget_ratio": _candidates(nugget_ratio, "nugget_ratio", _RATIOS),
    }
    with run, one_blas_thread():
        table = None
        if len(pairs := list(product(*grid.values()))) > 1:
            table = pd.DataFrame(pairs, columns=list(grid))
            table["rmspe"] = _cross_validate(model, pairs, folds, run)
            table = table.sort_values("rmspe", kind="stable", ignore_index=True)
            for key, values in grid.items():
                if len(values) > 2 and table[key][0] in (min(values), max(values)):
                    warn(f"The best {key}, {table[key][0]:.3g}, is at the end of its candidates.")
        decay, ratio = pairs[0] if table is None else table.iloc[0, :2]
        law = law or InverseGamma(2, _residual_variance(posterior) / (1 + ratio))
        flat = "fixed" in (priors or {})
        shape = law.shape + (len(posterior.data.y) - len(posterior.fixed.names) * flat) / 2
        settings = _Settings(float(decay), float(ratio), shape, law.scale)
        result = _draw(posterior, outputs, settings, run)
    how = "fixed" if table is None else f"chosen by {folds}-fold cross-validation"
    vague = "Flat()" if flat else "Normal(0, c sd), in the limit of a large c"
    lines = [f"{', '.join(posterior.fixed.names)} ~ {vague}"] * bool(posterior.fixed.names)
    lines += [f"{name}.variance ~ {law}", f"decay {decay:.4g} and nugget ratio {ratio:.4g}, {how}"]
    return ConjugateFit(model, result, started, lines, table, settings)


def _ranges(places: Places) -> Floats:
    """Effective ones, four to a factor of ten, from the places' extent down to their spacing."""
    decades = max(math.log10(places.extent / places.spacing / 2), 2)
    return places.extent * 10 ** (np.arange(-math.ceil(4 * decades), 1) / 4)


def _variance_prior(name: str, priors: Mapping[str, Any]) -> InverseGamma | None:
    allowed = {"fixed": Flat, f"{name}.variance": InverseGamma, f"{name}.precision": Gamma}
    if others := [key for key, law in priors.items() if type(law) is not allowed.get(key)]:
        raise ValueError(
            f"The prior on {listing(others)} is not conjugate. Give only an InverseGamma law for "
            f"'{name}.variance', or use gmrf.fit."
        )
    if on_precision := priors.get(f"{name}.precision"):
        return InverseGamma(on_precision.shape, on_precision.rate)
    return priors.get(f"{name}.variance")


def _candidates(given: Any, name: str, default: Floats) -> list[float]:
    values = default if given is None else given if shape_of(given, name) else [given]
    if len(values) == 0:
        raise ValueError(f"{name} has no candidates. Give a number or a list, or leave it out.")
    return list(dict.fromkeys(check_number(value, name, positive=True) for value in values))


def _residual_variance(posterior: Posterior) -> float:
    A, data = posterior.design(), posterior.data
    return float(np.mean((data.y - data.offset - A @ posterior.origin(A)) ** 2))


def _evaluate(own: Conditional, name: str, variance: float, decay: float, ratio: float) -> bool:
    """Whether that succeeds, at this variance of the term."""
    precisions = {f"{name}.precision": 1 / variance, "noise.precision": 1 / (ratio * variance)}
    values = precisions | {f"{name}.decay": decay}
    return own.evaluate({key: np.array([value]) for key, value in values.items()}) > -np.inf


def _cross_validate(model: Model, pairs: list[tuple[float, ...]], folds: int, run: Run) -> Floats:
    whole, design = model._posterior, model._design
    (name,), seen = whole.terms, ~np.isnan(model._y)
    places, place = np.unique(design.projections[name].indices[seen], return_inverse=True)
    if folds > len(places):
        raise ValueError(f"folds={folds} is more than the {len(places)} places with a response.")
    fold, A = (run.rng.permutation(len(places)) % folds)[place], whole.design()
    unit = _residual_variance(whole)
    run.expect(folds * len(pairs), "Cross-validating", " fits")

    def squared_errors(held: Any) -> list[float]:
        hidden = model._data.hiding(np.isin(np.arange(len(seen)), np.flatnonzero(seen)[held]))
        parts = design, whole.fixed.names, whole.terms, whole.likelihood, hidden
        target, rows = Target(Posterior(*parts, {"fixed": Flat()}), run), A[held]
        # The coefficients' coordinates depend on the rows, so they go through the coefficients.
        p, wanted = len(whole.fixed.names), (whole.data.y - whole.data.offset)[held]

        def error(pair: tuple[float, ...]) -> float:
            run.check()
            run.report(1)
            with target.conditional() as own:
                if not _evaluate(own, name, unit, *pair):
                    return np.inf
                (x,) = own.draw(np.random.default_rng(0), np.zeros(1))
            mean = whole.fixed.X[held] @ (target.posterior.fixed.transform @ x[:p])
            return float(whole.data.size[held] @ (wanted - mean - rows[:, p:] @ x[p:]) ** 2)

        return run.map(error, pairs)

    total = np.sum([squared_errors(fold == k) for k in range(folds)], axis=0)
    if not np.isfinite(total).any():
        raise ValueError(
            "No candidate can be cross-validated: some fold leaves a coefficient without data. "
            "Pool rare categories, or give one decay and one nugget_ratio."
        )
    return np.sqrt(total / whole.data.size.sum())


def _draw(posterior: Posterior, outputs: Outputs, settings: _Settings, run: Run) -> Draws:
    decay, ratio = settings.decay, settings.nugget_ratio
    law = InverseGamma(settings.shape, settings.scale)
    run.rng = keyed(run.rng, digest(digest_of(posterior), f"{decay:.6g} {ratio:.6g} {law}"))
    (name,), target = posterior.terms, Target(posterior, run)
    values = np.empty((run.chains, run.draws, outputs.matrix.shape[0]))
    with target.conditional() as own:
        if not _evaluate(own, name, unit := _residual_variance(posterior), decay, ratio):
            raise ValueError(
                f"At decay={decay:.4g} and nugget_ratio={ratio:.4g}, the covariance is singular to "
                "double precision. Raise either, or give the term a small jitter=."
            )
        precision = run.rng.gamma(
            law.shape, 1 / (law.scale + unit * own.misfit / 2), values.shape[:2]
        )
        count = 1 + values.size // 2**20
        rows, spreads = values.reshape(precision.size, -1), (unit * precision.ravel()) ** -0.5
        blocks = np.array_split(rows, count), np.array_split(spreads, count), split(run.rng, count)
        run.expect(precision.size, "Drawing", " draws")

        def fill(block: tuple[Floats, Floats, np.random.Generator]) -> None:
            out, spread, rng = block
            out[:] = own.draw(rng, spread) @ outputs.matrix.T
            run.check()
            run.report(len(out))

        run.map(fill, list(zip(*blocks, strict=True)))
    scalars = {f"{name}.precision": precision, "noise.precision": precision / ratio}
    scalars[f"{name}.decay"] = np.full(precision.shape, decay)
    draws = outputs.draws(scalars, values, {"sampler": "conjugate"}, [], {})
    return replace(draws, unjudged=frozenset([*draws.scalars, *draws.fields]))
