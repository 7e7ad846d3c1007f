from collections.abc import Callable
from typing import Any

from gmrf._types import Floats

def factor(fronts: Any, values: Floats, check: Callable[[], None]) -> bool: ...
def solve(fronts: Any, values: Floats, x: Floats, transpose: bool) -> None: ...
