"""Where a matrix, or its Cholesky factor, is not zero."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrf._checks import check_choice, check_flag
from gmrf._matrices import as_matrix, identity
from gmrf._types import Sparse
from gmrf.graph import Graph
from gmrf.plot._fill import factor_pattern
from gmrf.plot._panels import single
from gmrf.sparse import GMRF
from gmrf.sparse._ordering import Ordering

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS = 400


def sparsity(
    matrix: Any, *, factor: bool = False, order: str = "natural", ax: "Axes | None" = None
) -> "Axes":
    """Draw the non-zeros of a matrix, or of its Cholesky factor, and count them in the title.

    Beyond 400 rows, a cell of the picture is a block, and is dark if it holds any non-zero.

    Parameters
    ----------
    matrix : sparse array, array_like, Graph or GMRF
        For a GMRF, its precision. For a Graph, its edges and the diagonal, as in a CAR precision.
    factor : bool
        Draw the lower triangular factor. Only the pattern is used, so entries that would cancel
        are counted, and the matrix may be singular.
    order : {"natural", "fill-reducing"}
        The nodes' own order, or that of the native Cholesky back end.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.ticker import MaxNLocator, StrMethodFormatter

    reorder = check_choice(order, "order", ("natural", "fill-reducing")) != "natural"
    pattern = _pattern_of(matrix)
    if check_flag(factor, "factor") or reorder:
        _check_symmetric(pattern)
    if reorder:
        nodes = Ordering(pattern).order
        pattern = pattern[nodes][:, nodes]
    m, n = pattern.shape
    if factor:
        count, image = factor_pattern(pattern, min(n, _CELLS))
    else:
        count, image = pattern.nnz, np.zeros((min(m, _CELLS), min(n, _CELLS)), bool)
        rows, columns = (index.astype(np.int64) for index in pattern.tocoo().coords)
        image[rows * image.shape[0] // m, columns * image.shape[1] // n] = True

    ax = single(ax, (5.5, 5.5))
    ax.imshow(
        image,
        cmap=ListedColormap(["white", "#16324f"]),
        vmin=0,
        vmax=1,
        origin="upper",
        extent=(-0.5, n - 0.5, m - 0.5, -0.5),
        aspect="equal" if m == n else "auto",
        interpolation="antialiased",  # in a small panel, "nearest" would drop whole rows
        interpolation_stage="rgba",
    )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.set_title(f"{'Cholesky factor' if factor else 'Matrix'}, {order} order\n{count:,} non-zeros")
    return ax


def _pattern_of(matrix: Any) -> Sparse:
    if isinstance(matrix, Graph):
        matrix = matrix.adjacency + identity(len(matrix))
    elif isinstance(matrix, GMRF):
        matrix = matrix.precision
        if not sp.issparse(matrix):
            raise ValueError(
                "This field has no sparse precision, as happens with a sum or a marginal. Draw "
                "the fields that it was made from."
            )
    elif isinstance(matrix, pd.DataFrame) and set(matrix.index) == set(matrix.columns):
        matrix = matrix[matrix.index]
    pattern = as_matrix(matrix, "matrix") != 0
    if 0 in pattern.shape:
        raise ValueError(f"matrix is empty; its shape is {pattern.shape}.")
    return pattern


def _check_symmetric(pattern: Sparse) -> None:
    rule = "A factor or a fill-reducing order needs a symmetric pattern"
    if pattern.shape[0] != pattern.shape[1]:
        raise ValueError(f"{rule}, but the shape is {pattern.shape}.")
    rows, columns = (pattern > pattern.T).nonzero()
    if len(rows):
        i, j = rows[0], columns[0]
        raise ValueError(f"{rule}, but entry ({j}, {i}) is zero and ({i}, {j}) is not.")
