"""Exact, fast Bayesian inference for Markov random fields."""

from gmrf import (
    automodels,
    datasets,
    diagnostics,
    fields,
    geostat,
    hier,
    mcmc,
    plot,
    priors,
    random,
    samplers,
    sparse,
)
from gmrf._rates import expected_counts, smr
from gmrf.diagnostics import ConvergenceWarning, geary, moran
from gmrf.graph import Graph, Mesh
from gmrf.hier import Interrupted, Response, compare, fit, load
from gmrf.hier.likelihoods import Family
from gmrf.regression import fit_car
from gmrf.sparse import GMRF

__version__ = "0.1.0"
__all__ = [
    "GMRF",
    "ConvergenceWarning",
    "Family",
    "Graph",
    "Interrupted",
    "Mesh",
    "Response",
    "automodels",
    "compare",
    "datasets",
    "diagnostics",
    "expected_counts",
    "fields",
    "fit",
    "fit_car",
    "geary",
    "geostat",
    "hier",
    "load",
    "mcmc",
    "moran",
    "plot",
    "priors",
    "random",
    "regression",
    "samplers",
    "smr",
    "sparse",
]
