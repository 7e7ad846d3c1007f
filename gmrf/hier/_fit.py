"""The result of a fit."""

import os
import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd

from gmrf._atomic import as_path
from gmrf._checks import check_count, check_flag, warn
from gmrf.diagnostics._spatial import AutocorrelationTest
from gmrf.graph import Graph
from gmrf.hier._answers import Answers
from gmrf.hier._digest import stream_for
from gmrf.hier._judging import unjudged_names
from gmrf.hier.checking._conflicts import prior_conflict
from gmrf.hier.checking._criteria import deviances, waic
from gmrf.hier.checking._evidence import marginal_likelihood
from gmrf.hier.checking._folds import cross_validate
from gmrf.hier.checking._gap import gap
from gmrf.hier.checking._loo import REFITS, loo
from gmrf.hier.checking._residuals import residual_moran, residuals
from gmrf.hier.checking._validation import Validation
from gmrf.hier.samplers._base import Sampler
from gmrf.hier.samplers._progress import Goal
from gmrf.hier.saving._arviz import to_arviz
from gmrf.hier.saving._more import fresh_stream, joined, room_for
from gmrf.mcmc._draws import Draws
from gmrf.mcmc._nodes import Nodes
from gmrf.mcmc._run import Run
from gmrf.random._seeding import Seed

if TYPE_CHECKING:
    from gmrf.hier._model import Model

