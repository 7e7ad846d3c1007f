"""A precision matrix as a weighted sum of fixed ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gmrf._types import Floats, Ints, Sparse


@dataclass(frozen=True)
class MatrixSum:
    """`count` symmetric matrices of order n. Number `matrix` has `value` at (`row`, `column`), and
    both triangles are listed. Where no short sum exists, each entry is a matrix of its own."""

    count: int
    n: int
    matrix: Ints
    row: Ints
    column: Ints
    value: Floats

    @classmethod
    def of(cls, matrices: Sequence[Sparse]) -> "MatrixSum":
        parts = list(map(sp.coo_array, matrices))
        matrix = np.repeat(np.arange(len(parts)), [part.nnz for part in parts])
        row, column, value = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("row", "col", "data")
        )
        matrix, row, column = (index[value != 0].astype(np.intc) for index in (matrix, row, column))
        return cls(len(parts), parts[0].shape[0], matrix, row, column, value[value != 0] * 1.0)

    @classmethod
    def entries(cls, n: int, row: Ints, column: Ints) -> "MatrixSum":
        """A matrix for each of these entries of one triangle, with its mirror image."""
        off, matrix = row != column, np.arange(len(row), dtype=np.intc)
        row, column = row.astype(np.intc), column.astype(np.intc)
        matrix, row, column = (
            np.concatenate([a, b[off]]) for a, b in [(matrix, matrix), (row, column), (column, row)]
        )
        return cls(len(off), n, matrix, row, column, np.ones(len(matrix)))

    @classmethod
    def joined(cls, n: int, parts: Sequence[tuple[int, "MatrixSum"]]) -> "MatrixSum":
        """One list after another, each moved along the diagonal to its start."""
        firsts = np.cumsum([0, *(p.count for _, p in parts)]).tolist()
        return cls(
            firsts[-1],
            n,
            np.concatenate(
                [p.matrix + first for (_, p), first in zip(parts, firsts, strict=False)]
            ),
            np.concatenate([p.row + int(start) for start, p in parts]),
            np.concatenate([p.column + int(start) for start, p in parts]),
            np.concatenate([p.value for _, p in parts]),
        )

    def expanded(self) -> "MatrixSum":
        return self

    def restricted(self, nodes: Ints) -> "MatrixSum":
        """The rows and columns of these nodes, in this order."""
        place = np.full(self.n, -1, np.intc)
        place[nodes] = np.arange(len(nodes))
        row, column = place[self.row], place[self.column]
        kept = (row >= 0) & (column >= 0)
        entries = self.matrix[kept], row[kept], column[kept], self.value[kept]
        return MatrixSum(self.count, len(nodes), *entries)

    def in_basis(self, B: Sparse) -> "MatrixSum":
        """B'MB for each of a few matrices M."""
        return MatrixSum.of([B.T @ self.total(unit) @ B for unit in np.eye(self.count)])

    def total(self, coefficients: Floats) -> Sparse:
        values = self.value * coefficients[self.matrix]
        return sp.csr_array((values, (self.row, self.column)), shape=(self.n, self.n))

    def links(self) -> Sparse:
        """Where any matrix has an entry."""
        marks = np.ones(len(self.row), bool)
        return sp.csr_array((marks, (self.row, self.column)), shape=(self.n, self.n))


@dataclass(frozen=True)
class Weighted:
    """A sum of matrices: entry p of the `pattern` is row p of `entries` times the coefficients."""

    pattern: Sparse
    entries: Sparse

    @classmethod
    def of(cls, matrices: MatrixSum) -> "Weighted":
        n, kept = matrices.n, matrices.value != 0
        keys = matrices.row[kept].astype(np.int64) * n + matrices.column[kept]
        keys, at = np.unique(keys, return_inverse=True)
        pattern = sp.csr_array((np.ones(len(keys)), np.divmod(keys, n)), shape=(n, n))
        entries = sp.csr_array(
            (matrices.value[kept], (at, matrices.matrix[kept])), (len(keys), matrices.count)
        )
        return cls(pattern, entries)


@dataclass(frozen=True)
class Kronecker:
    """The Kronecker product of two sums, which is not multiplied out until it must be."""

    outer: MatrixSum
    inner: MatrixSum

    @property
    def count(self) -> int:
        return self.outer.count * self.inner.count

    def expanded(self) -> MatrixSum:
        """Matrix j * inner.count + k is the product of outer's matrix j and inner's matrix k."""
        outer, inner = self.outer, self.inner
        return MatrixSum(
            self.count,
            outer.n * inner.n,
            np.add.outer(outer.matrix * inner.count, inner.matrix).ravel(),
            np.add.outer(outer.row * inner.n, inner.row).ravel(),
            np.add.outer(outer.column * inner.n, inner.column).ravel(),
            np.outer(outer.value, inner.value).ravel(),
        )
