"""The fingerprint of a result's laws."""

import numpy as np

from gmrf.hier._result import Result
from gmrf.hier.answers._prediction import Prediction
from gmrf.hier.posterior._fingerprint import Fingerprint, of_laws


def at_first_draw(result: Result) -> Fingerprint:
    spec, trace = result.spec, result.trace
    values = {p.name: trace.values(p.name)[0, :1] for p in spec.posterior.hyperparameters}
    eta = {}
    for response in spec.responses:
        if (seen := response.observations.informative).any():
            chunks = Prediction(result, response, thin=trace.shape[1]).chunks()
            eta[response.name] = np.concatenate([link[0] for _, link in chunks], 1)[:, seen]
    return of_laws(spec, values, eta)
