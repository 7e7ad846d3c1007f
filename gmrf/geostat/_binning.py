"""Every pair of points, summed by bin."""

import numpy as np

from gmrf import _simd
from gmrf._types import Floats, Ints
from gmrf.geostat._work import Work
from gmrf.graph._space import Space

_QUEUES = 32  # each has its own sums, so the order of additions does not depend on the threads


def sum_pairs(
    points: Floats,
    values: Floats,
    space: Space,
    edges: Floats,
    sectors: Floats,
    robust: bool,
    work: Work,
) -> Floats:
    """The number of pairs, and the sums of their distances and terms: (3, sector, bin).

    Bin 0 is for repeated locations, and bin k is (edges[k - 1], edges[k]]. A sector is a direction
    and a tolerance in radians; with none, all pairs are in one.
    """
    # A pair within rounding error of an edge counts as on it, whatever the origin and the units.
    extent = float(np.linalg.norm(np.ptp(points, axis=0)))
    slack = 1e-10 * min(extent, edges[-1]) + 16 * np.spacing(np.abs(points).max())
    limits = np.concatenate([[0, slack], space.chord(edges) + slack])
    compiled = _simd.load_widest("gmrf.geostat._pairs")
    n, size = len(points), compiled.BLOCK
    order = np.pad(_in_blocks(points, size), (0, -n % size), mode="edge")
    rows = np.zeros((len(order), 4))
    rows[:, : points.shape[1]], rows[:, 3] = points[order], values[order]
    blocks = np.ascontiguousarray(rows.reshape(-1, size, 4).mT)
    low, high = blocks[:, :3].min(axis=2), blocks[:, :3].max(axis=2)
    boxes = np.column_stack([low, high, np.minimum.accumulate(low[::-1, 0])[::-1]])
    angles = np.stack([np.sin(sectors), np.cos(sectors)], axis=-1).reshape(-1, 4)
    pairs = compiled.Pairs(
        n, blocks, boxes, limits, angles, space.diameter, slack, robust, bool(space.lonlat)
    )

    count = min(_QUEUES, 1 + len(blocks) // 8)
    sums = np.zeros((count, max(len(sectors), 1), len(limits) - 1, 3, compiled.LANES))
    queues = [range(k, len(blocks), count) for k in range(count)]
    work.each(lambda block: pairs.add(block, sums[block % count]), queues, "Pairs")
    total = np.delete(sums.sum(axis=(0, 4)), 1, axis=1)  # slot 1 is below the first edge
    total[:, 0] *= [edges[0] == 0, 0, edges[0] == 0]
    return total.transpose(2, 0, 1)


def _in_blocks(points: Floats, size: int) -> Ints:
    """An order in which each block of rows is compact: the leaves of a k-d tree."""
    axes = np.ascontiguousarray(points.T)
    order, pending = np.arange(len(points)), [(0, len(points))]
    while pending:
        start, stop = pending.pop()
        if stop - start > size:
            part = axes.take(order[start:stop], axis=1)
            half = size * (-(-(stop - start) // size) // 2)
            widest = part[np.argmax(np.ptp(part, axis=1))]
            order[start:stop] = order[start:stop][np.argpartition(widest, half)]
            pending += [(start, start + half), (start + half, stop)]
    return order
