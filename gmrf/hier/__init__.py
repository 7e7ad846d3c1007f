"""Hierarchical models with a latent Gaussian field."""

from gmrf.hier._compare import compare as compare
from gmrf.hier._conjugate import ConjugateFit as ConjugateFit
from gmrf.hier._conjugate import conjugate as conjugate
from gmrf.hier._fit import Fit
from gmrf.hier._fit import Interrupted as Interrupted
from gmrf.hier._load import load as load
from gmrf.hier._model import Model
from gmrf.hier._model import fit as fit
from gmrf.hier.checking._validation import Validation
from gmrf.hier.posterior._arguments import Response as Response
from gmrf.hier.terms._custom import CustomTerm

__all__ = ["CustomTerm", "Fit", "Model", "Validation"]  # the others have their homes elsewhere
