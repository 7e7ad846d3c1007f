"""A model from a formula and a table, and the one call that fits it."""

import copy
import os
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gmrf._checks import check_choice, listing, warn
from gmrf._formula._columns import as_column, as_numbers, nearly_whole
from gmrf._formula._design import Design
from gmrf._formula._expressions import Expression
from gmrf._formula._joining import join_keys, labeled
from gmrf._formula._scope import Scope, capture_scope
from gmrf._formula._tables import as_table
from gmrf._types import Bools, Floats
from gmrf.hier._defaults import DefaultPriors
from gmrf.hier._digest import digest_of
from gmrf.hier._enough import Enough
from gmrf.hier._exposures import allows_zero_exposure, unlogged, with_exposures
from gmrf.hier._fit import Fit, Recipe
from gmrf.hier._formula import LatentFormula
from gmrf.hier._posterior import Posterior
from gmrf.hier._priors import Fixed
from gmrf.hier._propriety import check_propriety
from gmrf.hier._response import read_response
from gmrf.hier.answers._links import kinds_without_size
from gmrf.hier.checking._constants import flat_priors
from gmrf.hier.likelihoods import FAMILIES
from gmrf.hier.likelihoods._base import Likelihood
from gmrf.hier.likelihoods._custom import Custom, Family
from gmrf.hier.likelihoods._other_names import check_family
from gmrf.hier.samplers import choose_sampler
from gmrf.hier.samplers._base import Sampler
from gmrf.hier.samplers._progress import Goal
from gmrf.hier.samplers.laplace._sampler import NestedLaplace
from gmrf.hier.saving._arguments import Arguments
from gmrf.hier.saving._checkpoint import checkpoint_at
from gmrf.mcmc._draws import Draws
from gmrf.mcmc._run import Run
from gmrf.random._seeding import Seed, keyed

_PLAIN = Goal()


