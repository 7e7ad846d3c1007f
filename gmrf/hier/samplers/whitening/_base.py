"""What the sweep needs of a whitening. _base.pxi has the kernel's side."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from gmrf import _simd
from gmrf._tasks import Tasks
from gmrf._types import Floats, Sparse
from gmrf.hier.posterior._posterior import Values
from gmrf.hier.posterior._quadratic import QuadraticForm

SUPERNODAL_GAIN = 7  # multiplications on BLAS, in the time of one on a vector of lanes


class Layout:
    """The rows of a setting: all that the kernels know of one value of theta.

    Row 0 has the terms of the log density that are free of x, and row 1 the log density of the
    independence proposal. Then come the chains' theta, the matrices' coefficients, the weights of
    the offset columns and the family's parameters. The chains' settings go on with the weights of
    the stand-ins at each anchor, the least share of the first anchor's curvature, and each
    response's information.
    """

    def __init__(self, *sizes: int) -> None:
        edges = list(accumulate(sizes, initial=2))
        parts = (slice(*pair) for pair in pairwise(edges))
        self.theta, self.coefficients, self.offsets, self.parameters = parts
        self.size = edges[-1]


@dataclass(frozen=True)
class Cost:
    prepare: float  # multiplications for each theta
    apply: float  # and for each z
    bytes: float  # of each kernel


@dataclass(frozen=True)
class Plan:
    """`make` reserves the whitening's memory, and builds it."""

    work: float  # of a sweep, as `sweep_work` has it
    exact: bool
    make: Callable[[], "Whitening"]
    least_exact_work: float = 0  # a rough bound below that of the exact factor


def sweep_work(prepare: float, apply: float, design: Sparse, steps: int) -> float:
    """In multiplications, with this many Hamiltonian steps."""
    step = 4 * (apply + design.nnz) + 30 * design.shape[0]
    return prepare + (steps + 2) * step


class Whitening(ABC):
    """A map from z ~ N(0, I) to a Gaussian law of x, which depends on theta alone.

    The kernels hold x in the whitening's own coordinates, as all the matrices here do.
    """

    name: str  # in a fit's attrs
    build: str
    cost: Cost
    design: Sparse  # of the rows that are not absorbed, with a column for each entry of z
    exact: bool  # whether its defect is zero
    shortfall = 0.0  # how much its defect may lower the evidence lower bound
    guess: Floats | None = None  # at the mean, from which kernels made later iterate
    restated: QuadraticForm | None = None  # the model, if it needs other coordinates for x
    on_blas = False  # whether its kernel leaves the algebra to BLAS, for one chain

    @classmethod
    @abstractmethod
    def plan(cls, form: QuadraticForm, chains: int, tasks: Tasks) -> Plan | None:
        """With room for these chains, and one more kernel. None if it does not apply."""

    @abstractmethod
    def kernel(self, layout: Layout) -> Any:
        """One for each thread."""

    @abstractmethod
    def reorder(self, matrix: Sparse) -> Sparse:
        """A map from x, as one from the kernels' field."""

    def adapted(self, w: Floats, values: Values) -> "Whitening":
        """For these weights of the rows, and near these values of the parameters."""
        return copy.copy(self)

    @property
    def engine(self) -> Any:
        return _simd.load("gmrf.hier.samplers._engine", self.build)
