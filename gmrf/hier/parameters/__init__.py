"""Scalar parameters, and their priors."""

from gmrf.hier.parameters._priors import (
    LKJ,
    PC,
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
    "Fixed",
    "Flat",
    "Gamma",
    "HalfCauchy",
    "HalfNormal",
    "InverseGamma",
    "Normal",
    "Uniform",
]
