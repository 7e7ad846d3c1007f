"""Intrinsic fields. Each penalizes differences, and is flat along what they do not see.

With `scale=True`, the geometric mean of the variances is 1 / precision on each component.
"""

import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp

from gmrf._checks import check_count, check_flag, check_number
from gmrf._labels import as_labels
from gmrf._matrices import as_reals, diagonal, identity
from gmrf._types import Floats, Sparse
from gmrf.fields._build import check_options, labels_of, lazy_field
from gmrf.fields._walk_law import WalkLaw
from gmrf.graph import Graph
from gmrf.graph._graph import check_graph
from gmrf.sparse import GMRF
from gmrf.sparse._latent import check_entries


def icar(graph: Graph, *, precision: float = 1, scale: bool = False, backend: str = "auto") -> GMRF:
    """The intrinsic CAR field, whose precision matrix is `precision` times D - A.

    It is flat in the level of each connected piece, and draws sum to zero on each. An island is
    an independent normal with this `precision`.
    """
    precision, A = check_options(precision, backend), check_graph(graph).adjacency
    degree, piece = A.sum(axis=1), graph._component
    linked = np.flatnonzero(degree)
    shape = len(graph), piece[linked].max(initial=-1) + 1  # the islands come last
    null = sp.csr_array((np.ones(len(linked)), (linked, piece[linked])), shape=shape)
    Q = precision * (diagonal(np.where(degree > 0, degree, 1)) - A)
    return _scaled(lazy_field(Q, null, labels_of(graph), backend), precision, scale)


def rw1(
    times: Any,
    *,
    cyclic: bool = False,
    period: float | None = None,
    precision: float = 1,
    scale: bool = False,
    backend: str = "auto",
) -> GMRF:
    """The random walk whose steps have variance gap / precision. It is flat in its level.

    `times` is a number of equally spaced nodes, or increasing values, which become the labels.
    `period` is the length of the cycle; it is needed only where the spacing is unequal.
    """
    return _walk(1, times, cyclic, period, precision, scale, backend)


def rw2(
    times: Any,
    *,
    cyclic: bool = False,
    period: float | None = None,
    precision: float = 1,
    scale: bool = False,
    backend: str = "auto",
) -> GMRF:
    """The random walk whose changes of slope have variance (mean of the two gaps) / precision.

    It is flat in its level and, unless cyclic, in its trend. The arguments are those of `rw1`.
    """
    return _walk(2, times, cyclic, period, precision, scale, backend)


def seasonal(
    n: int, period: int, *, precision: float = 1, scale: bool = False, backend: str = "auto"
) -> GMRF:
    """The field whose sums over `period` consecutive nodes are independent N(0, 1 / precision).

    It is flat along the patterns that repeat and sum to zero (Rue and Held, 2005, section 3.4.3).
    """
    precision, period = check_options(precision, backend), check_count(period, "period", 2)
    n = check_count(n, "n", period)
    check_entries(2.0 * n * period)
    # Two nodes share the windows that start after the later is in reach, up to the earlier.
    bands = []
    for h in range(period):
        i = np.arange(n - h)
        bands.append(np.minimum(i, n - period) - np.maximum(i + h - period + 1, 0) + 1.0)
    Q = sp.diags_array([*bands[:0:-1], *bands], offsets=range(1 - period, period), format="csr")
    phases = identity(period)[np.arange(n) % period]
    null = phases[:, 1:] - phases[:, :-1]
    return _scaled(lazy_field(precision * Q, null, None, backend), precision, scale)


def thin_plate(
    rows: int,
    columns: int,
    *,
    torus: bool = False,
    precision: float = 1,
    scale: bool = False,
    backend: str = "auto",
) -> GMRF:
    """The second-order field on a lattice, with nodes numbered as in `Graph.lattice`.

    Its penalty sums x_rr^2 + 2 x_rc^2 + x_cc^2, in differences, wherever they fit. Away from the
    border that gives the biharmonic stencil. It is flat along planes or, on a torus, in its level.
    """
    precision, fewest = check_options(precision, backend), 2 + check_flag(torus, "torus")
    rows, columns = check_count(rows, "rows", fewest), check_count(columns, "columns", fewest)
    check_entries(13.0 * rows * columns)
    down, across = (_difference_penalties(n, torus) for n in (rows, columns))
    Q = sum(w * sp.kron(down[k], across[2 - k], "csr") for k, w in enumerate([1, 2, 1]))
    row, column = np.divmod(np.arange(rows * columns), columns)
    planes = np.column_stack([np.ones(len(row)), row - row.mean(), column - column.mean()])
    field = lazy_field(precision * Q, planes[:, : 1 if torus else 3], None, backend)
    return _scaled(field, precision, scale)


def check_period(times: Floats, cyclic: bool, period: float | None) -> float | None:
    """The length of the cycle through increasing `times`, if there is one."""
    if not check_flag(cyclic, "cyclic"):
        if period is not None:
            raise ValueError("period= is for a cyclic walk. Add cyclic=True.")
        return None
    gaps, span = np.diff(times), times[-1] - times[0]
    if period is None:
        if not np.allclose(gaps, gaps[0], rtol=1e-4, atol=0):
            raise ValueError(
                "The values are unequally spaced, so the gap from the last back to the first is "
                "unknown. Give the length of the cycle, such as period=12 for months."
            )
        return float(span + gaps.mean())
    if check_number(period, "period", positive=True) <= span * (1 + 1e-12):
        raise ValueError(
            f"period={period} must exceed the range of the values, {span:g}. "
            "Reduce them modulo the period."
        )
    return float(period)


def _walk(
    order: int,
    times: Any,
    cyclic: bool,
    period: float | None,
    precision: float,
    scale: bool,
    backend: str,
) -> GMRF:
    precision, labels = check_options(precision, backend), None
    fewest = 3 if check_flag(cyclic, "cyclic") else order + 1
    if isinstance(times, numbers.Real):
        check_entries(n := check_count(times, "The number of nodes", fewest))
        t: Floats = np.arange(n, dtype=float)
    else:
        t = as_reals(times, "times")
        if t.ndim != 1 or len(t) < fewest:
            raise ValueError(f"times must be a count, or a sequence of at least {fewest} values.")
        if (bad := ~np.isfinite(t) | np.append(False, ~(t[1:] > t[:-1]))).any():
            raise ValueError(
                f"times must be finite and increasing, but is {t[np.argmax(bad)]} at position "
                f"{np.argmax(bad)}. Pass numpy.unique(times)."
            )
        labels, t = as_labels(times).copy(deep=True), t - t[0]
    law = WalkLaw(t, order, check_period(t, cyclic, period), precision, backend)
    return _scaled(GMRF._of(law, labels), precision, scale)


def _scaled(field: GMRF, precision: float, scale: bool) -> GMRF:
    return field.scaled() * precision**-0.5 if check_flag(scale, "scale") else field


def _difference_penalties(n: int, cyclic: bool) -> list[Sparse]:
    """D'D for the differences D of order 0, 1 and 2."""
    D, out = identity(n), []
    for _ in range(3):
        out.append(D.T @ D)
        D = D[(np.arange(n) + 1) % n] - D if cyclic else D[1:] - D[:-1]
    return out
