"""Drawing colored areas on one or several axes, with their color bar and legend."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gmrf._checks import check_count, check_flag, check_number
from gmrf._matrices import shape_of
from gmrf._types import Floats
from gmrf.graph._places import read_shapes
from gmrf.plot._legend import entry, legend
from gmrf.plot._outline import outline
from gmrf.plot._panels import given
from gmrf.plot._scale import color_bar, color_scale

_BLANK: dict[str, Any] = {
    "facecolor": "0.9",
    "edgecolor": "0.5",
    "linewidth": 0.15,
    "hatch": "////",
}
_WIDE = 1.5  # a map this much wider than it is high has its color bar below


class Colors:
    """One scale for all the panels. `ends` bound the outer classes, if anything does."""

    def __init__(
        self,
        panels: Mapping[str, pd.Series],
        center: float | None,
        log: bool,
        limits: tuple[float, float] | None,
        cmap: Any,
        breaks: Sequence[float] | None,
        ends: tuple[float, float] | None = None,
    ) -> None:
        from matplotlib import colormaps

        values = pd.concat(list(panels.values()))
        values = values[np.isfinite(values)]
        if not len(values):
            raise ValueError("values has no finite number to draw.")
        self.name, self.log = values.name, check_flag(log, "log") and breaks is None
        self.cmap: Any = colormaps.get_cmap(cmap or ("viridis" if center is None else "RdBu_r"))
        self.norm: Any
        self.bar: dict[str, Any]
        if breaks is None:
            self.norm = color_scale(values, center, log, limits)
            low, high = np.array([self.norm.vmin, self.norm.vmax])
            room = 1e-9 * (high - low)
            under, over = values.min() < low - room, values.max() > high + room
            self.bar = {"extend": ["neither", "min", "max", "both"][under + 2 * over]}
        elif limits is not None:
            raise ValueError("limits is for a continuous scale. Give it or breaks, not both.")
        else:
            self._classify(breaks, center, ends)

    def _classify(
        self, breaks: Sequence[float], center: float | None, ends: tuple[float, float] | None
    ) -> None:
        from matplotlib.colors import BoundaryNorm, ListedColormap

        flat = len(shape_of(breaks, "breaks")) == 1
        cuts = [check_number(cut, "breaks") for cut in breaks] if flat else []
        low, high = ends or (-np.inf, np.inf)
        edges = np.array([low, *cuts, high])
        if len(cuts) < (1 if ends else 2) or not (np.diff(edges) > 0).all():
            count = f"numbers between {low:g} and {high:g}" if ends else "two or more numbers"
            raise ValueError(f"breaks must be {count} in increasing order, not {breaks!r}.")
        shades = np.linspace(0, 1, len(cuts) + 1)
        if center is not None:  # by the number of classes from the one that holds the center
            center = check_number(center, "center")
            below, above = edges[1:] <= center, edges[:-1] >= center
            steps = above.cumsum() - below[::-1].cumsum()[::-1]
            steps = steps - 0.5 * np.sign(steps) * (center in cuts)
            shades = 0.5 + 0.4 * steps / np.abs(steps).max()
        self.cmap, shown = ListedColormap(self.cmap(shades)), edges if ends else cuts
        self.norm = BoundaryNorm(shown, len(shades), extend="neither" if ends else "both")
        self.bar = {"ticks": shown, "format": "%g"}
        if not ends:
            self.bar["extendfrac"] = "auto"

    def of(self, values: Floats) -> Floats:
        """A zero has no logarithm, so it gets the lowest color."""
        return np.maximum(values, self.norm.vmin) if self.log else values


class Choropleth:
    def __init__(self, shapes: Any, key: str, lonlat: bool) -> None:
        ids, geometries = read_shapes(shapes, key)
        if ids is None:
            raise TypeError("shapes must be labelled. Pass a list as dict(zip(ids, shapes)).")
        paths = [outline(geometry, name) for name, geometry in zip(ids, geometries, strict=True)]
        # Large areas first, so that a town is not hidden by a district that has no hole for it.
        order = np.argsort([-np.ptp(path.vertices, axis=0).prod() for path in paths], kind="stable")
        self.ids, self._order, self._paths = ids, order, [paths[k] for k in order]
        corners = np.concatenate([path.vertices for path in paths])
        self._box = low, high = np.array([corners.min(axis=0), corners.max(axis=0)])
        self._aspect = 1.0
        if check_flag(lonlat, "lonlat"):
            if (reach := np.abs(self._box[:, 1]).max()) > 90.001:
                raise ValueError(f"lonlat=True needs degrees, but a latitude is {reach:g}.")
            self._aspect = 1 / math.cos(math.radians(np.clip((low[1] + high[1]) / 2, -85, 85)))
        width, height = np.maximum(high - low, 1e-300)
        self._shape = float(np.clip(width / (height * self._aspect), 0.4, 4))

    def draw(
        self,
        panels: Mapping[str, pd.Series],
        colors: Colors,
        label: str | None,
        missing: str | None,
        columns: int | None,
        ax: Any,
    ) -> Any:
        """Returns an array of the axes."""
        from matplotlib.patches import Patch

        axes = self._axes(len(panels), columns) if ax is None else given(ax, len(panels))
        gaps = []
        for one, (title, series) in zip(axes, panels.items(), strict=True):
            values = series.reindex(self.ids).to_numpy()[self._order]
            drawn = self._fill(one, values, colors)
            gaps += [one] * (not np.isfinite(values).all())
            if title:
                one.set_title(title, parse_math=False)
        below = self._shape > _WIDE
        place = {"location": "bottom", "aspect": 28, "pad": 0.04} if below else {"aspect": 22}
        label = colors.name if label is None else label
        owners = axes[0] if len(axes) == 1 else axes
        color_bar(drawn, owners, label, colors.log, shrink=0.6, **place, **colors.bar)
        if gaps and missing is not None:  # under the map, where it can hide no area
            legend(
                gaps[-1],
                handles=[Patch(**_BLANK, label=entry(str(missing)))],
                loc="upper left",
                bbox_to_anchor=(0, 0),
                frameon=False,
                fontsize="small",
                borderaxespad=0,
            )
        return np.array(axes)

    def _axes(self, count: int, columns: int | None) -> list[Any]:
        import matplotlib.pyplot as plt

        if columns is None:  # a figure a little wider than it is high, with few empty places
            columns = min(
                range(1, count + 1),
                key=lambda k: (
                    abs(math.log(k * self._shape / math.ceil(count / k) / 1.7)) + 0.3 * (-count % k)
                ),
            )
        columns = min(check_count(columns, "columns"), count)
        rows, below = math.ceil(count / columns), self._shape > _WIDE
        height = min((6.5 if columns == 1 else 9) / (columns * self._shape), max(5.5 / rows, 1.5))
        size = (
            columns * height * self._shape + (0.2 if below else 1.2),
            rows * (height + 0.4) + 0.9 * below,
        )
        figure = plt.figure(figsize=size, layout="constrained")
        return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]

    def _fill(self, ax: Any, values: Floats, colors: Colors) -> Any:
        from matplotlib.collections import PathCollection

        known = np.isfinite(values)
        areas = PathCollection(
            [self._paths[k] for k in np.flatnonzero(known)],
            array=colors.of(values[known]),
            norm=colors.norm,
            cmap=colors.cmap,
            edgecolor="0.35",
            linewidth=0.15 if len(values) > 200 else 0.25,
        )
        ax.add_collection(areas)
        if not known.all():
            ax.add_collection(
                PathCollection([self._paths[k] for k in np.flatnonzero(~known)], **_BLANK)
            )
        ax.update_datalim(self._box)
        ax.margins(0.02)
        ax.autoscale_view()
        ax.set_aspect(self._aspect)
        ax.set_axis_off()
        return areas
