"""A posterior as the patterns and arrays that the kernels read."""

import math
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from gmrf import _simd
from gmrf._memory import memory_limit
from gmrf._types import Floats, Sparse
from gmrf.hier._posterior import Posterior
from gmrf.hier.samplers._assembly import Assembly
from gmrf.mcmc._run import Run
from gmrf.sparse._fronts import Fronts
from gmrf.sparse._ordering import Ordering, cheapest_ordering
from gmrf.sparse._pattern import Pattern

_TALL = 200  # multiplications an entry of the factor, over which supernodes beat lanes


class Layout:
    """The rows of a setting: all that the kernels know of one value of theta.

    Row 0 has the terms of the log density that are free of x, and row 1 the log density of the
    independence proposal. Then come theta, the pieces' coefficients, the weights of the offset
    columns and the family's parameters. The chains' settings go on with the weights of the
    stand-ins at each anchor, and the least share of the first anchor's curvature.
    """

    def __init__(self, *sizes: int) -> None:
        edges = list(accumulate(sizes, initial=2))
        parts = (slice(*pair) for pair in pairwise(edges))
        self.theta, self.coefficients, self.offsets, self.parameters = parts
        self.size = edges[-1]


class Problem:
    """The kernels' field is x - origin, in elimination order.

    A Gaussian likelihood is just more pieces of the precision, so the kernels get no rows of data.
    """

    def __init__(self, posterior: Posterior, run: Run, chains: int) -> None:
        """With room for these chains, beside the fitting of the stand-ins."""
        self.posterior = posterior
        self.unfold: Callable[[Floats], Floats] = np.asarray  # from the chains' theta: see Fold
        self.unit = posterior.likelihood.level_and_sd(posterior.data)[1]  # of the predictor
        self._assembly = assembly = Assembly(posterior)
        self.origin, A, offsets, data = (
            assembly.origin,
            assembly.design,
            assembly.offsets,
            posterior.data,
        )
        if assembly.absorbed:
            A, offsets, data = A[:0], offsets[:0], data[:0]
        self.data, self.rows, self.offsets = data, posterior.likelihood.kernel_rows(data), offsets
        used = A.astype(bool)
        ordering = cheapest_ordering(used.T @ used + assembly.pieces.links())
        vectors = 8 * len(data.y) + posterior.size * (10 + 4 * len(assembly.pins))
        self.build, supernodal = _choose_factor(ordering, vectors, run, chains)
        self.lanes = _simd.LANES[self.build]
        self.bytes_a_kernel = self.lanes * _bytes_a_lane(ordering, vectors)
        self.pattern = pattern = (Fronts if supernodal else Pattern)(ordering)
        # One row a piece, over the factor's storage followed by the linear term.
        self.pieces = sp.hstack(
            [pattern.store(assembly.pieces), pattern.reorder(assembly.pulls)], format="csr"
        )
        self.constraints = pattern.reorder(assembly.constraints)
        self.pins = pattern.place[assembly.pins]
        self.design = pattern.reorder(A)
        self.pair_slots = pattern.pair_slots(self.design)
        self.design_t = self.design.tocsc().T
        k, own = len(posterior.sampled), len(posterior.declared["noise"][1])
        self.layout = Layout(k, assembly.pieces.count, offsets.shape[1], own)

    @property
    def engine(self) -> Any:
        return _simd.load("gmrf.hier.samplers._engine", self.build)

    def settings(self, theta: Floats) -> Floats:
        """The settings of theta, which has shape (k, count), without the proposal's rows."""
        posterior, layout = self.posterior, self.layout
        out = np.zeros((layout.size, theta.shape[1]))
        values, log_density = posterior.evaluate(self.unfold(theta))
        coefficients, weights, rest = self._assembly.evaluate(values, theta.shape[1])
        out[0], out[layout.theta] = log_density + rest, theta
        out[layout.coefficients], out[layout.offsets] = coefficients, weights
        for row, value in enumerate(posterior.values_of("noise", values), layout.parameters.start):
            out[row] = value
        return out

    def information(self, settings: Floats) -> Floats:
        """At each of the settings, as the likelihood's."""
        found = self.posterior.likelihood.information(list(settings[self.layout.parameters]))
        return np.broadcast_to(found, settings.shape[1])

    def outputs(self, matrix: Sparse) -> tuple[Sparse, Floats]:
        """A map from x as a Recorder takes it: from the kernels' field, and a constant."""
        return self.pattern.reorder(matrix), matrix @ self.origin

    def in_lanes(self, settings: Floats) -> Floats:
        """Shape (rows, count * lanes) as (count, rows, lanes)."""
        return np.ascontiguousarray(settings.reshape(len(settings), -1, self.lanes).swapaxes(0, 1))


def _bytes_a_lane(ordering: Ordering, vectors: int) -> float:
    """It holds two factors, which their panels pad, and this many other values."""
    return 8 * (2.3 * ordering.entries + vectors)


def _choose_factor(ordering: Ordering, vectors: int, run: Run, chains: int) -> tuple[str, bool]:
    """The build, and whether the factor is in supernodes: those if they are quicker, or if only
    they fit."""

    def needed(lanes: int, supernodal: bool) -> float:
        held = lanes * (math.ceil(chains / lanes) + 1)
        # The factor's indices, and a supernodal inverse, take more.
        return held * _bytes_a_lane(ordering, vectors) + 8 * (1 + 4 * supernodal) * ordering.entries

    build = _simd.choose_build(chains or 4, run.builds)
    in_lanes, alone = needed(_simd.LANES[build], False), needed(1, True)
    supernodal = ordering.multiplications > _TALL * ordering.entries
    supernodal |= alone < memory_limit() - run.reserved < in_lanes
    run.reserve(
        alone if supernodal else in_lanes,
        f"The Cholesky factors of {ordering.entries:,} entries each",
        'Use fewer chains, or sampler="sub_block", which factors one term at a time; or give '
        "the terms fewer nodes, or an interaction of type I or II.",
    )
    return ("scalar", True) if supernodal else (build, False)
