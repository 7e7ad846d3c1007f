"""Terms whose nodes are values of a covariate: numbers, dates, periods or durations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gmrf._checks import warn
from gmrf._formula._clocks import Clock, clock_of, spelled
from gmrf._formula._times import calendar_code
from gmrf._labels import refuse_rows
from gmrf._types import Floats, Ints, Sparse
from gmrf.hier.terms._base import Term
from gmrf.hier.terms._extension import Coupling, Extension, WithNodes, at_nodes
from gmrf.hier.terms._paths import FARTHEST, Recursion

_SAME = 1e-12  # values this close, relative to the range, differ only by rounding
_OFF_STEP = 1e-3  # of a step: as much as values rounded for a file may be off


class AtValues(Term):
    """A node for each distinct value. `times` counts from the first, in the units of `clock`."""

    def __init__(self, values: pd.Series) -> None:
        if code := calendar_code(self._place(values), values):
            warn(code)

    def _place(self, values: pd.Series) -> pd.Index:
        """Returns the clock's count at each node."""
        self.clock = clock_of(values)
        counts, rows = np.unique(self.clock.count(values), return_index=True)
        self._first, times = counts[0], (counts - counts[0]).astype(float)
        keep = np.diff(times, prepend=-np.inf) > _SAME * times[-1]
        self.nodes, self.times = self.clock.read(values.iloc[rows[keep]]), times[keep]
        self._slack = 1000 * _SAME * self.times[-1]
        return pd.Index(counts[keep])

    def require(self, fewest: int, values: pd.Series) -> None:
        if len(self.nodes) < fewest:
            raise ValueError(
                f"{values.name!r} has {len(self.nodes)} distinct value(s), and this term needs "
                f"{fewest}. Use it as a fixed effect."
            )

    def project(self, columns: Sequence[pd.Series]) -> Sparse:
        return at_nodes(self._locate(columns[0]), len(self.nodes))

    def _elapsed(self, values: pd.Series) -> Floats:
        return (self.clock.count(values) - self._first).to_numpy(float)

    def _nearest(self, times: Floats) -> Ints:
        at = np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)
        return np.where(np.abs(times - self.times[at]) > self._slack, -1, at)

    def _locate(self, values: pd.Series) -> Ints:
        """Each row's node, or -1 if `extension` serves it."""
        raise NotImplementedError


class AtSteps(AtValues):
    """A node at every `step` from the first value to the last, whether or not it has data."""

    def __init__(self, values: pd.Series, step: Any) -> None:
        seen = self._place(values)
        self.require(2, values)
        gaps, guessed, first = np.diff(self.times), step is None, self.nodes[0]
        if step is not None:
            step = self.clock.length(step, "step")
        elif (gaps == np.round(gaps)).all() and gaps.max() < 2**53:
            step = float(np.gcd.reduce(gaps.astype(np.int64)))
        else:
            step = self.times[-1] / np.round(gaps / gaps.min()).sum()
        shown, rounding = self.clock.show(step), "round the values"
        if isinstance(self.nodes, pd.DatetimeIndex):
            rounding = f"round the dates, as {spelled(values)}.dt.to_period('M') does to months"
        fix = f"Give step=, {rounding}, or use rw1 or rw2, which take any spacing."
        if (count := self.times[-1] / step + 1) > 10_000 + 100 * len(seen):
            raise ValueError(
                f"Steps of {shown} through the {len(seen):,} values of {values.name!r} would make "
                f"{count:,.0f} nodes. {fix}"
            )
        place = self._elapsed(values) / step
        rule = f"It is not a whole number of steps of {shown} from {first}. {fix}"
        refuse_rows(values, np.abs(place - np.round(place)) > _OFF_STEP, rule)
        if guessed and (code := calendar_code(seen, values)):
            raise ValueError(f"{code} If the gaps are real, give step={step:g}.")
        if guessed and round(count) > 2 * len(seen):
            even = rounding if self.clock.unit else "count time in equal steps"
            raise ValueError(
                f"Steps of {shown} through the {len(seen):,} values of {values.name!r} would make "
                f"{count:,.0f} nodes, most of them without a row. If the gaps are real, give "
                f"step={step:.12g}. Else {even}, or use rw1 or rw2."
            )
        self.step, steps = float(step), np.arange(round(count))
        counts = seen[0] + steps * (int(step) if step == int(step) else step)
        counts[np.round(self.times / step).astype(int)] = seen  # as the user wrote them
        self.nodes, self.times = self.clock.label(counts), steps * step
        self.notes = [f"has {len(steps):,} nodes, in steps of {shown} from {first}"]

    def count_steps(self, values: pd.Series, farthest: int) -> Ints:
        """How many steps each value is from the first node. It may be beyond either end."""
        place, shown = self._elapsed(values) / self.step, self.clock.show(self.step)
        rule = f"It is not a whole number of steps of {shown} from {self.nodes[0]}."
        refuse_rows(values, np.abs(place - np.round(place)) > 2 * _OFF_STEP, rule)
        beyond = np.maximum(-place, place - len(self.nodes))
        refuse_rows(values, beyond > farthest, "It is too far from the fitted values.")
        return np.round(place).astype(np.int64)

    def recursion(self, values: Sequence[float]) -> tuple[Floats, float]:
        """As for Recursion, at the hyperparameters after the precision."""
        raise NotImplementedError

    def extension(self, columns: Sequence[pd.Series], coupling: Coupling) -> Extension | None:
        if ((node := self._locate(columns[0])) >= 0).all():
            return None
        steps = self.count_steps(columns[0], FARTHEST)[node < 0]
        return WithNodes(Recursion(steps, len(self.nodes), self.recursion), node)

    def _locate(self, values: pd.Series) -> Ints:
        steps = self.count_steps(values, FARTHEST)
        return np.where((steps >= 0) & (steps < len(self.nodes)), steps, -1)


def refuse_other_cycles(values: pd.Series, clock: Clock, start: float, period: float) -> None:
    """For a `period` that was guessed from the fitted values, which may be part of a cycle."""
    cycles = (clock.count(values).to_numpy(float) - start) / period
    rule = (
        f"It is outside the fitted cycle, whose length of {clock.show(period)} was guessed from "
        "the fitted values. Fit again with period=."
    )
    refuse_rows(values, np.floor(cycles + _SAME) != 0, rule)
