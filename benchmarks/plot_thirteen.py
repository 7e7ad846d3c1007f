"""Draw the CSV file of test_thirteen.py as a figure of time and accuracy by model."""

import argparse

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

TIMES = {  # by column: label, marker and color
    "target s": ("gmrf, to an ESS of 400", "o", "#0072B2"),
    "default s": ("gmrf, defaults", "s", "#56B4E9"),
    "R-INLA s": ("R-INLA", "D", "#D55E00"),
}


def draw(results):
    results = results.sort_values("R-INLA s" if "R-INLA s" in results else "default s")
    figure = Figure(figsize=(10, 1.4 + 0.3 * len(results)), layout="constrained")
    if "R-INLA error" in results:
        times, errors = figure.subplots(1, 2, sharey=True, width_ratios=[5, 2])
        _draw_errors(errors, results)
    else:
        times = figure.subplots()
    _draw_times(times, results)
    for axes in figure.axes:
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(left=False)
    figure.legend(loc="outside upper center", ncols=len(TIMES), frameon=False)
    return figure


def _draw_times(axes, results):
    rows = np.arange(len(results))
    seconds = results.filter(items=TIMES)
    axes.hlines(rows, seconds.min(axis=1), seconds.max(axis=1), color="0.8", zorder=1)
    for column, values in seconds.items():
        label, marker, color = TIMES[column]
        axes.plot(values, rows, marker, color=color, label=label)
    axes.set(xscale="log", xlabel="CPU seconds on one core", ylim=(len(rows) - 0.5, -0.5))
    axes.set_yticks(rows, results["title"])
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(axis="x", color="0.92")


def _draw_errors(axes, results):
    rows, errors = np.arange(len(results)), results["R-INLA error"]
    bars = axes.barh(rows, errors, 0.55, color=TIMES["R-INLA s"][2])
    axes.bar_label(bars, fmt="{:.2f}", padding=3)
    axes.set(xlabel="R-INLA's largest error,\nin posterior sds", xlim=(0, 1.2 * errors.max()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results")
    parser.add_argument("figure")
    arguments = parser.parse_args()
    draw(pd.read_csv(arguments.results)).savefig(arguments.figure, dpi=130)