_INTERRUPTED = "Ctrl-C stopped this run. These are its draws so far; extend() adds more."


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run that had draws.

    Attributes
    ----------
    fit : Fit
        With the draws so far. Its `extend` adds more.
    """

    def __init__(self, fit: "Fit") -> None:
        super().__init__(fit)
        self.fit = fit

    def __str__(self) -> str:
        return (
            f"The {self.fit._extent()} so far are in this exception's fit: catch gmrf.Interrupted, "
            "or in a console or notebook use sys.last_value.fit."
        )


@dataclass(frozen=True)
class Recipe:
    """How draws were made, so that more can be."""

    sampler: Sampler
    warmup: int | None
    thin: int


class Fit(Answers):
    """Draws from a posterior. Made by `gmrf.fit`, or by a method of `Model`.

    Attributes
    ----------
    posterior : xarray.Dataset
        A variable for each fixed effect, hyperparameter and term. The dimensions are `chain`,
        `draw`, and `"<term>.node"` for each term, labelled with the user's ids. Its `attrs`
        describe the run.
    """

    _kind: ClassVar[str] = "fit"  # its key in KINDS
    _holds_nodes = True  # by its constraints

    def __init__(
        self,
        model: "Model",
        draws: Draws,
        started: float,
        recipe: Recipe | None = None,
        quiet: bool = False,
    ) -> None:
        self._model, self._recipe = model, recipe
        self._sampler_warnings = draws.warnings
        self._changes: list[str] = []  # how a loaded model differs from the one that was fitted
        posterior = model._posterior
        names = [*posterior.fixed.names, *(p.name for p in posterior.hyperparameters)]
        nodes: dict[str, Nodes] = {}
        scalars = {name: draws.scalars[name] for name in names}
        derived = posterior.likelihood.derived(posterior.values_of("noise", scalars))
        cautions = []
        if draws.info.get("interrupted"):
            cautions.append(_INTERRUPTED)
            quiet = True  # a warning that is an error would take the place of Interrupted
        for name, original in posterior.originals.items():
            term, values = posterior.terms[name], posterior.values_of(name, scalars)
            parts = [f"{name}.{part}" for part in term.parts()]
            nodes |= dict.fromkeys([name, *parts], model._formula.calls[original].nodes(name))
            derived |= {f"{name}.{key}": value for key, value in term.derived(values).items()}
            cautions += [f"{name} {caution}" for caution in term.cautions(values)]
        unjudged = unjudged_names(posterior, draws, derived)
        draws = replace(draws, scalars=scalars | derived, unjudged=unjudged)
        conflict = prior_conflict(posterior, scalars, dict if quiet else model._by_default)
        if conflict and not conflict.expected:
            cautions.append(conflict.message)
        super().__init__(draws, nodes, started, quiet)
        self._warnings = model._warnings + cautions + self._warnings
        if conflict and conflict.expected:
            self._warnings.append(conflict.message)
        for caution in [] if quiet else cautions:
            warn(caution)

    @property
    def model(self) -> "Model":
        """The model that was fitted."""
        return self._model

    @property
    def approximate(self) -> bool:
        """Whether the draws are from `Model.laplace`, and not from the exact posterior."""
        return bool(self.posterior.attrs.get("approximate"))

    def dic(self) -> pd.Series:
        """The deviance information criterion (Spiegelhalter et al., 2002). Smaller is better.

        Returns
        -------
        Series
            `deviance` is the posterior mean of -2 log p(y | linear predictor). `p_d` is its excess
            over the deviance at the posterior means of the predictor, the noise variance and the
            family's other parameters. `dic` is their sum.
        """
        return deviances(self).sum()

    def waic(self) -> Validation:
        """The widely applicable information criterion (Watanabe, 2010): see its `criterion`."""
        return waic(self)

    def loo(
        self,
        *,
        refits: int = REFITS,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Validation:
        """How well each row is predicted from the others.

        It uses Pareto-smoothed importance sampling. Where that fails, the effects that only the
        row depends on are integrated out; where it still does, the model is fitted without the row.

        Parameters
        ----------
        refits : int
            The most rows to refit. It warns if more need it.
        rng, n_jobs, progress
            As for `gmrf.fit`.

        Returns
        -------
        Validation
            Its `pointwise` has `elpd`, `p_eff`, `cpo`, `pit`, the Pareto `k`, and the `method`:
            "importance", "integrated" or "refit".
        """
        return loo(self, refits, Run.of_tasks(rng, n_jobs, progress))

    def cross_validate(
        self,
        folds: int = 10,
        *,
        groups: Any = None,
        blocks: Any = None,
        graph: Graph | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Validation:
        """Fit again without each fold of rows, in parallel, and predict that fold.

        Parameters
        ----------
        folds : int
            There are fewer if there are fewer groups or places.
        groups : str or array_like, optional
            A column whose groups are held out whole. By default, rows are dealt at random.
        blocks : str or list of str, optional
            Columns of coordinates or times, to hold out compact blocks; or with `graph`, the
            column of its ids, to hold out neighboring areas.
        rng, n_jobs, progress
            As for `gmrf.fit`. One seed gives every model of a table the same folds.

        Returns
        -------
        Validation
            Its `pointwise` has `elpd`, `p_eff`, `pit`, the predicted `mean`, and the `fold`.
        """
        run = Run.of_tasks(rng, n_jobs, progress)
        return cross_validate(self, folds, groups, blocks, graph, run)

    def marginal_likelihood(
        self,
        *,
        draws: int = 4000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.Series:
        """log p(y) with every normalizing constant, from a run of its own. Larger is better.

        Returns
        -------
        Series
            `log_marginal_likelihood`, and its Monte Carlo error `mcse`, which falls as the root
            of `draws`.

        Warns
        -----
        UserWarning
            If a prior is flat, so that the value has an arbitrary constant.
        """
        self._require_recipe("give a marginal likelihood")
        each = -(-check_count(draws, "draws", 100) // 4)
        return marginal_likelihood(self._model, Run(4, each, None, 1, rng, n_jobs, progress))

    def residuals(self, kind: str = "auto", *, rng: Seed = None) -> pd.Series:
        """One for each row, with the table's index.

        Parameters
        ----------
        kind : {"auto", "response", "pearson", "quantile"}
            The response less its posterior mean; that over the family's sd; or the normal score of
            the response's predictive chance, randomized if it is discrete or censored (Dunn and
            Smyth, 1996). "auto" is "pearson", or "quantile" if some responses are no numbers.
        """
        return residuals(self, kind, stream_for(self, rng))

    def residual_moran(
        self,
        graph: Graph,
        *,
        by: Any = None,
        kind: str = "auto",
        permutations: int = 999,
        rng: Seed = None,
    ) -> AutocorrelationTest:
        """Moran's I of the residuals, among the areas that have a response.

        `by` is the column of the graph's ids; by default, that of the first term on a graph. An
        area's residual is the sum of its rows' over the root of their number.
        """
        return residual_moran(self, graph, by, kind, permutations, stream_for(self, rng))

    def gap(
        self,
        exact: "Fit | None" = None,
        name: str | None = None,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """This approximate fit beside the exact one, which is sampled unless it is given.

        Returns
        -------
        DataFrame
            A row for each scalar, with precisions as sds, and for the worst node of each term; or
            for each node of the term `name`. It has the `approximate` and `exact` means, the exact
            `sd`, their `gap` in those sds, the exact fit's `mcse` in the gap, and the approximate
            sd over the exact one, `sd_ratio`.
        """
        if not self.approximate:
            raise ValueError("This fit is exact. Call gap() on the result of Model.laplace().")
        if name is not None:
            self._values(name)
        if exact is None:
            exact = self._model.sample(rng=rng, n_jobs=n_jobs, progress=progress)
        if not isinstance(exact, Fit) or exact.approximate:
            raise TypeError(
                "exact must be a result of gmrf.fit or Model.sample. For a term, use name=."
            )
        if not self._model._is_like(exact._model):
            raise ValueError("The two fits differ in their formula, family, priors or data.")
        return gap(self, exact, name)

    def save(self, path: str | os.PathLike[str], *, columns: Any = None) -> None:
        """Write the draws and the model to one netCDF file, which `gmrf.load` reads.

        An earlier file of that name is replaced only once the new one is complete.

        Parameters
        ----------
        path : str or path-like
        columns : list of str, optional
            Further columns of the table to keep, such as those that you will group by. By default
            the file holds only the table's index and the columns that the model uses.
        """
        from gmrf.hier.saving._save import save  # which imports h5py

        save(self, as_path(path), columns)

    def extend(
        self,
        draws: int,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """A new fit, with `draws` more in each chain. Convergence is judged on them all.

        The chains warm up again, with this fit's sampler and options. The draws are new ones
        whatever `rng` is, even the seed of the first run.
        """
        if self._changes:
            raise ValueError(
                f"The model differs from the one that was fitted, in {'; '.join(self._changes)}. "
                "New draws would be from another posterior. Start afresh with fit.model.sample()."
            )
        started, (chains, count) = time.perf_counter(), self._shape
        warmup, thin = (self._recipe.warmup, self._recipe.thin) if self._recipe else (None, 1)
        run = Run(chains, draws, warmup, thin, fresh_stream(rng, count), n_jobs, progress)
        room = room_for(self, run.draws)
        more = self._more(run, goal := Goal(salvage=True))
        started -= self.posterior.attrs.get("seconds", 0)
        fit = goal.finish(
            lambda: self._of(
                self._model, joined(self, more, room), started, self._recipe, self._extras()
            )
        )
        fit._raise_ctrl_c(goal)
        return fit

    def to_arviz(
        self, *, log_likelihood: bool = True, predictive: bool = False, rng: Seed = None
    ) -> Any:
        """The fit for ArviZ: an InferenceData if that is older than 1.0, else an xarray.DataTree.

        It has the groups `posterior`, `observed_data` and `log_likelihood`, over the rows that
        have a response. A slash in a name becomes "|", since netCDF allows none.

        Parameters
        ----------
        log_likelihood : bool
            Whether to include that group, which has a value for each draw and row.
        predictive : bool
            Whether to draw new responses, for the group `posterior_predictive`.
        rng : int or numpy.random.Generator, optional
        """
        wanted = check_flag(log_likelihood, "log_likelihood"), check_flag(predictive, "predictive")
        return to_arviz(self, *wanted, rng)

    @classmethod
    def _of(
        cls,
        model: "Model",
        draws: Draws,
        started: float,
        recipe: Recipe | None,
        extras: dict[str, Any],
        quiet: bool = False,
    ) -> Self:
        """With `_extras` and `_more`, what a subclass overrides to be saved and extended."""
        return cls(model, draws, started, recipe, quiet)

    def _extras(self) -> dict[str, Any]:
        return {}

    def _more(self, run: Run, goal: Goal) -> Draws:
        return self._model._draw(self._require_recipe("be extended").sampler, run, goal)

    def _raise_ctrl_c(self, goal: Goal) -> None:
        """If there was one, even after the last draw."""
        if goal.interrupted.is_set() and not self.posterior.attrs.get("interrupted"):
            self.posterior.attrs["interrupted"] = 1
            self._warnings.append(_INTERRUPTED)
        if self.posterior.attrs.get("interrupted"):
            raise Interrupted(self)

    def _require_recipe(self, action: str) -> Recipe:
        if self._recipe is None:
            raise ValueError(f"A conjugate fit cannot {action}. Fit the model with gmrf.fit.")
        return self._recipe

    def _powers(self) -> dict[str, tuple[str, float]]:
        return {  # "icar(id).sd" is the precision to the power -1/2
            key: (bound.name, 1 / power)
            for owner, pairs in self._model._posterior.declared.items()
            for declared, bound in zip(*pairs, strict=True)
            for key, power in declared.keys(owner).items()
        }

    def _sections(self) -> dict[str, list[str]]:
        model, draws = self._model, self.posterior
        posterior, fixed = model._posterior, model._posterior.fixed
        rows, observed = len(model._design.index), len(posterior.data.y)
        observed //= len(posterior.likelihood.suffixes)
        predicted = f", of which {rows - observed:,} are only predicted" if rows > observed else ""
        sharing: dict[str, list[str]] = {}
        for name, label in fixed.labels().items():
            sharing.setdefault(label, []).append(name)
        if censored := model._data.censored.sum():
            predicted += f"{' and' if predicted else ', of which'} {censored:,} are censored"
        sampler, source = draws.attrs["sampler"], "the exact posterior" if observed else "the prior"
        if self.approximate:
            rule = {"grid": "a grid", "ccd": "a composite design"}[draws.attrs["integration"]]
            source = f"an APPROXIMATE posterior (nested Laplace, on {rule})"
        rates = [f"{sampler} sampler. {line}" for line in super()._sections()["Run"][1:]]
        return {
            "Model": [
                model._text,
                f"{model._family}, {posterior.likelihood.link} link; {rows:,} rows{predicted}",
                f"{self._extent()} from {source}, in {draws.attrs['seconds']:.2f} s",
                *model._formula.fixed.notes,
                *rates * (sampler != "whitened"),
            ],
            "Priors": [
                *(f"{', '.join(names)} ~ {label}" for label, names in sharing.items()),
                *(f"{p.key} ~ {p.label}" for p in posterior.hyperparameters),
            ],
            "Terms and constraints": [
                f"{name}: {note}" for name, term in posterior.terms.items() for note in term.notes
            ],
        }


KINDS: dict[str, type[Fit]] = {Fit._kind: Fit}  # by their names in a file
