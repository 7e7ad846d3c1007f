"""The schemes of `sample`, by name."""

from collections.abc import Callable
from functools import partial

from gmrf.automodels._chains import MakeScheme, Request
from gmrf.automodels._energy import Energy, of_binary, of_potts
from gmrf.automodels._gibbs import Gibbs
from gmrf.automodels._perfect import Perfect
from gmrf.automodels._swendsen_wang import SwendsenWang

Schemes = dict[str, MakeScheme]

GIBBS: Schemes = {scan: partial(Gibbs, scan=scan) for scan in ("conclique", "sequential", "random")}


def _with_energy(read: Callable[[Request], Energy]) -> Schemes:
    return {
        **GIBBS,
        "swendsen_wang": partial(SwendsenWang, read=read),
        "perfect": partial(Perfect, read=read),
    }


BINARY, POTTS = _with_energy(of_binary), _with_energy(of_potts)

# What scheme="auto" turns to where Gibbs sweeps are too slow.
BINARY_CLUSTERS = partial(SwendsenWang, read=of_binary, with_sites=True)
POTTS_CLUSTERS = partial(SwendsenWang, read=of_potts, with_sites=True)
