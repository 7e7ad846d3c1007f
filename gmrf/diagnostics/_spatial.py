"""Tests of spatial autocorrelation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrf._checks import check_choice, check_count, check_flag, listing
from gmrf._labels import as_series, order_of
from gmrf._matrices import as_reals
from gmrf._memory import check_room
from gmrf._row_labels import refuse_row_numbers
from gmrf._types import Floats, Sparse
from gmrf.graph import Graph
from gmrf.graph._graph import check_graph
from gmrf.random._seeding import Seed, as_generator

_ALTERNATIVES = ("positive", "negative", "two-sided")


@dataclass(frozen=True, eq=False)
class AutocorrelationTest:
    """The result of `moran` or `geary`.

    `name` says which `statistic` it holds, and `alternative` what the test looked for.
    `expected` and `sd` are the statistic's exact moments over all permutations of the values.
    `null` holds the statistic for each random permutation, and `pvalue` comes from those.
    """

    name: str
    statistic: float
    expected: float
    sd: float
    pvalue: float
    alternative: str
    null: Floats = field(repr=False)

    def __str__(self) -> str:
        return (
            f"{self.name} = {self.statistic:.4f} (without autocorrelation: {self.expected:.4f}, "
            f"sd {self.sd:.4f})\np = {self.pvalue:.3g} from {len(self.null):,} permutations "
            f"(alternative: {self.alternative})"
        )


def moran(
    values: Any,
    graph: Graph,
    *,
    permutations: int = 999,
    alternative: str = "positive",
    row_standardize: bool = False,
    rng: Seed = None,
) -> AutocorrelationTest:
    """Moran's I, with a permutation test. It is high when neighbors are alike.

    I = n z'Wz / (sum(W) z'z), where z is the values less their mean. Islands count in n and z.

    Parameters
    ----------
    values : Series, dict or array_like
        One for each node. Labeled values join by label; an array is in the order of the nodes.
    graph : Graph
    permutations : int
        Each costs one pass over the edges. The least p-value is 1 / (permutations + 1).
    alternative : {"positive", "negative", "two-sided"}
        The autocorrelation to look for. "two-sided" doubles the smaller of the two p-values.
    row_standardize : bool
        Scale each node's weights to sum to 1. By default, W is the graph's adjacency.
    rng : int or numpy.random.Generator, optional
    """
    z, W = _prepare(values, graph, row_standardize)
    n, s1, s2, kurtosis = _sums(z, W)
    expected = -1 / (n - 1)
    square = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3)
    square -= kurtosis * (n * (n - 1) * s1 - 2 * n * s2 + 6)
    variance = square / ((n - 1) * (n - 2) * (n - 3)) - expected**2

    def statistic(columns: Floats) -> Floats:
        return n * np.einsum("ij,ij->j", columns, W @ columns)

    observed, pvalue, null = _permute(statistic, z, 1, permutations, alternative, rng)
    sd = max(variance, 0) ** 0.5
    return AutocorrelationTest("Moran's I", observed, expected, sd, pvalue, alternative, null)


def geary(
    values: Any,
    graph: Graph,
    *,
    permutations: int = 999,
    alternative: str = "positive",
    row_standardize: bool = False,
    rng: Seed = None,
) -> AutocorrelationTest:
    """Geary's C, with a permutation test. It is under 1 when neighbors are alike.

    C = (n - 1) sum_ij W_ij (z_i - z_j)^2 / (2 sum(W) z'z). The arguments are those of `moran`,
    and so `alternative="positive"` looks for a low C.
    """
    z, W = _prepare(values, graph, row_standardize)
    n, s1, s2, kurtosis = _sums(z, W)
    variance = (
        (n - 1) * s1 * (n * n - 3 * n + 3 - (n - 1) * kurtosis)
        - (n - 1) * s2 * (n * n + 3 * n - 6 - (n * n - n + 2) * kurtosis) / 4
        + (n * n - 3 - (n - 1) ** 2 * kurtosis)
    ) / (n * (n - 2) * (n - 3))
    laplacian = sp.csr_array(sp.diags_array(W.sum(axis=1)) - W)

    def statistic(columns: Floats) -> Floats:
        return (n - 1) * np.einsum("ij,ij->j", columns, laplacian @ columns)

    observed, pvalue, null = _permute(statistic, z, -1, permutations, alternative, rng)
    sd = max(variance, 0) ** 0.5
    return AutocorrelationTest("Geary's C", observed, 1.0, sd, pvalue, alternative, null)


def _prepare(values: Any, graph: Graph, row_standardize: bool) -> tuple[Floats, Sparse]:
    """Centered values of length 1, and symmetric weights that sum to 1."""
    W, nodes = check_graph(graph).adjacency, graph.nodes
    if len(nodes) < 4 or W.nnz == 0:
        raise ValueError(f"The test needs at least four nodes and an edge, but has {graph!r}.")
    x = _join(values, nodes)
    if np.ptp(x) <= 4 * np.finfo(float).eps * np.abs(x).max():
        raise ValueError("The values are all equal, so their autocorrelation is undefined.")
    z = x - x.mean()
    z = z / np.abs(z).max()
    if check_flag(row_standardize, "row_standardize"):
        W.data /= np.repeat(W.sum(axis=1), np.diff(W.indptr))
        W = W + W.T  # both statistics see only the symmetric part
    return z / np.linalg.norm(z), W / W.sum()


def _join(values: Any, nodes: pd.Index) -> Floats:
    if isinstance(values, Mapping):
        values = as_series(values)
    elif hasattr(values, "dims") and values.ndim == 1 and values.dims[0] in values.coords:
        values = values.to_series()
    if isinstance(values, pd.Series):
        refuse_row_numbers(values)
        values = values.iloc[order_of(values.index, nodes, "values")]
    x = as_reals(values, "values")
    if x.shape != (len(nodes),) or isinstance(values, pd.DataFrame):
        raise ValueError(
            f"values must be one number for each of {len(nodes)} nodes; its shape is {x.shape}."
        )
    if (bad := ~np.isfinite(x) | (np.ma.getmask(values) if np.ma.isMA(values) else False)).any():
        raise ValueError(
            f"values is missing or infinite at {listing(nodes[bad])}. Leave these nodes out of "
            "the values, and out of the graph with graph.subgraph."
        )
    return x


def _sums(z: Floats, W: Sparse) -> tuple[int, float, float, float]:
    """What the moments under permutation depend on."""
    s1, s2 = 2 * (W.data**2).sum(), 4 * (W.sum(axis=1) ** 2).sum()
    return len(z), float(s1), float(s2), len(z) * float((z**4).sum())


def _permute(
    statistic: Callable[[Floats], Floats],
    z: Floats,
    sign: int,
    permutations: int,
    alternative: str,
    rng: Seed,
) -> tuple[float, float, Floats]:
    """The statistic, its p-value and its null draws. Like neighbors move it toward `sign`."""
    count, generator = check_count(permutations, "permutations"), as_generator(rng)
    check_choice(alternative, "alternative", _ALTERNATIVES)
    check_room(32 * count, f"{count:,} permutations", "Use fewer.")
    observed, null = float(statistic(z[:, None])[0]), np.empty(count)
    batch = max(2**18 // len(z), 1)
    for start in range(0, count, batch):
        copies = np.tile(z, (min(batch, count - start), 1))
        null[start : start + batch] = statistic(generator.permuted(copies, axis=1).T.copy())
    # Counts and indicators tie often, and rounding must not break a tie.
    excess, tie = sign * (null - observed), 1e-11 * max(abs(observed), 1)
    positive, negative = ((1 + (side * excess >= -tie).sum()) / (1 + count) for side in (1, -1))
    pvalues = positive, negative, min(2 * min(positive, negative), 1)
    return observed, float(pvalues[_ALTERNATIVES.index(alternative)]), null
