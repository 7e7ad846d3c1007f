"""Predictions from a fit's draws."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from gmrf._blas import one_blas_thread
from gmrf._checks import check_choice, check_count
from gmrf._formula._design import Design
from gmrf._labels import as_labels
from gmrf._memory import check_room
from gmrf._types import Floats, Sparse
from gmrf.hier._digest import stream_for
from gmrf.hier.answers._links import check_probability, check_relative_risk
from gmrf.hier.answers._rows import as_rows, attrs_of_rows, read_terms
from gmrf.hier.answers._tables import check_quantiles, describe, with_categories
from gmrf.hier.likelihoods._labelled import Labelled
from gmrf.hier.terms._extension import Coupling, Extension
from gmrf.hier.terms._iid import IID
from gmrf.hier.terms._process import Process
from gmrf.mcmc._run import Run
from gmrf.random._seeding import Seed, split

if TYPE_CHECKING:
    from gmrf.hier._answers import Answers

_ROOM = 2**24  # values in a chunk of rows
_BLOCK = 16  # draws that share a stream of random numbers
_LARGEST_LOG = 300  # a heavy-tailed prior has draws past it, whose squares no float holds
_ALL = slice(None)
_KINDS = ("mean", "probability", "link", "observation", "relative_risk")


class Prediction:
    """The arguments are those of Fit.predict. `approximate` says whether any of the draws made so
    far were from an approximate law."""

    def __init__(
        self,
        fit: "Answers",
        new: Any,
        kind: str,
        term: str | Sequence[str] | None,
        coupling: Coupling,
        thin: int,
        rng: Seed,
        n_jobs: int | None,
        progress: bool | None,
    ) -> None:
        self._fit, self._model, self._posterior = fit, fit._model, fit._model._posterior
        self._kind = check_choice(kind, "kind", _KINDS)
        self._coupling, self._thin = coupling, check_count(thin, "thin")
        self._labels = {
            "chain": fit.posterior["chain"].values,
            "draw": fit.posterior["draw"].values[::thin],
        }
        chains, draws = map(len, self._labels.values())
        self._run = Run(chains, draws, None, 1, stream_for(fit, rng), n_jobs, progress)
        self._seed = int(self._run.rng.integers(2**63))
        self.approximate = False
        self._term: str | None = None
        self._parts: dict[str, str] = {}  # for a term, the part of it that is wanted
        self._suffixes = self._posterior.likelihood.suffixes
        formula = self._model._formula
        if kind == "relative_risk":
            check_relative_risk(self._model, term is not None)
        if kind == "probability":
            check_probability(self._model)
        if term is not None:
            if kind in ("observation", "probability"):
                raise ValueError(
                    f'term= gives an effect on the link scale, and kind="{kind}" needs the whole '
                    "predictor. Drop term=."
                )
            chosen, originals = read_terms(self._model, term), self._posterior.originals
            self._term, first = " + ".join(chosen.values()), next(iter(chosen))
            self._suffixes = [first.removeprefix(originals[first])]
            self._parts = {name: part for name, part in chosen.items() if part != name}
            names = [originals[name] for name in chosen]
            new = as_rows(self._model, new, names)
            self._design = formula.design_of_terms(new, names)
            self._size: Floats = np.ones(len(self.index))
        elif kind == "relative_risk":
            new = as_rows(self._model, new)
            self._design = formula.design_without_offset(new)
            self._size = np.ones(len(self.index))
        else:
            new = as_rows(self._model, new)
            self._design, self._size = self._model._rows(new, kind)
        self._table: pd.DataFrame = self._model._table if new is None else new
        if new is not None:
            self._check_reach()

    @property
    def index(self) -> pd.Index:
        return self._design.index

    @property
    def attrs(self) -> dict[Any, Any]:
        """For a result."""
        return {"approximate": True} if self.approximate else {}

    @property
    def row_attrs(self) -> dict[Any, Any]:
        """For a result by row."""
        return attrs_of_rows(self._model, self._table, self._design)

    @property
    def categories(self) -> pd.Index | None:
        """If each row has a number for each of them."""
        family = self._posterior.likelihood
        if not isinstance(family, Labelled) or self._term or self._kind == "observation":
            return None
        one_predictor = self._kind == "link" and self._suffixes == [""]
        return None if one_predictor else family.categories.rename("category")

    def draws(self) -> xr.DataArray:
        design, run = self._design, self._run
        needed = 8 * run.chains * run.draws * len(design.index) * len(self._suffixes)
        what = f"Predicting {run.chains * run.draws:,} draws for {len(design.index):,} rows"
        check_room(2 * needed, what, "Use thin=, predict_summary(), or for totals aggregate().")
        with run:
            run.expect(run.chains * run.draws, "Predicting", " draws")
            out = self._respond(self._link(design), self._size)
        coords: dict[str, Any] = self._labels | {"row": design.index.to_flat_index().rename(None)}
        if self.categories is not None:
            coords["category"] = self.categories
        dims = list(coords)
        for name, ids in self._areas().items():
            while name in ("chain", "draw", "row", "category"):
                name += "_"
            coords[name] = ("row", ids.to_numpy())
        return xr.DataArray(out, coords, dims, self._term or self._kind, self.attrs)

    def summary(self, quantiles: Sequence[float]) -> pd.DataFrame:
        levels = check_quantiles(quantiles)
        likelihood, index = self._posterior.likelihood, self._design.index
        if isinstance(likelihood, Labelled) and self._kind == "observation":
            raise ValueError('Categories have no mean. For their chances, use kind="probability".')
        table = describe((x.reshape(-1, x[0, 0].size) for _, x in self.chunks()), levels)
        table.attrs = self.row_attrs
        return table.set_axis(with_categories(index, self.categories))

    def chunks(self) -> Iterator[tuple[slice, Floats]]:
        """Runs of rows, each with its draws."""
        design, run = self._design, self._run
        width = run.chains * run.draws * len(self._suffixes)
        for name, columns in design.columns.items():
            call = self._model._formula.calls[name]
            if isinstance(call.inner, Process) and call.term.groups:  # each at every new place
                groups = columns[-len(call.term.groups) :]
                width = max(width, 8 * math.prod(column.nunique() for column in groups))
        step = max(_ROOM // width, 1)
        starts = range(0, len(design.index), step)
        with run:
            run.expect(run.chains * run.draws * len(starts), "Predicting", " draws")
            for start in starts:
                rows = slice(start, start + step)
                link = self._link(design.rows(rows, design.index[rows]))
                yield rows, self._respond(link, self._size[rows])

    def combine(self, blocks: Sequence[Sparse]) -> Iterator[Floats]:
        """For each matrix W with a column for each row: draws of W @ rows, as (draw, sum). The
        chances of categories give a sum for each category in turn.

        It takes all the rows at once and a few draws at a time, so new places stay coupled.
        """
        run = self._run
        with run:
            run.expect(run.chains * run.draws * len(blocks), "Predicting", " draws")
            for block in blocks:
                used: Any = np.unique(block.indices) if block.nnz else np.arange(1)
                design, matrix = self._design.rows(used, self.index[used]), block[:, used]
                beyond = self._beyond(design)
                if self.categories is not None:
                    matrix = sp.kron(matrix, sp.eye_array(len(self.categories)), "csr")
                out = np.empty((run.chains, run.draws, matrix.shape[0]))
                step = max(_ROOM // (4 * run.chains * matrix.shape[1]), 1)
                for start in range(0, run.draws, step):
                    draws = slice(start, start + step)
                    x = self._respond(self._link(design, draws, beyond), self._size[used], draws)
                    for chain, values in enumerate(x.reshape(*x.shape[:2], -1)):
                        out[chain, draws] = (matrix @ values.astype(float, copy=False).T).T
                yield out.reshape(run.chains * run.draws, -1)

    def _check_reach(self) -> None:
        for name, columns in self._design.columns.items():
            if isinstance(term := self._model._formula.calls[name].inner, Process):
                decay = self._fit._values(f"{name}{self._suffixes[0]}.decay")
                term.check_reach(columns[: term.nodes.nlevels], float(np.median(decay)))

    def _streams(self, start: int) -> np.random.Generator:
        """For the draws from `start` on. The same for each chunk, so that a map has no seams."""
        return np.random.default_rng([self._seed, start] if start else self._seed)

    def _values(self, name: str, window: slice) -> Floats:
        return self._fit._values(self._parts.get(name, name))[:, :: self._thin][:, window]

    def _beyond(self, design: Design) -> dict[str, Extension]:
        """The terms for which some of these rows are not at the nodes."""
        beyond = {
            name: extension
            for name, columns in design.columns.items()
            if (extension := self._model._formula.terms[name].extension(columns, self._coupling))
        }
        for name, extension in beyond.items():
            self.approximate |= extension.approximate
            if part := self._parts.get(name + self._suffixes[0]):
                raise ValueError(f"{part} is known only at the fitted nodes. Use the whole term.")
        return beyond

    def _link(
        self, design: Design, window: slice = _ALL, beyond: dict[str, Extension] | None = None
    ) -> Floats:
        """With shape (chain, draw, predictor, row), for the draws in `window`."""
        run, count = self._run, len(range(self._run.draws)[window])
        out = np.empty((run.chains, count, len(self._suffixes), len(design.index)))
        beyond = self._beyond(design) if beyond is None else beyond
        within = [name for name in design.projections if name not in beyond]
        for k, suffix in enumerate(self._suffixes):
            self._project(design, within, suffix, window, out[:, :, k])
        if not beyond:
            run.report(run.chains * count)
            return out
        blocks = list(product(range(run.chains), range(0, count, _BLOCK)))

        def extend(task: tuple[tuple[int, int], np.random.Generator]) -> None:
            (chain, start), rng = task
            draws = range(start, min(start + _BLOCK, count))
            for (k, suffix), (name, extension) in product(
                enumerate(self._suffixes), beyond.items()
            ):
                self._extend(name + suffix, extension, chain, window, draws, out[chain, :, k], rng)
            run.report(len(draws))

        streams = split(self._streams(window.start or 0), len(blocks))
        with one_blas_thread():
            run.map(extend, list(zip(blocks, streams, strict=True)))
        return out

    def _project(
        self, design: Design, names: list[str], suffix: str, window: slice, out: Floats
    ) -> None:
        """The offset, the fixed effects, and these terms at their nodes."""
        fixed = [name + suffix for name in self._model._formula.fixed_names] * (not self._term)
        parts = [(self._fit._stack(fixed)[:, :: self._thin][:, window], slice(None))]
        matrices = [design.fixed]
        for name in names:
            matrix = design.projections[name]
            used: Any = np.unique(matrix.indices) if matrix.nnz < matrix.shape[1] else slice(None)
            parts.append((self._values(name + suffix, window), used))
            matrices.append(matrix[:, used])
        matrix = sp.hstack(matrices, format="csr")
        step = max(8, 2**16 // max(matrix.shape))
        for chain, start in product(range(len(out)), range(0, out.shape[1], step)):
            draws = slice(start, start + step)
            x = np.concatenate([values[chain, draws][:, used].T for values, used in parts])
            np.add((matrix @ x).T, design.offset, out=out[chain, draws])

    def _extend(
        self,
        name: str,
        extension: Extension,
        chain: int,
        window: slice,
        draws: range,
        out: Floats,
        rng: np.random.Generator,
    ) -> None:
        fields = self._values(name, window)[chain]
        values = [self._values(p.name, window)[chain] for p in self._posterior.declared[name][1]]
        for draw in draws:
            self._run.check()
            mean, departure = extension.split([v[draw] for v in values], fields[draw, None], rng)
            out[draw] += (mean[0] + departure[0])[extension.at]

    @np.errstate(over="ignore")  # a lognormal or Weibull mean may be past any float
    def _respond(self, links: Floats, size: Floats, window: slice = _ALL) -> Floats:
        """From the linear predictors to the kind that is wanted."""
        out = links = links.reshape(*links.shape[:2], -1)
        if self._kind == "relative_risk":
            return np.exp(out, out=out)
        if self._term:
            return out
        likelihood, own = self._posterior.likelihood, self._posterior.declared["noise"][1]
        unknown = np.isnan(links[0, 0])  # as it is outside a mesh
        unexposed = np.isneginf(links[0, 0, : len(size)]) & (self._kind != "link")
        links[:, :, unknown], unknown = 0, unknown[: len(size)]
        for chain, rows in enumerate(links):
            result = likelihood.unstack(rows)
            if self._kind != "link" and likelihood.link in ("log", "cloglog"):
                result = result.clip(-_LARGEST_LOG, _LARGEST_LOG)
            values = [self._values(p.name, window)[chain, :, None] for p in own]
            if self._kind in ("mean", "probability"):  # the sizes of a probability are 1
                result = likelihood.mean(result, size, values)
            elif self._kind == "observation":
                result = likelihood.draw(self._run.rng, result, size, values)
            if unexposed.any():
                result[:, unexposed] = 0
            if unknown.any():
                result = result.astype(float if result.dtype.kind == "f" else object)
                result[:, unknown] = np.nan
            if (result.shape, result.dtype) != (out.shape[1:], out.dtype):
                out = np.empty((len(links), *result.shape), result.dtype)
            out[chain] = result
        return out

    def _areas(self) -> dict[str, pd.Index]:
        """What may name each row's area: a named index, and the ids of each term on a graph or,
        without one, the column "id" and the levels of each iid term."""
        design = self._design
        areas = {}
        if isinstance(design.index.name, str):
            areas[design.index.name] = as_labels(design.index)
        calls = [(self._model._formula.calls[name], own[0]) for name, own in design.columns.items()]
        on_areas = {
            call.arguments[0].text: call.inner.nodes[call.inner.project([ids]).indices]
            for call, ids in calls
            if call.on_areas
        }
        if on_areas or areas:
            return areas | on_areas
        levels = [ids for call, ids in calls if isinstance(call.inner, IID)]
        levels += [self._table["id"]] if "id" in self._table else []
        return {str(ids.name): as_labels(ids) for ids in levels}
