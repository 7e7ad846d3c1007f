"""The intrinsic CAR field, piece by piece."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from gmrf._matrices import empty, identity
from gmrf._types import Floats, Ints, Sparse
from gmrf.fields._structure import Structure
from gmrf.graph import Graph
from gmrf.sparse import cholesky

# A constraint costs a dense vector in every sweep. Further pieces get a basis that sums to zero.
_MOST_CONSTRAINTS = 3


class IntrinsicCAR:
    """The graph Laplacian, with a unit diagonal at each island.

    `variances` are the marginal variances when each piece sums to zero. With `scale`, each
    piece is scaled so that their geometric mean is 1 (Freni-Sterrantino et al., 2018).
    `pseudo_logdet` is the log of the product of the pieces' nonzero eigenvalues.
    """

    def __init__(self, graph: Graph, scale: bool) -> None:
        self._adjacency = adjacency = graph.adjacency
        self.piece = piece = graph.component_of(graph.nodes)
        self.sizes = np.bincount(piece)
        self.n_pieces = int((self.sizes > 1).sum())  # they come before the islands
        self.linked = piece < self.n_pieces
        self._roots = np.unique(piece, return_index=True)[1][: self.n_pieces]
        degree = np.where(self.linked, adjacency.sum(axis=1), 1)
        self.matrix = sp.csr_array(sp.diags_array(degree) - adjacency)
        self.variances, self.pseudo_logdet = self._invert(degree)
        if scale:
            typical = np.exp(np.bincount(piece, np.log(self.variances)) / self.sizes)[piece]
            self.matrix = sp.csr_array(sp.diags_array(typical) @ self.matrix)
            self.variances = self.variances / typical
            self.pseudo_logdet += float((1 - 1 / self.sizes[piece]) @ np.log(typical))

    def _invert(self, degree: Floats) -> tuple[Floats, float]:
        # A ridge on one node of each piece gives a generalized inverse S. Centering S within
        # pieces gives the pseudo-inverse, exactly and whatever the ridge.
        ridge = np.zeros(len(degree))
        ridge[self._roots] = degree[self._roots]
        factor = cholesky(self.matrix + sp.diags_array(ridge), backend="native")
        row_mean = factor.solve(self.linked / self.sizes[self.piece])
        grand_mean = np.bincount(self.piece, row_mean) / self.sizes
        variances = factor.inverse_diagonal() - 2 * row_mean + grand_mean[self.piece]
        # Matrix-tree theorem, by piece: pseudo-determinant = size * |R + ridge at a node| / ridge.
        log_ratios = np.log(self.sizes[: self.n_pieces] / ridge[self._roots])
        return variances, factor.logdet() + float(log_ratios.sum())

    def increments(self) -> Sparse:
        """A row for each edge. Their squares add up to the penalty on the pieces."""
        edges, nodes = sp.triu(self.matrix, 1, format="coo"), identity(len(self.piece))
        return sp.diags_array(np.sqrt(-edges.data)) @ (nodes[edges.row] - nodes[edges.col])

    def structure(self, constrain: bool) -> Structure:
        n = len(self.piece)
        nodes = np.flatnonzero(self.linked)
        members = sp.csr_array(
            (np.ones(len(nodes)), (self.piece[nodes], nodes)), shape=(self.n_pieces, n)
        )
        if not constrain:
            return Structure(identity(n), empty(0, n), self._roots[:0], members.T, self.matrix)
        kept = min(self.n_pieces, _MOST_CONSTRAINTS)
        coordinates = np.delete(np.arange(n), self._roots[kept:])
        basis = self._differences(self._roots[kept:])[:, coordinates]
        return Structure(
            basis,
            members[:kept] @ basis,
            np.searchsorted(coordinates, self._roots[:kept]),
            empty(len(coordinates), 0),
            basis.T @ self.matrix @ basis,
        )

    def _differences(self, roots: Ints) -> Sparse:
        """Column j is e_j, less e_parent(j) in a spanning tree if j's piece has one of `roots`."""
        n = len(self.piece)
        if len(roots) == 0:
            return identity(n)
        hub = sp.csr_array((np.ones(len(roots)), (np.zeros_like(roots), roots)), shape=(1, n))
        joined = sp.block_array([[self._adjacency, hub.T], [hub, None]], format="csr")
        _, parent = breadth_first_order(joined, n)
        child = np.flatnonzero((parent >= 0) & (parent < n))
        return identity(n) - sp.csr_array((np.ones(len(child)), (parent[child], child)), (n, n))
