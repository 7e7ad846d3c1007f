"""A graph on its way to a file, and the checks that a format loses nothing unnoticed."""

import numbers
import re
from collections.abc import Iterator

import pandas as pd
import scipy.sparse as sp

from gmrf._checks import listing, show, warn
from gmrf._types import Sparse
from gmrf.graph._files._ids import positions, typed

NOT_IN_ID = r'[\s,;"]|^[#%]'  # where spaces separate the ids
_UNSAFE = re.compile(r"^$|^\s|\s$|[\x00-\x1f\x7f-\x9f\ufeff\u200b\ud800-\udfff]")


class Output:
    def __init__(self, adjacency: Sparse, labels: pd.Index, format: str) -> None:
        self.matrix = sp.csr_array(adjacency).sorted_indices()
        self.labels, self.format = labels, format
        self.n = len(labels)
        self.weighted = bool((self.matrix.data != 1).any())

    def rows(self) -> Iterator[tuple[int, list[int], list[str]]]:
        """Each node's position, its neighbors' positions, and the weights to full precision."""
        ends, indices = self.matrix.indptr.tolist(), self.matrix.indices.tolist()
        weights = [repr(weight).removesuffix(".0") for weight in self.matrix.data.tolist()]
        for i in range(self.n):
            yield i, indices[ends[i] : ends[i + 1]], weights[ends[i] : ends[i + 1]]

    def refuse_weights(self) -> None:
        if self.weighted:
            raise ValueError(
                f"The {self.format} format cannot hold this graph's weights. Write 'csv', 'gwt', "
                "'geobugs' or 'mtx', or drop them with "
                "Graph.from_matrix(g.adjacency > 0, nodes=g.nodes)."
            )

    def ids(self, forbidden: str | None = None) -> list[str]:
        """The labels as text. None may match the pattern `forbidden`."""
        ids = list(positions(self.labels))
        for label, id in zip(self.labels, ids, strict=True):
            if not isinstance(label, str | numbers.Real) or _UNSAFE.search(id):
                fix = "Relabel the nodes with numbers, or plain text with no space at either end."
            elif forbidden and re.search(forbidden, id):
                fix = "Write 'csv', or relabel the nodes with letters, digits and underscores."
            else:
                continue
            raise ValueError(f"The {self.format} format cannot hold the label {show(label)}. {fix}")
        if len(set(typed(ids))) < self.n:
            raise ValueError(
                f"Two of the labels {listing(self.labels)} spell the same number, and would be "
                "one node in a file. Relabel them."
            )
        return ids

    def counts_from(self, base: int) -> bool:
        return self.labels.tolist() == list(range(base, base + self.n))

    def renumber(self, base: int) -> None:
        """Warn, if numbering the nodes from `base` changes their labels."""
        if not self.counts_from(base):
            warn(
                f"The {self.format} format has no labels: the nodes {listing(self.labels, limit=3)}"
                f" are written as {base} to {base + self.n - 1}, in that order. Number your data "
                "alike, and pass nodes= to read the labels back."
            )
