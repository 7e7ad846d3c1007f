"""What the named fields share: checks of their arguments, and a GMRF that factors on demand."""

from typing import Any

import pandas as pd
import scipy.sparse as sp

from gmrf._checks import check_number
from gmrf._types import Sparse
from gmrf.graph import Graph
from gmrf.sparse import GMRF
from gmrf.sparse._cholesky import check_backend
from gmrf.sparse._latent import Latent
from gmrf.sparse._laws import Factored


def check_options(precision: Any, backend: Any) -> float:
    check_backend(backend)
    return check_number(precision, "precision", positive=True)


def check_sd(sd: Any) -> None:
    if not 1e-100 < check_number(sd, "sd", positive=True) < 1e100:
        raise ValueError(f"sd must be between 1e-100 and 1e100, not {sd}. Rescale the field.")


def labels_of(graph: Graph) -> pd.Index | None:
    """The graph's labels, unless they only number its nodes."""
    nodes = graph.nodes
    return None if nodes.equals(pd.RangeIndex(len(nodes))) else nodes


def lazy_field(Q: Sparse, null: Sparse | None, labels: pd.Index | None, backend: str) -> GMRF:
    """For a Q that is valid by construction."""
    null = None if null is None else sp.csr_array(null)
    return GMRF._of(Factored(Latent.of(Q, null, backend)), labels)
