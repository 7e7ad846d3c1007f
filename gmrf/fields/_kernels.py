"""Correlation as a function of distance."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import kve

from gmrf import _simd
from gmrf._checks import check_choice, check_number
from gmrf._matrices import as_reals
from gmrf._types import Floats
from gmrf.graph._space import Space

_NAMES = ("exponential", "matern", "gaussian", "spherical")
_POLYNOMIAL, _GAUSSIAN, _SPHERICAL, _TABLE = range(4)  # the forms of _covariance.pyx
_HALF_INTEGERS = {0.5: (0, 0), 1.5: (1, 0), 2.5: (1, 1 / 3)}


class Kernel:
    """An isotropic correlation function of u = decay * distance.

    Parameters
    ----------
    name : {"exponential", "matern", "gaussian", "spherical"}
        In turn: exp(-u); 2^(1 - nu) u^nu K_nu(u) / Gamma(nu); exp(-u^2); and 1 - 1.5 u + 0.5 u^3
        up to u = 1, then 0.
    smoothness : float, optional
        The nu of "matern", up to 10. The default is 1.5, and 0.5 is the exponential kernel.
    """

    def __init__(self, name: str = "exponential", smoothness: float | None = None) -> None:
        self._name = check_choice(name, "kernel", _NAMES)
        if smoothness is not None:
            if name != "matern":
                raise ValueError(f'smoothness= is for kernel="matern", not {name!r}.')
            if not 0.05 <= check_number(smoothness, "smoothness") <= 10:
                raise ValueError(
                    f"smoothness must be from 0.05 to 10, not {smoothness}. The limit of a very "
                    'smooth field is kernel="gaussian".'
                )
        nu = {"exponential": 0.5, "matern": smoothness or 1.5}.get(name)
        self._smoothness = None if nu is None else float(nu)

    @property
    def name(self) -> str:
        return self._name

    @property
    def smoothness(self) -> float | None:
        """The Matérn nu, if it has one."""
        return self._smoothness

    def __repr__(self) -> str:
        smoothness = f", smoothness={self.smoothness:g}" if self.name == "matern" else ""
        return f"Kernel({self.name!r}{smoothness})"

    def correlation(self, distance: Any, decay: float) -> Floats:
        """At distances of any shape."""
        distances = as_reals(distance, "distance")
        if not (distances >= 0).all():
            raise ValueError("A distance must be zero or more, and not missing.")
        values = self._at(distances, check_number(decay, "decay", positive=True))
        return np.where(values < 1e-28, 0, values)[()]  # where the compiled ones level off

    def effective_range(self, decay: float) -> float:
        """The distance at which the correlation falls to 0.05."""
        return self._reach / check_number(decay, "decay", positive=True)

    def decay(self, effective_range: float) -> float:
        """The decay that gives this effective range."""
        return self._reach / check_number(effective_range, "effective_range", positive=True)

    def _at(self, distances: Floats, decay: float) -> Floats:
        out = np.empty(distances.shape)
        flat = np.ascontiguousarray(distances, float).reshape(-1)
        compiled().correlations(self._form, flat, decay, out.reshape(-1))
        return out

    @property
    def _lonlat(self) -> bool | str:
        """The distances on the globe for which it is positive definite (Gneiting, 2013)."""
        return "chord" if self.name == "gaussian" or (self.smoothness or 0) > 0.5 else True

    def _check_space(self, space: Space) -> None:
        if space.diameter and self._lonlat == "chord":
            raise ValueError(
                f"{self!r} is no valid correlation of great-circle distances. Pass "
                'lonlat="chord" for straight distances through the globe, or take the exponential '
                "kernel."
            )

    @cached_property
    def _reach(self) -> float:
        """The u at which the correlation is 0.05."""
        low, high = 0.0, 32.0
        for _ in range(10):
            grid = np.linspace(low, high, 65)
            k = int(np.argmax(self._at(grid, 1) <= 0.05))
            low, high = grid[max(k - 1, 0)], grid[k or -1]
        return float(high)

    @cached_property
    def _form(self) -> tuple[int, Floats]:
        nu = self.smoothness
        if nu is None:
            return (_GAUSSIAN if self.name == "gaussian" else _SPHERICAL), np.zeros(1)
        if nu in _HALF_INTEGERS:
            return _POLYNOMIAL, np.array(_HALF_INTEGERS[nu], float)
        # exp(u) times the correlation, to rounding error, by a series on each quarter of an octave.
        nodes = chebyshev.chebpts1(12)
        octave, quarter = np.divmod(np.arange(4 * 50), 4)
        u = 2.0 ** (octave - 40) * (1 + (quarter + (nodes[:, None] + 1) / 2) / 4)
        values = 2 ** (1 - nu) / math.gamma(nu) * u**nu * kve(nu, u)
        return _TABLE, chebyshev.chebfit(nodes, values, 11).T.ravel()


def compiled() -> Any:
    """The widest build of _covariance.pyx."""
    return _simd.load_widest("gmrf.fields._covariance")
