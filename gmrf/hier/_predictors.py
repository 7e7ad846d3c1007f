"""Several linear predictors from one formula, as one model with their rows stacked.

Each has its own copy of the fixed effects and terms, named with a suffix. With one predictor,
the suffix is empty.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from gmrf._formula._design import Design


def suffixed(names: Iterable[str], suffixes: list[str]) -> dict[str, str]:
    """The copies' names, predictor by predictor, with the name that each is a copy of."""
    return {name + suffix: name for suffix in suffixes for name in names}


def stacked(design: Design, suffixes: list[str]) -> Design:
    if suffixes == [""]:
        return design
    copies = sp.eye_array(len(suffixes), format="csc")
    projections = {
        name + suffix: sp.kron(copies[:, [k]], matrix, "csr")
        for k, suffix in enumerate(suffixes)
        for name, matrix in design.projections.items()
    }
    offset = np.tile(design.offset, len(suffixes))
    return Design(design.index, offset, sp.kron(copies, design.fixed, "csr"), projections, {})
