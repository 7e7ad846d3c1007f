"""Pictures of Markov chains: a panel for each variable, and a color for each chain."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from gmrf import diagnostics
from gmrf._checks import check_level
from gmrf._types import Floats
from gmrf.diagnostics._agreement import check_several, shrink_factors
from gmrf.diagnostics._autocorrelation import check_lags
from gmrf.plot._panels import Panel, grid, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GUIDE: dict[str, Any] = {"color": "0.4", "linewidth": 0.7, "linestyle": ":", "zorder": 1}
_FIRST_SHRINK = 20  # draws


def trace(result: Any, names: Any = None, *, ax: Any = None) -> Any:
    """Each chain's draws in order. Chains that have mixed overlap, with no trend.

    Parameters
    ----------
    result : Samples, DataArray, array_like, or a dict or Dataset of these arrays
        An array has the shape (draw,), (chain, draw) or (chain, draw, variable).
    names : str or list, optional
        The variables, by any name that `summary` takes; the default is the scalars that vary.
        For an array, labels along its last dimension. A vector of over 12 nodes is shown by 6
        that are evenly spaced.
    ax : Axes or array of Axes, optional
        One for each panel.

    Returns
    -------
    Axes, or an array of them if there are several panels
    """

    def draw(ax: "Axes", x: Floats) -> None:
        ax.plot(x.T, linewidth=0.5, alpha=0.8 if len(x) > 1 else 1)
        ax.margins(x=0)

    return _each(panels(result, names), ax, draw, "Draw", "")


def density(result: Any, names: Any = None, *, ax: Any = None) -> Any:
    """A kernel estimate for each chain, over that of all chains in gray.

    The outer 0.5% of a long tail is left out. Whole numbers are shown by their frequencies. The
    arguments and result are as for `trace`.
    """
    return _each(panels(result, names), ax, draw_density, "", "Density")


def acf(result: Any, names: Any = None, *, lags: int | None = None, ax: Any = None) -> Any:
    """The autocorrelations up to `lags`: bars for all chains together, and a line for each.

    Independent draws keep 95% of the bars between the dotted lines. The other arguments and the
    result are as for `trace`.
    """
    shown = _long_enough(panels(result, names), 4)
    check_lags(lags, min(x.shape[1] for _, x in shown))

    def draw(ax: "Axes", x: Floats) -> None:
        pooled = diagnostics.acf(x, lags=lags)
        edges = np.arange(len(pooled) + 1) - 0.5
        if len(pooled) <= 61:
            ax.bar(edges[1:] - 0.5, pooled, 0.7, color="0.75" if len(x) > 1 else "C0")
        else:
            ax.stairs(pooled, edges, fill=True, color="0.8" if len(x) > 1 else "C0")
        for chain in x if len(x) > 1 else []:
            ax.plot(diagnostics.acf(chain, lags=lags), linewidth=0.8)
        for side in (-1, 1):
            ax.axhline(side * 1.96 / np.sqrt(x.size), **_GUIDE)
        ax.set_ylim(min(ax.get_ylim()[0], -0.1), 1.05)

    return _each(shown, ax, draw, "Lag", "Autocorrelation")


def running_mean(result: Any, names: Any = None, *, ax: Any = None) -> Any:
    """Each chain's mean so far, and the mean of all draws. The arguments are as for `trace`."""

    def draw(ax: "Axes", x: Floats) -> None:
        counts = np.arange(1, x.shape[1] + 1)
        means = x.cumsum(axis=1) / counts
        ax.plot(counts, means.T, linewidth=1)
        ax.axhline(x.mean(), **_GUIDE)
        ax.margins(x=0)
        later = means[:, len(counts) // 50 :]  # the first few means would set the scale
        if (room := 0.1 * np.ptp(later)) > 1e-9 * np.abs(later).max():
            ax.set_ylim(later.min() - room, later.max() + room)

    return _each(panels(result, names), ax, draw, "Draws", "Mean so far")


def shrink_factor(result: Any, names: Any = None, *, level: float = 0.95, ax: Any = None) -> Any:
    """`diagnostics.gelman_rubin` of the draws so far, with its upper limit at this `level`.

    Both should settle at 1, and not just pass through it. The other arguments and the result are
    as for `trace`.
    """
    shown, level = _long_enough(panels(result, names), _FIRST_SHRINK + 1), check_level(level)
    check_several(min(len(x) for _, x in shown))

    def draw(ax: "Axes", x: Floats) -> None:
        n = x.shape[1]
        ends = np.unique(np.linspace(max(_FIRST_SHRINK, n // 50), n, 50).astype(int))
        with np.errstate(all="ignore"):
            factors = np.concatenate([shrink_factors(x[None, :, :end], level) for end in ends])
        ax.plot(ends, factors[:, 0], "k", linewidth=1.2, label="Estimate")
        ax.plot(ends, factors[:, 1], "C3--", linewidth=1, label=f"{50 + 50 * level:g}% limit")
        ax.axhline(1, **_GUIDE)

    axes = _each(shown, ax, draw, "Draws", "Shrink factor")
    np.ravel(axes)[0].legend(frameon=False)
    return axes


def draw_density(ax: "Axes", x: Floats) -> None:
    from scipy.ndimage import gaussian_filter1d

    if np.ptp(x) == 0:
        ax.axvline(x[0, 0], color="0.4")
        return
    if np.ptp(x) <= 50 and (x == x.round()).all():
        edges = np.arange(x.min() - 0.5, x.max() + 1)
        ax.stairs(np.histogram(x, edges)[0] / x.size, edges, fill=True, color="0.85")
        for chain in x:
            ax.stairs(np.histogram(chain, edges)[0] / len(chain), edges, linewidth=1)
        return
    low, first, third, high = np.quantile(x, [0.005, 0.25, 0.75, 0.995])
    room = 0.25 * (high - low) or np.inf
    edges = np.linspace(max(x.min(), low - room), min(x.max(), high + room), 513)
    step, middles = edges[1] - edges[0], (edges[1:] + edges[:-1]) / 2
    # Silverman's bandwidth. Reflection at the ends keeps the mass inside a bounded support.
    spread = min(x.std(), (third - first) / 1.34 or np.inf)
    width = max(0.9 * spread * x.shape[1] ** -0.2 / step, 1)
    heights = np.array([np.histogram(chain, edges)[0] for chain in x]) / (x.shape[1] * step)
    heights = gaussian_filter1d(heights, width, mode="reflect")
    ax.fill_between(middles, heights.mean(axis=0), color="0.88", linewidth=0)
    ax.plot(middles, heights.T, linewidth=1)
    ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * heights.max()))


def _long_enough(shown: list[Panel], fewest: int) -> list[Panel]:
    if (n := min(x.shape[1] for _, x in shown)) < fewest:
        raise ValueError(f"This plot needs {fewest} draws a chain, but there are {n}.")
    return shown


def _each(
    shown: list[Panel], ax: Any, draw: Callable[["Axes", Floats], None], xlabel: str, ylabel: str
) -> Any:
    axes = grid(len(shown), ax, (4.2, 2.6))
    for one, (title, x) in zip(axes, shown, strict=True):
        draw(one, x)
        one.set_title(title, parse_math=False)
        one.set(xlabel=xlabel, ylabel=ylabel)
    return axes[0] if len(axes) == 1 else np.array(axes)
