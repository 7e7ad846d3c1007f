"""Products of conditional densities: pseudo-likelihood over all nodes, coding over concliques."""

import numpy as np
import scipy.sparse as sp

from gmrf._checks import warn
from gmrf._types import Floats, Ints
from gmrf.automodels.estimation._discrete import BinaryForm
from gmrf.automodels.estimation._newton import Objective, maximize
from gmrf.automodels.estimation._space import ParameterSpace

_BATCH = 2**17  # values in an array of the objective, to stay in the cache


class Conditionals:
    """The product over `nodes`, for any fields."""

    def __init__(self, space: ParameterSpace, nodes: Ints) -> None:
        self._space, self.nodes = space, nodes
        self._kind, self._sizes = space.kind[nodes], space.form.sizes[nodes]
        self._width = len(nodes) * len(space.names) * len(space.form.located)

    def estimate(self, fields: Floats, start: Floats) -> Floats:
        """For each field from its own start, with NaN where there is none."""
        space, step = self._space, max(_BATCH // self._width, 1)
        return np.concatenate(
            [
                maximize(
                    self.objective(fields[k : k + step]), start[k : k + step], space.low, space.high
                )
                for k in range(0, len(fields), step)
            ]
        )

    def best(self, y: Floats, starts: Floats) -> Floats:
        """The highest maximum for one field. Ties go to the earliest start."""
        found = self.estimate(np.broadcast_to(y, (len(starts), *y.shape)), starts)
        with np.errstate(all="ignore"):
            values = self.objective(y[None])(found, np.zeros(len(found), int))[0]
        values = np.nan_to_num(values, nan=-np.inf)
        return found[np.argmax(values >= values.max() - 1e-5)]

    def objective(self, fields: Floats) -> Objective:
        own, sums = (x.take(self.nodes, axis=-1) for x in self._space.planes(fields))

        def evaluate(theta: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
            value, scores, information = self._terms(theta, own[rows], sums[rows])
            return value, scores.sum(axis=2), information

        return evaluate

    def influence(self, theta: Floats, y: Floats) -> Floats:
        """Each node's share in the estimate's error, with the shape (node, parameter)."""
        own, sums = (x.take(self.nodes, axis=-1) for x in self._space.planes(y[None]))
        _, scores, information = self._terms(theta[None], own, sums)
        return (np.linalg.pinv(information[0], 1e-15, hermitian=True) @ scores[0]).T

    def _terms(self, theta: Floats, own: Floats, sums: Floats) -> tuple[Floats, Floats, Floats]:
        (h, c), (dh, dc) = self._space.natural(theta), self._space.slopes(theta)
        a = h.take(self._kind, axis=-1) + np.einsum("bk,bkrn->brn", c, sums)
        da = dh.take(self._kind, axis=-1)
        da += (dc @ sums.reshape(*c.shape, -1)).reshape(da.shape)
        total, mean, spread = self._space.form.moments(a, self._sizes)
        value = np.einsum("brn,brn->b", a, own) - total.sum(axis=1)
        weighted = np.einsum("bprn,brsn->bpsn", da, spread).reshape(*theta.shape, -1)
        information = weighted @ da.reshape(weighted.shape).swapaxes(1, 2)
        return value, np.einsum("bprn,brn->bpn", da, own - mean), information


class Tallies(Conditionals):
    """A binary field matters only through its counts by kind of node and sums of neighbors."""

    def __init__(self, space: ParameterSpace, nodes: Ints, digits: list[int]) -> None:
        super().__init__(space, nodes)
        self._sums = 1.0 * np.indices(digits).reshape(len(digits), -1)  # (class, code)
        units = np.cumprod([1, *digits[:0:-1]])[::-1]
        code = sum(unit * A for unit, A in zip(units, space.classes, strict=True))
        itself = self._sums.shape[1] * sp.identity(len(space.kind), format="csr")
        self._cells = sp.csr_array(space.kinds * (code + itself))[nodes].astype(np.intc)
        self._width = self._sums.shape[1] * space.kinds

    def objective(self, fields: Floats) -> Objective:
        space, S, count = self._space, self._sums, len(fields)
        cells = self._cells @ np.ascontiguousarray(fields.T, np.intc)
        cells = cells + self._kind[:, None] + 2 * self._width * np.arange(count)
        counts = np.bincount(cells.ravel(), minlength=2 * self._width * count)
        counts = counts.reshape(count, 2, -1, space.kinds)
        totals = (counts[:, 0] + counts[:, 1]).astype(float)
        by_kind, by_class = counts[:, 1].sum(axis=1), counts[:, 1].sum(axis=2) @ S.T

        def evaluate(theta: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
            (h, c), (dh, dc) = space.natural(theta), space.slopes(theta)
            dh, total = dh[:, :, 0], totals[rows]
            odds = np.exp(h) * np.exp(c @ S)[:, :, None]
            value = (by_kind[rows] * h[:, 0]).sum(axis=1) + (by_class[rows] * c).sum(axis=1)
            more = 1 + odds
            value -= np.einsum("bck,bck->b", total, np.log(more))
            mean = total * odds / more
            gradient = np.einsum("bpk,bk->bp", dh, by_kind[rows] - mean.sum(axis=1))
            gradient += np.einsum("bpk,bk->bp", dc, by_class[rows] - mean.sum(axis=2) @ S.T)
            spread, by_code = mean / more, dc @ S
            cross = by_code @ spread @ dh.swapaxes(1, 2)
            information = (dh * spread.sum(axis=1)[:, None]) @ dh.swapaxes(1, 2)
            information += (by_code * spread.sum(axis=2)[:, None]) @ by_code.swapaxes(1, 2)
            return value, gradient, information + cross + cross.swapaxes(1, 2)

        return evaluate


def conditionals(space: ParameterSpace, nodes: Ints) -> Conditionals:
    whole = all(((A.data % 1 == 0) & (A.data >= 0)).all() for A in space.classes)
    if isinstance(space.form, BinaryForm) and whole:
        digits = [int(A.sum(axis=1).max()) + 1 for A in space.classes]
        if space.kinds * np.prod(digits, dtype=float) <= 4 * len(nodes):
            return Tallies(space, nodes, digits)
    return Conditionals(space, nodes)


class Pseudo:
    """The mean, weighted by size, of the estimates from some sets of nodes."""

    def __init__(self, space: ParameterSpace, coding: bool) -> None:
        sets = [space.free]
        if coding:
            colors = space.form.links.graph._color[space.free]
            sizes = np.bincount(colors)
            sets = [space.free[colors == k] for k in np.flatnonzero(2 * sizes >= sizes.max())]
        self._space, self._parts = space, [conditionals(space, nodes) for nodes in sets]
        self._weights = np.array([len(nodes) for nodes in sets]) / sum(map(len, sets))

    def fit(self, y: Floats, starts: Floats) -> Floats:
        self._found = np.array([part.best(y, starts) for part in self._parts])
        return self._weights @ self._found

    def covariance(self, y: Floats) -> Floats:
        """The sandwich, after `fit`. A node's score has the mean 0 given all other nodes, so it is
        correlated with its neighbors' scores and with no others."""
        shares = np.zeros((len(y), len(self._space.names)))
        for weight, part, theta in zip(self._weights, self._parts, self._found, strict=True):
            shares[part.nodes] = weight * part.influence(theta, y)
        neighbors = sum(abs(A) for A in self._space.classes) != 0
        return shares.T @ (shares + neighbors @ shares)

    def refit(self, fields: Floats, theta: Floats) -> Floats:
        start, total = np.tile(theta, (len(fields), 1)), np.zeros((len(fields), len(theta)))
        for weight, part in zip(self._weights, self._parts, strict=True):
            found = part.estimate(fields, start)
            for k in np.flatnonzero(np.isnan(found[:, 0])):  # it may have stalled on a fold
                found[k] = part.best(fields[k], self._space.starts(fields[k]))
            total += weight * found
        return total


def blank_lost_variances(covariance: Floats) -> None:
    """A sandwich need not be positive. Where it is not, warn and put NaN, in place."""
    if (lost := covariance.diagonal() <= 0).any():
        warn("The field is too small for a sandwich estimate of some errors. Use bootstrap().")
        covariance[lost] = covariance[:, lost] = np.nan
