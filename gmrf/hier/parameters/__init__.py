"""Scalar parameters, and their priors."""

from gmrf.hier.parameters._priors import (
    LKJ,
    PC,
    Cauchy,
    Fixed,
    Flat,
    Gamma,
    HalfCauchy,
    HalfNormal,
    InverseGamma,
    Normal,
    Uniform,
)

__all__ = [
    "LKJ",
    "PC",
    "Cauchy",
    "Fixed",
    "Flat",
    "Gamma",
    "HalfCauchy",
    "HalfNormal",
    "InverseGamma",
    "Normal",
    "Uniform",
]
