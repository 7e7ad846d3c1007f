"""What a result says about rows of data. The names here serve the plots too."""

from gmrf.hier.answers._bands import simultaneous
from gmrf.hier.answers._links import check_relative_risk, ratio_name
from gmrf.hier.answers._rows import read_terms, response_meant

__all__ = ["check_relative_risk", "ratio_name", "read_terms", "response_meant", "simultaneous"]
