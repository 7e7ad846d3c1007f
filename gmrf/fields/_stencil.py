"""A lattice GMRF that approximates a given correlation function (Rue and Tjelmeland, 2002)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from gmrf._checks import check_count, check_flag
from gmrf._matrices import identity
from gmrf._memory import check_room
from gmrf._types import Floats, Sparse
from gmrf.fields._build import check_sd, lazy_field
from gmrf.fields._kernels import Kernel
from gmrf.sparse import GMRF
from gmrf.sparse._cholesky import check_backend

_LONGEST = 100  # effective range, in cells


class Stencil:
    """A stationary field of unit variance on the square lattice. Made by `fields.stencil`."""

    def __init__(self, theta: Floats, correlation: Floats, error: float) -> None:
        self._theta, self._correlation, self._error = theta, correlation, error

    @property
    def coefficients(self) -> Floats:
        """The precision between a node, in the middle, and those around it."""
        size = 2 * len(self._theta) - 1
        rows = np.array([power.toarray()[size // 2] for power in self._powers(size, True)])
        return rows.T @ self._theta @ rows

    @property
    def correlation(self) -> Floats:
        """Entry (i, j) is the fitted correlation of nodes i rows and j columns apart."""
        return self._correlation.copy()

    @property
    def error(self) -> float:
        """The largest difference between the fitted correlation and the given one."""
        return self._error

    def __repr__(self) -> str:
        size = 2 * len(self._theta) - 1
        return f"<Stencil of {size} x {size}, an approximation with errors up to {self.error:.2g}>"

    def field(
        self, rows: int, columns: int, *, sd: float = 1, torus: bool = False, backend: str = "auto"
    ) -> GMRF:
        """The GMRF on a lattice, with its nodes row by row.

        Unless it is a torus, the lattice is mirrored at its edges. The variance is then up to
        twice `sd` squared along an edge, and four times in a corner, so leave a range to spare.
        """
        nodes = check_count(rows, "rows") * check_count(columns, "columns")
        check_room(
            200 * nodes * len(self._theta) ** 2, f"The precision of {nodes:,} nodes", "Use fewer."
        )
        check_sd(sd)
        check_backend(backend)
        down, across = (self._powers(n, check_flag(torus, "torus")) for n in (rows, columns))
        Q = sum(
            sp.kron(power, sum(t * other for t, other in zip(row, across, strict=True)), "csr")
            for power, row in zip(down, self._theta / sd**2, strict=True)
        )
        return lazy_field(sp.csr_array(Q), None, None, backend)

    def _powers(self, n: int, cyclic: bool) -> list[Sparse]:
        """Of the Laplacian of a ring or a path, whose eigenvalues are in [0, 4]."""
        eye = identity(n)
        start = np.arange(n if cyclic else n - 1)
        steps = eye[(start + 1) % n] - eye[start]
        out = [eye]
        for _ in self._theta[1:]:
            out.append(sp.csr_array(out[-1] @ (steps.T @ steps)))
        return out


def stencil(
    correlation: Kernel | Callable[[Floats], Any], *, size: int = 5, decay: float | None = None
) -> Stencil:
    """Fit a small lattice stencil to an isotropic correlation function. This is an approximation.

    The stencil is positive definite on every lattice. The fit is by least squares on a torus,
    with weights that fall as one over the distance (Rue and Tjelmeland, 2002).

    Parameters
    ----------
    correlation : Kernel or callable
        A callable maps an array of distances, in cells, to correlations. The effective range,
        where the correlation falls to 0.05 for good, may be up to 100 cells.
    size : {3, 5, 7, 9}
        The stencil's width.
    decay : float, optional
        For a Kernel, and per cell. `kernel.decay(r)` gives the effective range r.

    Returns
    -------
    Stencil
        With `coefficients`, the fitted `correlation`, its largest `error`, and `field(rows,
        columns)` for the GMRF.
    """
    from gmrf.fields._spectral_fit import SpectralFit, covariances

    if check_count(size, "size") not in (3, 5, 7, 9):
        raise ValueError(f"size must be 3, 5, 7 or 9, not {size}.")
    at = partial(_evaluate, _as_function(correlation, decay))
    distances = np.arange(16 * _LONGEST + 1) / 4
    profile = at(distances)
    if abs(profile[0] - 1) > 1e-8:
        raise ValueError(f"correlation must be 1 at distance 0, not {profile[0]:g}.")
    reach = max(float(distances[np.abs(profile) > 0.05].max()), 1)
    if reach > _LONGEST:
        raise ValueError(
            f"The correlation is above 0.05 beyond {_LONGEST} cells. Use a coarser lattice."
        )
    half = 8 * int(np.ceil(3 * reach / 8) + 1)
    lags = np.arange(2 * half + 1.0)
    target = at(np.hypot(lags[:, None], lags))
    theta = SpectralFit(target[: half + 1, : half + 1], size // 2, reach).solve()
    # A wider torus than that of the fit shows whatever the wrapping hid.
    covariance = covariances(theta, 4 * half)[: len(lags), : len(lags)]
    fitted = covariance / covariance[0, 0]
    return Stencil(theta * covariance[0, 0], fitted, float(np.abs(fitted - target).max()))


def _as_function(correlation: Any, decay: float | None) -> Callable[[Floats], Any]:
    if isinstance(correlation, Kernel):
        if decay is None:
            raise TypeError("A Kernel needs decay=, such as kernel.decay(10) for a range of 10.")
        return partial(correlation.correlation, decay=decay)
    if not callable(correlation):
        raise TypeError(
            f"correlation must be a fields.Kernel or a function of distance, not {correlation!r}."
        )
    if decay is not None:
        raise ValueError("decay= is for a Kernel. A function takes distances in cells.")
    return correlation


def _evaluate(function: Callable[[Floats], Any], distances: Floats) -> Floats:
    values = np.asarray(function(distances.flatten()), float)
    if values.shape != (distances.size,):
        raise ValueError("correlation must return one value for each of an array of distances.")
    if (bad := ~(np.abs(values) <= 1 + 1e-8)).any():
        k = np.argmax(bad)
        raise ValueError(
            f"correlation must be from -1 to 1, but at distance {distances.flat[k]:g} it is "
            f"{values[k]:g}."
        )
    return values.reshape(distances.shape)
