"""How hard constraints and the null space of a precision meet."""

import numpy as np
import scipy.sparse as sp

from gmrf._matrices import diagonal
from gmrf._types import Floats, Sparse
from gmrf.sparse._blocks import product, svd


class Support:
    """The constraints C u = 0, split by what they do to the orthonormal null space N.

    `fixing` rows each determine one direction of N, the matching column of `fixed`. The `binding`
    rows are blind to N, and take away variance. The rest of N is `flat`: no density or draw is
    defined along it, so draws are taken where `gauge @ u = 0`.

    `constraints`, `binding` and `flat` are orthonormal; fixing @ fixed and gauge @ flat are I.
    The rows of C are at most 1 long, and may be redundant.
    """

    def __init__(self, C: Sparse, null: Sparse, size: int, gauge: Sparse | None) -> None:
        """Without a `gauge`, the first `size` coordinates are orthogonal to the flat directions."""
        self.rows = svd(C.T)
        self.constraints = sp.csr_array(self.rows.left.T)
        meeting = product(self.constraints, null)
        split = svd(meeting)
        self._to_fixing = diagonal(1 / split.values) @ split.left.T
        self._to_binding = svd(meeting.T).null.T
        self.fixing = product(self._to_fixing, self.constraints)
        self.binding = product(self._to_binding, self.constraints)
        self.fixed, self.flat = product(null, split.right), product(null, split.null)
        self.log_volume = split.log_volume
        self.visible_flat = seen = svd(self.flat[:size])
        if gauge is None:
            on_visible = seen.pseudo_inverse()
            on_visible.resize(self.flat.shape[::-1])
            self.gauge = on_visible + product(seen.null, product(self.flat, seen.null).T)
        else:
            self.gauge = product(svd(product(gauge, self.flat), 0).pseudo_inverse(), gauge)
        self.rank = int(C.shape[1] - self.constraints.shape[0] - self.flat.shape[1])

    def targets(self, e: Floats) -> tuple[Floats, Floats]:
        """For C u = e, the values of the fixing and of the binding rows."""
        own = diagonal(1 / self.rows.values) @ (self.rows.right.T @ e)
        return self._to_fixing @ own, self._to_binding @ own

    def contradiction(self, e: Floats) -> Floats:
        """How far each column of e is from any that C u can equal."""
        return np.asarray(np.linalg.norm(self.rows.null.T @ e, axis=0))