class Model:
    """A checked model, ready to sample. The arguments are those of `gmrf.fit`."""

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: str | Family = "gaussian",
        link: str | None = None,
        trials: Any = None,
        weights: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self._build(formula, data, family, link, trials, weights, priors)
        for message in self._warnings:
            warn(message)

    def _build(
        self,
        formula: str,
        data: Any,
        family: str | Family,
        link: str | None,
        trials: Any,
        weights: Any,
        priors: Mapping[str, Any] | None,
        scope: Mapping[str, Any] | None = None,
        defaults: DefaultPriors | None = None,
    ) -> None:
        """`scope` stands in for the caller's variables, and `defaults` for today's."""
        started = time.perf_counter()
        if not isinstance(formula, str):
            raise TypeError(f"formula must be text, such as 'y ~ x', not {type(formula).__name__}.")
        self._table = table = as_table(data, "data").copy()
        if isinstance(family, Family):
            if link is not None:
                raise ValueError("A Family applies its own link to eta. Drop link=.")
            self._likelihood: Likelihood = Custom(family)
        else:
            if callable(family):
                raise TypeError("For your own likelihood, pass family=gmrf.Family(function).")
            known = FAMILIES[check_family(family, FAMILIES)]
            link = known.links[0] if link is None else link
            self._likelihood = known(check_choice(link, f"{family} link", known.links))
        self._text, kind = formula, self._likelihood
        self._family = family.name if isinstance(family, Family) else family
        sizes = {"trials": labeled(trials), "weights": labeled(weights)}
        for argument, value in sizes.items():
            if value is not None and argument != kind.size_argument:
                takers = [
                    name for name, other in FAMILIES.items() if other.size_argument == argument
                ]
                raise ValueError(f"{argument}= is for family {listing(takers)}, not {family!r}.")
        size: Any = sizes.get(kind.size_argument or "")
        if scope is None:
            scope = capture_scope(formula, size if isinstance(size, str) else "")
        scope = Scope(scope)
        self._size_source: Any = Expression.named(size, scope) if isinstance(size, str) else size
        self._size = self._read_size(table, fitted=True)
        self._formula = LatentFormula(formula, table, scope, allows_zero_exposure(kind))
        self._design = design = self._formula.fitted
        rows = read_response(self._formula.response, table, kind, self._size, design.offset)
        self._data = with_exposures(rows, table.index, kind)
        self._all_data = self._data  # with no row hidden
        names, terms = self._formula.fixed_names, self._formula.terms
        self._posterior = Posterior(design, names, terms, kind, self._data, priors, defaults)
        self._check_names()
        self._warnings = unlogged(self._formula.offsets, self._data, kind)
        self._warnings += check_propriety(self._posterior)
        used = self._formula.columns_used(table) | set(self._formula.response.sources)
        source = self._size_source
        used.update(source.sources if isinstance(source, Expression) else join_keys(source, table))
        self._arguments = Arguments.capture(
            formula, table, scope, used, family=family, priors=priors, **sizes
        )
        self._hidden: Bools | None = None  # the rows given to _without
        self._stored_columns: list[Any] = []  # those of the file that it came from
        scope.narrow(self._arguments.variables)
        self._seconds = time.perf_counter() - started

    def sample(
        self,
        *,
        sampler: str | Sampler = "auto",
        chains: int = 4,
        draws: int | None = None,
        warmup: int | None = None,
        thin: int = 1,
        target_ess: float | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Fit:
        """Draw from the posterior. The arguments are those of `gmrf.fit`."""
        chosen = choose_sampler(sampler, self._posterior)
        run = Run(chains, 1000 if draws is None else draws, warmup, thin, rng, n_jobs, progress)
        goal, enough = Goal(salvage=True), None
        if target_ess is not None:
            enough = Enough(self, target_ess, run.chains)
            run.draws = enough.most if draws is None else run.draws
            run.foreseen, goal = enough.first, Goal(None, enough.shortfall, enough.first, True)
        if checkpoint is None:
            fit = self._sample(chosen, run, goal)
        else:
            with checkpoint_at(checkpoint, self, chosen, run, rng is not None) as keeper:
                fit = keeper.model._sample(chosen, run, replace(goal, keeper=keeper))
        if enough and not fit.posterior.attrs.get("interrupted"):
            goal.finish(partial(enough.judge, fit))
        fit._raise_ctrl_c(goal)
        return fit

    def laplace(
        self,
        *,
        integration: str = "auto",
        chains: int = 4,
        draws: int = 1000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Fit:
        """Independent draws from the nested Laplace APPROXIMATION of the posterior.

        The result's `gap` shows how far it is from the exact one.

        Parameters
        ----------
        integration : {"auto", "grid", "ccd"}
            Over the hyperparameters: on a grid, or on a central composite design, which needs far
            fewer points. "auto" takes the grid for up to two.
        chains, draws, rng, n_jobs, progress
            As for `gmrf.fit`.
        """
        sampler = NestedLaplace(integration)
        if obstacle := sampler._obstacle(self._posterior):
            raise ValueError(f"The Laplace approximation cannot take {obstacle}. Use sample().")
        return self._sample(sampler, Run(chains, draws, None, 1, rng, n_jobs, progress))

    def sample_prior(
        self,
        *,
        chains: int = 4,
        draws: int = 1000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Fit:
        """Draw from the prior. The result's `predict` gives prior predictive draws."""
        if flat := flat_priors(self._posterior):
            raise ValueError(
                f"The prior of {listing(dict.fromkeys(flat))} is flat in some direction, so it "
                "cannot be drawn from. Use proper priors and constrain=True. rw2, pspline "
                "and seasonal keep a flat direction even so: take rw1 or ar1 in their place."
            )
        prior = self._without(self._data.informative)
        prior._warnings = []
        return prior.sample(chains=chains, draws=draws, rng=rng, n_jobs=n_jobs, progress=progress)

    def _sample(
        self, sampler: Sampler, run: Run, goal: Goal = _PLAIN, *, quiet: bool = False
    ) -> Fit:
        started = time.perf_counter() - self._seconds
        draws = self._draw(sampler, run, goal)
        recipe = Recipe(sampler, run.warmup, run.thin)
        return goal.finish(partial(Fit, self, draws, started, recipe, quiet))

    def _draw(self, sampler: Sampler, run: Run, goal: Goal) -> Draws:
        run.rng = keyed(run.rng, digest_of(self._posterior))
        with self._likelihood.callback.raising(run):
            return sampler._sample(self._posterior, run, goal)

    def _without(self, rows: Bools) -> "Model":
        """As if these rows' responses were missing, but with the same priors."""
        model = copy.copy(self)
        model._hidden = rows if self._hidden is None else rows | self._hidden
        model._data = self._data.hiding(rows)
        model._posterior = self._posterior.given(~rows[self._data.informative])
        model._warnings = check_propriety(model._posterior)
        return model

    def _under(self, defaults: DefaultPriors) -> "Model":
        """With these default priors."""
        model, formula = copy.copy(self), self._formula
        parts = self._design, formula.fixed_names, formula.terms, self._likelihood, self._all_data
        model._posterior = Posterior(*parts, self._arguments.priors, defaults)
        model._data, model._hidden = self._all_data, None
        return model if self._hidden is None else model._without(self._hidden)

    def _by_default(self) -> dict[str, Floats] | None:
        """Rough draws of the scalars under the default priors, with known values kept."""
        formula, sampler = self._formula, NestedLaplace("ccd")
        known = {key: law for key, law in self._arguments.priors.items() if isinstance(law, Fixed)}
        parts = self._design, formula.fixed_names, formula.terms, self._likelihood, self._data
        run = Run(1, 200, None, 1, 0, 1, False)
        with suppress(ValueError, ArithmeticError, MemoryError):
            posterior = Posterior(*parts, known)
            if not sampler._obstacle(posterior):
                with self._likelihood.callback.raising(run):
                    return sampler._sample(posterior, run, _PLAIN).scalars
        return None

    def _is_like(self, other: "Model") -> bool:
        def outline(model: Model) -> tuple[Any, ...]:
            posterior = model._posterior
            priors = [*map(repr, posterior.fixed.priors), *(p.label for p in posterior.parameters)]
            return (
                model._family,
                model._likelihood.link,
                priors,
                posterior.blocks,
                posterior.fixed.names,
            )

        return outline(self) == outline(other) and all(
            np.array_equal(np.sort(a), np.sort(b), equal_nan=True)
            for a, b in zip(vars(self._data).values(), vars(other._data).values(), strict=True)
        )

    def __repr__(self) -> str:
        return f"<Model: {self._text}, {self._family} with {self._likelihood.link} link>"

    @property
    def _y(self) -> Floats:
        """Each row's response, or NaN if it is missing or censored."""
        return np.where(self._data.censored, np.nan, self._data.y)

    def _rows(self, new: Any, kind: str) -> tuple[Design, Floats]:
        """The design of the fitted or of new rows, and their sizes if this prediction uses them."""
        table = None if new is None else as_table(new, "new")
        design = self._design if table is None else self._formula.new_design(table)
        family, source = self._likelihood, self._size_source
        if kind != "observation" and not (kind == "mean" and family.size_scales_mean):
            return design, np.ones(len(design.index))
        if table is None:
            return design, self._size
        if not self._has_size(table):
            lack = f"{family.size_argument}= was an array, so it is unknown for new rows. Fit with "
            lack += "the name of a column."
            if isinstance(source, Expression):
                lack = f"The new data need a column {source.text!r}."
            raise ValueError(f"{lack} {kinds_without_size(family)}")
        return design, self._read_size(table)

    def _has_size(self, new: pd.DataFrame) -> bool:
        """Whether the trials or weights of these new rows are known."""
        source = self._size_source
        if isinstance(source, Expression):
            return source.text in new or (bool(source.keys) and source.keys <= set(new))
        return np.ndim(source) == 0 or bool(
            join_keys(source, self._table) and join_keys(source, new)
        )

    def _read_size(self, table: pd.DataFrame, *, fitted: bool = False) -> Floats:
        """Each row's trials or weight."""
        source = self._size_source
        if source is None:
            return np.ones(len(table))
        if isinstance(source, Expression):
            size = as_numbers(source.column(table) if fitted else source.new_column(table))
        else:
            size = as_numbers(as_column(source, table, str(self._likelihood.size_argument)))
        if self._likelihood.size_argument == "trials":
            size = nearly_whole(size)
        self._likelihood.check_size(size)
        return size.to_numpy()

    def _check_names(self) -> None:
        posterior = self._posterior
        if not posterior.fixed.names and not posterior.terms:
            raise ValueError("The formula has no fixed effect and no term. Add an intercept: 1.")
        names = Counter([*posterior.fixed.names, *posterior.terms, "chain", "draw"])
        names.update(parameter.name for parameter in posterior.hyperparameters)
        names.update({"noise"} & set(posterior.terms))
        if clashes := [name for name, count in names.items() if count > 1]:
            raise ValueError(
                f"The name {clashes[0]!r} is already taken in the result. Rename the column, "
                "wrap it in I(), or give the term another name=."
            )


def fit(
    formula: str,
    data: Any,
    *,
    family: str | Family = "gaussian",
    link: str | None = None,
    trials: Any = None,
    weights: Any = None,
    priors: Mapping[str, Any] | None = None,
    sampler: str | Sampler = "auto",
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int = 1,
    target_ess: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Draw from the exact posterior of a latent Gaussian model.

    Parameters
    ----------
    formula : str
        Such as ``"Y ~ x + bym2(id, graph=g) + offset(log(E))"``. Fixed effects follow formulaic.
        The terms are iid, icar, bym2, car, leroux, rw1, rw2, pspline, ar1, ar, seasonal, generic,
        gp, nngp, spde and any `gmrf.hier.CustomTerm`. They take by=, constraints=, group= and
        replicate=. The response may be censored(), interval() or suppressed(). Names are looked
        up in `data`, then in the caller's scope, whose Series join by label.
    data : pandas, Polars or Arrow table, or dict of columns
        A row whose response is missing is predicted.
    family : str or Family
        "gaussian", "student_t", "laplace"; "poisson" or "negative_binomial", which may follow
        `zero_inflated_` or `hurdle_`; "binomial", "beta_binomial", "beta"; "gamma", "lognormal",
        "weibull"; "ordinal" or "categorical". A `gmrf.Family` is your own.
    link : str, optional
        For the binomial family, "logit" (the default), "probit" or "cloglog". The ordinal family
        takes the first two.
    trials : str, int or array_like, optional
        For the binomial and beta-binomial families: a column's name, one number, or one for each
        row. The default is 1.
    weights : str, float or array_like, optional
        Row i has the noise precision weights[i] * noise.precision.
    priors : dict, optional
        Laws from `gmrf.priors` or `scipy.stats`, by parameter name. "fixed" covers all fixed
        effects, and ".sd" or ".variance" may replace ".precision".
    sampler : str or object
        "auto", "whitened", "marginal", "mixed_blocks", "single_site", "two_block", "one_block" or
        "sub_block". Objects from `gmrf.samplers` carry options.
    chains, draws : int
        `draws` is for each chain, and is 1,000 by default. The default sampler spends more sweeps
        on a draw where it mixes slowly.
    warmup : int, optional
        Sweeps of adaptation for each chain. By default it goes on until the sampler is tuned.
    thin : int
        Keep one draw in `thin`. `draws` are still kept.
    target_ess : float, optional
        Sample until the bulk and tail effective sample sizes reach this, for every fixed effect,
        hyperparameter and node. `draws` is then the most for each chain.
    checkpoint : path, optional
        A folder in which the run keeps its draws. If it is killed, the same call takes it up again.
    rng : int or numpy.random.Generator, optional
        One seed repeats one fit on the same build and processor, for any `n_jobs`. For another
        model or other data it gives independent draws.
    n_jobs : int, optional
        Threads, each running a group of chains. The default, like -1, allows every core. Inside
        ``joblib.parallel_config``, the groups go to that back end, such as a Dask cluster.
    progress : bool, optional
        Whether to show a progress bar. By default it appears after two seconds.

    Returns
    -------
    Fit

    Raises
    ------
    Interrupted
        After Ctrl-C, if there are draws. It is a KeyboardInterrupt whose `fit` has them.

    Warns
    -----
    ConvergenceWarning
        If R-hat or the effective sample size is poor.
    UserWarning
        If one of your priors conflicts with the data.
    """
    model = Model(
        formula, data, family=family, link=link, trials=trials, weights=weights, priors=priors
    )
    return model.sample(
        sampler=sampler,
        chains=chains,
        draws=draws,
        warmup=warmup,
        thin=thin,
        target_ess=target_ess,
        checkpoint=checkpoint,
        rng=rng,
        n_jobs=n_jobs,
        progress=progress,
    )
