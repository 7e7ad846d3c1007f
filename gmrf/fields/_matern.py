"""The Matérn field on a mesh."""

import numpy as np
import scipy.sparse as sp

from gmrf._checks import check_number, warn
from gmrf.fields._build import check_sd, lazy_field
from gmrf.fields._whittle import Whittle
from gmrf.graph import Mesh
from gmrf.sparse import GMRF
from gmrf.sparse._cholesky import check_backend


def matern(
    mesh: Mesh, range: float, sd: float = 1, *, alpha: int = 2, backend: str = "auto"
) -> GMRF:
    """The finite-element approximation of a Matérn field, with a node for each vertex.

    It is close where the edges are under a fifth of the range, and the mesh's border is a range
    away or more (Lindgren, Rue and Lindström, 2011).

    Parameters
    ----------
    mesh : Mesh
    range : float
        sqrt(8 nu) / kappa, the distance at which the correlation is about 0.14. It is in the
        mesh's units, or in kilometers on the globe.
    sd : float
        The marginal standard deviation of the continuous field.
    alpha : {1, 2, 3}
        The smoothness nu is alpha - 1/2 on a line, and alpha - 1 on a surface. Where that is 0,
        `range` is 2 / kappa and `sd` is about that of an inner vertex of the median area; such a
        field depends on the mesh, however fine.
    backend : {"auto", "cholmod", "native"}
    """
    range = check_number(range, "range", positive=True)
    check_sd(sd)
    check_backend(backend)
    whittle, ranges = Whittle(mesh, alpha), np.array([range])
    low, high = whittle.limits
    if range < low:
        raise ValueError(f"range={range:g} is far below every edge of {mesh!r}. Check its units.")
    if range > high or whittle.rounding(ranges)[0] > 0.01:
        raise ValueError(
            f"range={range:g} is so long for {mesh!r} that rounding error would change the field. "
            "Check its units, or take longer edges, a larger cutoff or a lower alpha."
        )
    if range < (edge := float(np.median(mesh._elements.length(mesh._elements.longest)))):
        warn(
            f"The mesh cannot resolve range={range:g}: half of its cells have an edge over "
            f"{edge:.3g}. Build it with max_edge={range / 5:.3g} or less."
        )
    weights = whittle.weights(ranges)[:, 0] / sd**2
    Q = sum(weight * M for weight, M in zip(weights, whittle.matrices, strict=True))
    return lazy_field(sp.csr_array(Q), None, None, backend)
