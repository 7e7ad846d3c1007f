"""An empirical variogram and its models."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gmrf.geostat._variogram import Variogram
from gmrf.geostat._variogram_model import VariogramModel
from gmrf.plot._legend import entry, legend
from gmrf.plot._panels import grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def variogram(empirical: Variogram, model: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """Semivariance against distance. A larger dot has more pairs, and each direction a color.

    Parameters
    ----------
    empirical : Variogram
        From `geostat.variogram`.
    model : VariogramModel, or a list or dict of them, optional
        Drawn as curves. A dict's keys are their labels.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not isinstance(empirical, Variogram):
        raise TypeError(
            f"empirical must be a result of geostat.variogram, not a {type(empirical).__name__}."
        )
    curves = _labeled(model)
    axes: Axes = grid(1, ax, (4.2, 2.9))[0]
    table = empirical.table
    table["size"] = 8 + 42 * table["pairs"] / table["pairs"].max()
    directed = "direction" in table
    for direction, rows in table.groupby("direction", sort=False) if directed else [(None, table)]:
        x, y = rows["distance"], rows["semivariance"]
        color = axes.plot(x, y, linewidth=0.8)[0].get_color() if directed else "0.2"
        label = f"{direction:g}°" if directed else None
        axes.scatter(x, y, rows["size"], color=color, label=label, zorder=3, clip_on=False)
    far = 1.04 * table["distance"].max()
    distances = np.linspace(1e-12 * far, far, 300)
    for label, curve in curves:
        style: dict[str, Any] = {"color": "k"} if directed and len(curves) == 1 else {}
        axes.plot(distances, curve(distances), label=entry(label), **style)
    axes.update_datalim([(0, 0)])
    axes.autoscale()
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.set(xlabel="Distance" + " (km)" * bool(empirical._space.lonlat), ylabel="Semivariance")
    axes.set_title(textwrap.fill(empirical._formula, 45), parse_math=False)
    if curves or directed:
        legend(axes, frameon=False)
    return axes


def _labeled(model: Any) -> list[tuple[str, VariogramModel]]:
    if isinstance(model, Mapping):
        models = list(model.values())
    else:
        models = list(model) if isinstance(model, list | tuple) else [model] * (model is not None)
    if not all(isinstance(one, VariogramModel) for one in models):
        raise TypeError("model must be a VariogramModel, such as empirical.fit(), or several.")
    if isinstance(model, Mapping):
        return [(str(label), one) for label, one in model.items()]
    kernels = [one.kernel for one in models]
    names = [f"matern {k.smoothness:g}" if k.name == "matern" else k.name for k in kernels]
    return list(zip(names, models, strict=True))
