"""Cutting a covariate into bins, each of which acts as one value."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from gmrf._checks import check_choice, check_count
from gmrf._formula._clocks import Clock
from gmrf._labels import refuse_rows
from gmrf._matrices import shape_of
from gmrf._types import Floats
from gmrf.fields._intrinsic import check_period

_SLACK = 1e-9  # of the range, so that a value on an edge falls alike in any units
_MOST = 10**6


def read_edges(given: Any, name: str, values: pd.Series, clock: Clock) -> Floats:
    """Increasing points of the axis that cover the values, as counts."""
    if len(shape_of(given, name)) != 1 or len(given) < 2:
        raise TypeError(f"{name} must be a whole number, or two or more points, not {given!r}.")
    edges = clock.count(pd.Series(list(given), name=name)).to_numpy(float)
    if not (np.diff(edges) > 0).all():
        raise ValueError(f"{name} must increase. Sort them, and drop any repeats.")
    x, slack = clock.count(values).to_numpy(float), _SLACK * (edges[-1] - edges[0])
    outside = (x < edges[0] - slack) | (x > edges[-1] + slack)
    refuse_rows(values, outside, f"It is outside the {name}: widen them.")
    return edges


class Bins:
    """A bin holds its lower edge, and the last its upper one too. Its values act as its `center`.
    All are counts of the clock."""

    def __init__(
        self,
        values: pd.Series,
        clock: Clock,
        bins: Any,
        binning: str,
        cyclic: bool,
        period: float | None,
    ) -> None:
        x = clock.count(values).to_numpy(float)
        even = check_choice(binning, "binning", ("width", "quantile")) == "width"
        if not isinstance(bins, numbers.Integral):
            if not even:
                raise ValueError("binning= is for a number of bins, and these are edges. Drop it.")
            self.edges, how = read_edges(bins, "bins", values, clock), "between the given edges"
            span = self.edges[-1] - self.edges[0]
            if cyclic and period is not None and period < span * (1 - _SLACK):
                raise ValueError(f"period={period:g} is less than the range of bins, {span:g}.")
            period = span if cyclic and period is None else period
        else:
            if check_count(bins, "bins", 2) > _MOST:
                raise ValueError(f"bins can be at most {_MOST:,}, not {bins:,}.")
            shares = np.linspace(0, 1, int(bins) + 1)
            if period is None:
                period = check_period(np.unique(x), cyclic, None)
            span = period if cyclic and period else np.ptp(x)
            x = x.min() + (x - x.min()) % span if cyclic else x
            edges = x.min() + span * shares if even else np.quantile(x, shares)
            edges[-1] = x.min() + span
            self.edges = edges[np.diff(edges, prepend=-np.inf) > _SLACK * span]
            how = f"of width {clock.show(span / int(bins))}" if even else "at quantiles"
        self.period, self._cyclic = period, cyclic
        self.centers = (self.edges[1:] + self.edges[:-1]) / 2
        if not even:  # a wide outer bin has its values at one side
            medians = pd.Series(x).groupby(self._bin(x)).median()
            self.centers[medians.index] = medians
        self.note = f"approximates {values.name!r} by {len(self.centers):,} bins {how}"

    def snap(self, x: Floats) -> Floats:
        """The center of each value's bin. A value outside them all stays as it is."""
        low, high = self.edges[[0, -1]]
        slack = _SLACK * (high - low)
        if self._cyclic and self.period:
            x = (x - low + slack) % self.period + low - slack
        return np.where((x < low - slack) | (x > high + slack), x, self.centers[self._bin(x)])

    def _bin(self, x: Floats) -> Any:
        return np.searchsorted(self.edges[1:-1], x + _SLACK * (self.edges[-1] - self.edges[0]))
