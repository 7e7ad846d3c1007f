"""The directions in which nodes jump under t noise, as the arrays that _jumps.pxi reads."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gmrf._formula._basis import ConditionedBasis
from gmrf._matrices import empty, identity, selection
from gmrf._types import Floats, Sparse
from gmrf.hier.samplers.classic._plans import Plan
from gmrf.hier.samplers.classic._system import Part, System

_ROUNDING = 1e-9  # as a share, under which a sum counts as zero
_MOST_LINKS = 100  # of a node in its prior, on average. More hold it too tightly for a jump to pay.


class JumpsPlan(Plan):
    """A direction for each coordinate of a Gaussian term that the rows see.

    Under a sum-to-zero constraint, a node's jump is made up for along a `hidden` direction, which
    lowers the whole term and raises the intercept. No row sees that. It is dense, so its weight is
    kept as one more coordinate, and applied once after all the jumps. Where there is no such
    direction, the constrained nodes do not jump.
    """

    name = "jumps"

    def __init__(self, system: System) -> None:
        self.source = source = system.data[0]
        A = system.design[: len(source.y)]
        n = A.shape[1]
        fixed, *terms = system.parts
        terms = [part for part in terms if _is_local(part)]
        hidden, weights, movable = [empty(0, n)], [empty(0, n)], np.zeros(n, bool)
        for part in terms:
            at = part.block.coordinates
            constraints = system.posterior.widen(part.block.support.constraints, at.start)
            movable[at] = True
            if (direction := _hidden_direction(system, part, constraints)) is None:
                movable[constraints.indices] = False
            else:
                hidden.append(sp.csr_array(direction[None]))
                weights.append(-constraints)
        self.hidden = sp.vstack(hidden, format="csr")
        movable &= abs(A).sum(axis=0) > 0
        nodes = selection(np.flatnonzero(movable), n)
        self.directions = sp.hstack([nodes, nodes @ sp.vstack(weights).T], format="csr")
        self.effects = sp.csr_array(nodes @ A.T)
        self.effects.eliminate_zeros()

        to_field = sp.hstack([identity(n), self.hidden.T], format="csr")
        self.linear = self.directions @ (to_field.T @ system.pull)
        pulls, places = [], []
        for part in [fixed, *terms]:
            of_part = to_field[part.block.coordinates]
            if part is not fixed:  # its prior is flat along its hidden direction
                of_part = of_part[:, :n] @ sp.eye_array(n, to_field.shape[1])
            for unit, place in zip(np.eye(part.matrices.count), part.coefficients, strict=True):
                pulls.append(self.directions @ of_part.T @ part.matrices.total(unit) @ of_part)
                places.append(place)
        bends = np.column_stack([(pull * self.directions).sum(axis=1) for pull in pulls])
        self.bends = sp.csr_array(bends) @ selection(np.array(places), system.offsets_at)
        joined = sp.hstack(pulls, format="csr")
        matrix, columns = np.divmod(joined.indices, to_field.shape[1])
        self.pulls = sp.csr_array((-joined.data, columns, joined.indptr), self.directions.shape)
        self.pull_at = np.array(places, np.intc)[matrix]
        self.cost = self.pulls.nnz + 40.0 * self.effects.nnz + 150.0 * nodes.shape[0]

    def build(self, engine: Any, state: Any, proposer: Any, source: Any) -> Any:
        return engine.Jumps(state, self, source)


def _is_local(part: Part) -> bool:
    size = part.block.support.size
    return not part.increments and 0 < len(part.matrices.value) <= _MOST_LINKS * size


def _hidden_direction(system: System, part: Part, constraints: Sparse) -> Floats | None:
    """One that changes the term's single constraint by 1, and neither its prior nor any row."""
    if constraints.shape[0] != 1:
        return None
    direction = (constraints.toarray()[0] != 0).astype(float)
    level, matrices = direction[part.block.coordinates], part.matrices
    for unit in np.eye(matrices.count):
        matrix = matrices.total(unit)
        if (abs(matrix @ level) > _ROUNDING * (abs(matrix) @ level)).any():
            return None
    A, fixed = system.design[: len(system.data[0].y)], system.parts[0].block.coordinates
    shift = A @ direction
    if fixed.stop:
        basis = ConditionedBasis(A[:, fixed])
        direction[fixed] = -basis.transform @ basis.least_squares(shift)
    total = (constraints @ direction)[0]
    if total == 0 or abs(A @ direction).max(initial=0) > _ROUNDING * abs(shift).max(initial=0):
        return None
    return direction / total
