"""Where the chains start: the modes of theta, and the stand-ins around them."""

import numpy as np

from gmrf._tasks import Tasks
from gmrf._types import Floats
from gmrf.hier.samplers.approximation._layout import KernelData
from gmrf.hier.samplers.approximation._modes import find_modes, first_mode
from gmrf.hier.samplers.approximation._profiles import MarginalDensity
from gmrf.hier.samplers.approximation._ridge import straightened
from gmrf.hier.samplers.approximation._scores import Coordinates, NormalScores
from gmrf.hier.samplers.approximation._stand_ins import StandIns
from gmrf.hier.samplers.approximation._summed import frozen_mode
from gmrf.mcmc._mixture import Mixture
from gmrf.mcmc._proposal import Proposal

_TRUST = 500  # the effective draws that a scan of the margins is worth


class Start:
    """`data` has the whitening as it is adapted to the first mode. The `proposal` is in the chains'
    `coordinates`."""

    def __init__(self, data: KernelData, tasks: Tasks) -> None:
        posterior = data.posterior
        fitter = StandIns(data, tasks)
        theta: Floats = np.zeros(len(posterior.sampled))
        if not data.whitening.exact:
            first = first_mode(fitter, theta)
            del fitter  # its factors
            data = data.adapted(first.stand_ins, first.theta)
            fitter, theta = StandIns(data, tasks), first.theta
            fitter.initial = first.stand_ins
        self.data = data
        density: MarginalDensity = fitter
        self._fitter: StandIns | None = fitter
        self.frozen: Floats | None = None
        if summed := frozen_mode(data, fitter, tasks, theta):
            mode, density = summed
            self._fitter, self.frozen = None, data.frozen_table(mode.stand_ins)
            modes = [mode]
        else:
            modes = find_modes(posterior, fitter, theta)

        ridge, self.modes, masses = straightened(posterior, modes)
        self.is_plain = len(modes) == 1 and not ridge.active
        # Other parameters loosen as a term on the ridge fades.
        self.has_funnel = ridge.active and len(theta) > 2
        self.coordinates: Coordinates = ridge
        parts = [Proposal(mode.theta, mode.covariance) for mode in self.modes]
        if self.is_plain and len(theta):
            self.coordinates = scores = NormalScores(density, modes[0])
            parts = [Proposal(np.zeros(len(theta)), scores.correlation, trust=_TRUST)]
        self.proposal = Mixture(parts, masses)

    def stand_ins(self, proposal: Mixture) -> Floats:
        """For the sweep, which will draw theta from this proposal."""
        if self._fitter is None:
            assert self.frozen is not None
            return self.frozen
        return self._fitter.at_anchors(
            proposal, self.coordinates, [m.stand_ins for m in self.modes]
        )
