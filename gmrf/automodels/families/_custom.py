"""The user's own conditional law, as Python functions of many nodes at once."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np

from gmrf._checks import check_choice, check_flag, check_number, show, warn
from gmrf._types import Bools, Floats, Sparse
from gmrf.automodels._custom_fit import fit_pseudo
from gmrf.automodels._custom_gibbs import CustomGibbs, in_turn
from gmrf.automodels._data import read_by_node, read_field, refuse_nodes
from gmrf.automodels._links import Links
from gmrf.automodels._model import AutoModel
from gmrf.automodels._neighbors import Batch, Neighbors
from gmrf.automodels._schemes import GIBBS
from gmrf.automodels.estimation._fit import AutoFit
from gmrf.automodels.estimation._problem import read_held
from gmrf.graph import Graph

Function = Callable[..., Any]

_SCANS = {scan: partial(CustomGibbs, scan=scan) for scan in GIBBS}
_TRIAL_FIELDS, _TRIAL_EDGES = 16, 16


class Custom(AutoModel):
    """A field with your own conditional law. That a joint law exists is up to you.

    Each function gets a `Neighbors` and the parameters by name, and returns an array of the shape
    `neighbors.shape`. It may be called from several threads. The `statistics` are the sum of the
    values and of neighbors' products, whether or not those are sufficient.

    Parameters
    ----------
    draw : function(neighbors, rng, **params)
        Independent draws, made with `rng`.
    params : dict of numbers, optional
    logpdf, cdf : function(y, neighbors, **params), optional
        Residuals need `cdf`, and if `discrete` then `logpdf` too. With `logpdf`, some pairs of
        neighbors are checked, and a warning names one whose conditionals fit no joint law.
    mean : function(neighbors, **params), optional
        For `conditional_mean`.
    discrete : bool
        The values are whole numbers.
    initial : number or field
        Where chains begin, unless `sample` is given a `start`.
    """

    _schemes = _SCANS

    def __init__(
        self,
        graph: Graph | Mapping[str, Graph],
        draw: Function,
        *,
        params: Mapping[str, float] | None = None,
        logpdf: Function | None = None,
        cdf: Function | None = None,
        mean: Function | None = None,
        discrete: bool = False,
        initial: Any = 0,
    ) -> None:
        super().__init__(graph)
        self._functions = {"draw": draw, "logpdf": logpdf, "cdf": cdf, "mean": mean}
        for name, function in self._functions.items():
            if not callable(function) and (function is not None or name == "draw"):
                raise TypeError(f"{name} must be a function, not {function!r}.")
        if params is not None and not hasattr(params, "items"):
            raise TypeError(f"params must be a dict of numbers by name, not {params!r}.")
        for name, value in () if params is None else params.items():
            self._params[name] = check_number(value, f"params[{name!r}]")
        self._dtype = np.intc if check_flag(discrete, "discrete") else np.float64
        self._support = "whole numbers below 2^31 in size" if discrete else "finite numbers"
        self._initial = read_by_node(initial, self.graph, "initial")
        self._check(self._initial[None], "initial")
        self._everywhere = Batch(self._links, np.arange(len(self.graph)))
        if logpdf is not None:
            self._check_compatibility()

    @classmethod
    def fit(  # type: ignore[override]
        cls,
        graph: Graph | Mapping[str, Graph],
        y: Any,
        *,
        draw: Function,
        logpdf: Function,
        params: Mapping[str, float],
        method: str = "pseudo",
        held: Any = None,
        **options: Any,
    ) -> AutoFit:
        """Estimate `params`, from these starting values, by pseudo-likelihood: the only `method`.

        `logpdf` must be smooth in them, and give NaN or -inf outside their range. `held` has nodes
        to condition on, as for the other families. The rest is as for the class.
        """
        check_choice(method, "method", ["pseudo"])
        if not callable(logpdf):
            raise TypeError(f"logpdf must be a function, not {logpdf!r}.")
        links = Links(graph)
        values = read_field(y, links.graph, "y").copy()
        refuse_nodes(values, ~np.isfinite(values), links.graph, "y", "It must be finite.")
        model = cls(
            graph, draw, params=params, **{"initial": np.sort(values)[len(values) // 2], **options}
        )
        model._functions["logpdf"] = logpdf  # its check waits for the estimate
        model._check(values[None], "y")
        if not model._params:
            raise ValueError("params is empty. Give a starting value for each parameter to fit.")
        return fit_pseudo(model, values, read_held(held, links.graph))

    def _at(self, point: Floats) -> "Custom":
        model = copy.copy(self)
        model._params = dict(zip(self._params, point.tolist(), strict=True))
        return model

    def _rule(self) -> NoReturn:
        raise TypeError("Custom has no compiled law.")

    def _is_valid(self, y: Floats) -> Bools:
        return (
            (np.abs(y) < 2**31) & (y == np.floor(y)) if self._dtype is np.intc else np.isfinite(y)
        )

    def _start(self, rng: np.random.Generator, count: int) -> Floats:
        return np.tile(self._initial, (count, 1))

    def _extremes(self) -> list[Any]:
        return []

    def _attraction(self) -> Sparse:
        return self.graph._adjacency

    def _natural(self, y: Floats) -> Floats:
        return y[None]

    def _logpdf(self, natural: Floats, y: Floats) -> Floats:
        values = self._call("logpdf", self._everywhere, natural[0], before=[y.copy()])
        self._refuse("logpdf", values, ~(values < np.inf), "It must be finite, or -inf.")
        if self._dtype is np.intc:
            self._refuse("logpdf", values, values > 1e-9, "It must be the log of a probability.")
        return values

    def _cdf(self, natural: Floats, y: Floats) -> Floats:
        values = self._call("cdf", self._everywhere, natural[0], before=[y.copy()])
        self._refuse("cdf", values, ~(np.abs(values - 0.5) < 0.5 + 1e-9), "It must be from 0 to 1.")
        return values

    def _mean(self, natural: Floats) -> Floats:
        return self._call("mean", self._everywhere, natural[0])

    def _update(self, fields: Floats, batch: Batch, rng: np.random.Generator) -> None:
        values = self._call("draw", batch, fields, after=[rng])
        if not (valid := self._is_valid(values)).all():
            rule = (
                f"It must return {self._support}. Check that the law is defined at initial=, and "
                "that the dependence is weak enough for a joint law."
            )
            self._refuse("draw", values, ~valid, rule, batch)
        fields[:, batch.index] = values

    def _call(
        self, name: str, batch: Batch, fields: Floats, before: Any = (), after: Any = ()
    ) -> Floats:
        function, neighbors = self._functions[name], Neighbors(batch, fields)
        if function is None:
            raise ValueError(f"This needs the conditional law's {name}. Give Custom {name}=.")
        values = np.asarray(function(*before, neighbors, *after, **self._params))
        if values.dtype.kind not in "biuf" or values.shape != neighbors.shape:
            raise ValueError(
                f"{name} returned {values.dtype} of shape {values.shape}. It must return real "
                f"numbers of the shape neighbors.shape, here {neighbors.shape}: one for each field "
                "and node."
            )
        return values.astype(float, copy=False)

    def _refuse(
        self, name: str, values: Floats, bad: Bools, rule: str, batch: Batch | None = None
    ) -> None:
        if bad.any():
            row, at = np.argwhere(bad)[0]
            node = self.graph._nodes[(batch or self._everywhere).index[at]]
            raise ValueError(f"{name} returned {values[row, at]} at node {show(node)}. {rule}")

    def _check_compatibility(self) -> None:
        """Brook's lemma: around a cycle of changes to two nodes, the ratios must multiply to 1."""
        rng, links = np.random.default_rng(0), self.graph._adjacency
        fields = np.asfortranarray(self._start(rng, _TRIAL_FIELDS))
        for batch in 2 * list(in_turn(self, self._everywhere.index, self.graph._color)):
            self._update(fields, batch, rng)
        for p in rng.choice(links.nnz, min(links.nnz, _TRIAL_EDGES), replace=False):
            pair = np.array([np.searchsorted(links.indptr, p, "right") - 1, links.indices[p]])
            batch, old = Batch(self._links, pair), fields[:, pair]
            new, corners = np.roll(old, 1, axis=0), []
            with np.errstate(all="ignore"):
                for changed in [[1, 0], [1, 1], [0, 1], [0, 0]]:
                    fields[:, pair] = values = np.where(changed, new, old)
                    corners.append(self._call("logpdf", batch, fields, before=[values]))
                signs = np.array([[1, -1], [-1, 1], [1, -1], [-1, 1]])
                terms = signs[:, None] * np.array(corners)
                gap, size = terms.sum(axis=(0, 2)), np.abs(terms).sum(axis=(0, 2))
                if not (np.abs(gap) > 1e-5 * (1 + size)).any():
                    continue
            first, second = map(show, self.graph._nodes[np.sort(pair)])
            warn(
                f"By logpdf, the conditionals at nodes {first} and {second} fit no joint law, so "
                "the draws depend on the scheme. Their interaction must be the same both ways."
            )
            return
