"""The labelled draws that every sampler returns."""

import time
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from gmrf._checks import check_choice, show, warn
from gmrf._types import Floats
from gmrf.diagnostics._report import ConvergenceWarning, Variables, convergence_problems
from gmrf.diagnostics._summary import summarize
from gmrf.mcmc._display import as_html, as_text
from gmrf.mcmc._draws import Draws
from gmrf.mcmc._nodes import Nodes


class Samples:
    """Draws from Markov chains, with their summaries. `gmrf.fit` returns a subclass.

    Attributes
    ----------
    posterior : xarray.Dataset
        The dimensions are `chain`, `draw`, and `"<name>.node"` for each vector. Its `attrs`
        describe the run.
    """

    _holds_nodes: ClassVar[bool] = False  # whether a node that never moves is in order

    def __init__(
        self, draws: Draws, nodes: Mapping[str, Nodes], started: float, quiet: bool = False
    ) -> None:
        """`nodes` has those of each field. `started` is a perf_counter time. If `quiet`, warnings
        are kept but not given."""
        self._scalars, self._nodes = list(draws.scalars), nodes
        self._acceptance = pd.Series(draws.acceptance, dtype=float, name="acceptance")
        variables: dict[str, Any] = {k: (("chain", "draw"), v) for k, v in draws.scalars.items()}
        variables |= {k: nodes[k].variable(v) for k, v in draws.fields.items()}
        chains, count = next(iter(variables.values()))[1].shape[:2]
        coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(count)}
        for own in nodes.values():
            coords |= own.coordinates()
        self.posterior = xr.Dataset(variables, coords, draws.info)
        self._unjudged = draws.unjudged
        problems = convergence_problems(self._judged())
        self._converged, self._warnings = not problems, draws.warnings + problems
        for problem in [] if quiet else self._warnings:
            warn(problem, ConvergenceWarning)
        self.posterior.attrs["seconds"] = time.perf_counter() - started

    @property
    def acceptance(self) -> pd.Series:
        """Each block's acceptance rate after warm-up. An exact conditional draw has 1."""
        return self._acceptance.copy()

    def summary(self, name: str | None = None) -> pd.DataFrame:
        """Moments, quantiles and convergence diagnostics.

        Rows are the scalars or, given the name of a vector such as a term, its nodes. The name of
        a scalar, or a ".precision" as ".sd" or ".variance", gives one row. The columns
        are mean, sd, q2.5, q50, q97.5, mcse (of the mean), ess_bulk, ess_tail and r_hat.
        """
        if name is None:
            return self._scalar_summary.copy()
        values = self._values(name)
        if name in self._nodes:
            return summarize(values, self._nodes[name].labels)
        return summarize(values[:, :, None], pd.Index([name]))

    def __repr__(self) -> str:
        return as_text(self._sections(), self._scalar_summary, self._warnings)

    def _repr_html_(self) -> str:
        return as_html(self._sections(), self._scalar_summary, self._warnings)

    def _values(self, name: str) -> Floats:
        """The draws of a variable, or of a power of one."""
        powers = {key: (key, 1.0) for key in [*self._nodes, *self._scalars]} | self._powers()
        source, power = powers[check_choice(name, "name", powers)]
        values = self.posterior[source].values
        values = values.reshape(*values.shape[:2], -1) if values.ndim > 3 else values
        return values if power == 1 else values**power

    def _powers(self) -> dict[str, tuple[str, float]]:
        """Further names, each for a scalar to a power."""
        return {
            name.removesuffix("precision") + form: (name, power)
            for name in self._scalars
            for form, power in [("sd", -0.5), ("variance", -1.0)]
            if name.endswith(".precision")
            and name.removesuffix("precision") + form not in self.posterior
        }

    @property
    def _shape(self) -> tuple[int, int]:
        return self.posterior.sizes["chain"], self.posterior.sizes["draw"]

    def _extent(self) -> str:
        chains, draws = self._shape
        return f"{chains} chain{'s' * (chains != 1)} of {draws:,} draw{'s' * (draws != 1)}"

    def _sections(self) -> dict[str, list[str]]:
        """The lines above the summary, by heading."""
        run = f"{self._extent()}, in {self.posterior.attrs['seconds']:.2f} s"
        rates = ", ".join(f"{name} {rate:.2f}" for name, rate in self._acceptance.items())
        return {"Run": [run, *[f"Acceptance: {rates}"] * bool(rates)]}

    @cached_property
    def _scalar_summary(self) -> pd.DataFrame:
        return summarize(self._stack(self._scalars), pd.Index(self._scalars))

    def _stack(self, names: list[str]) -> Floats:
        out = np.empty((self.posterior.sizes["chain"], self.posterior.sizes["draw"], len(names)))
        for j, name in enumerate(names):
            out[:, :, j] = self.posterior.variables[name].values
        return out

    def _judged(self) -> list[Variables]:
        """The scalars, and every node of each vector."""
        names = [name for name in self._scalars if name not in self._unjudged]
        groups = [Variables(self._stack(names), names.__getitem__)] if names else []
        for name in self._nodes:
            values = self.posterior.variables[name].values
            if name not in self._unjudged and values.size:
                values = values.reshape(*values.shape[:2], -1)
                discrete = bool((values[:, -1] % 1 == 0).all())  # a class may be all but certain
                node_name = partial(self._node_name, name)
                groups.append(Variables(values, node_name, self._holds_nodes or discrete))
        return groups

    def _node_name(self, name: str, position: int) -> str:
        return f"{name} at {show(self._nodes[name].labels[position])}"
