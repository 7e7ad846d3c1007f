"""The labelled draws that every sampler returns."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from gmrf.diagnostics._summary import summarize
from gmrf.mcmc._display import as_html, as_text
from gmrf.mcmc._trace import Trace


class Samples:
    """Draws from Markov chains, with their summaries. `gmrf.fit` returns a subclass."""

    def __init__(self, trace: Trace, warnings: Sequence[str]) -> None:
        self._trace = trace
        self._warnings = list(warnings)

    @property
    def posterior(self) -> xr.Dataset:
        """A variable for each scalar and vector, such as a fixed effect or a term.

        The dimensions are `chain`, `draw`, and `"<name>.node"` for each vector, which is labelled
        with your ids. Its `attrs` describe the run.
        """
        return self._trace.dataset

    @posterior.setter
    def posterior(self, dataset: xr.Dataset) -> None:
        self._trace.dataset = dataset

    @property
    def acceptance(self) -> pd.Series:
        """Each block's acceptance rate after warm-up. An exact conditional draw has 1."""
        return self._trace.acceptance.copy()

    def summary(self, name: str | None = None) -> pd.DataFrame:
        """Moments, quantiles and convergence diagnostics.

        Rows are the scalars or, given the name of a vector such as a term, its nodes. The name of
        a scalar, or a ".precision" as ".sd" or ".variance", gives one row, and "s.sd" gives every
        "s.sd[...]". The columns are mean, sd, q2.5, q50, q97.5, mcse (of the mean), ess_bulk,
        ess_tail and r_hat.
        """
        if name is None:
            return self._scalar_summary.copy()
        names = self._trace.entries(name)
        values = [self._trace.values(key) for key in names]
        if name in self._trace.nodes:
            return summarize(values[0], self._trace.nodes[name].labels)
        return summarize(np.dstack(values), pd.Index(names))

    def __repr__(self) -> str:
        return as_text(self._sections(), self._scalar_summary, self._warnings)

    def _repr_html_(self) -> str:
        return as_html(self._sections(), self._scalar_summary, self._warnings)

    def _sections(self) -> dict[str, list[str]]:
        """The lines above the summary, by heading."""
        run = f"{self._trace.extent}, in {self.posterior.attrs['seconds']:.2f} s"
        return {"Run": [run, *self._trace.acceptance_lines()]}

    @cached_property
    def _scalar_summary(self) -> pd.DataFrame:
        return summarize(self._trace.stack(self._trace.listed), pd.Index(self._trace.listed))
