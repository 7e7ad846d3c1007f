from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrf._types import Floats, Ints, Sparse

class Clusters:
    def __init__(
        self,
        ends: NDArray[np.intc],
        thresholds: NDArray[np.uint64],
        opposed: NDArray[np.uint8],
        field: Floats,
        state: NDArray[np.intc],
        seed: NDArray[np.uint64],
        check: Callable[[], None],
    ) -> None: ...
    def sweep(self, count: int) -> None: ...
    def record(self, out: NDArray[np.intc], nodes: Ints, thin: int) -> None: ...

class ClustersAndSites(Clusters):
    def __init__(self, weights: Sparse, *arguments: Any) -> None: ...

class Sandwich:
    def __init__(
        self,
        slopes: Sparse,
        intercept: Floats,
        table: NDArray[np.uint64],
        deepest: int,
        seed: NDArray[np.uint64],
        check: Callable[[], None],
    ) -> None: ...
    def record(self, out: NDArray[np.intc], nodes: Ints) -> bool: ...

def visit_waves(start: Ints, index: NDArray[np.intc], visits: Ints) -> Ints: ...
