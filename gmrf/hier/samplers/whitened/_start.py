"""Where the chains start: the modes of theta, and the stand-ins around them."""

import math

import numpy as np

from gmrf._tasks import Tasks
from gmrf._types import Floats
from gmrf.hier.samplers.approximation._layout import KernelData
from gmrf.hier.samplers.approximation._modes import Mode, find_modes, first_mode
from gmrf.hier.samplers.approximation._profiles import MarginalDensity
from gmrf.hier.samplers.approximation._ridge import straightened
from gmrf.hier.samplers.approximation._scores import Coordinates, NormalScores
from gmrf.hier.samplers.approximation._stand_ins import StandIns
from gmrf.hier.samplers.approximation._summed import frozen_mode
from gmrf.hier.samplers.approximation._totals import with_bent_rows
from gmrf.mcmc._mixture import Mixture
from gmrf.mcmc._proposal import Proposal

_TRUST = 500  # the effective draws that a scan of the margins is worth
_SLIGHT = 6.5  # a fall in the log density, past which there is little mass
# How far a scan may miss the posterior, in the log density. Past that, a proposal is fitted to a
# longer warm-up instead. That costs a small model next to nothing, and fails with many parameters.
_MOST_EXCESS = {"cheap": 0.35, "costly": 0.9, "many": 2.5}
_CHEAP_FLOPS = 1e6  # in a factorization
_FEW_PARAMETERS = 4
_NOTABLE_SHIFT = 0.35  # of the mode, in sds of each hyperparameter
_NEAR = 5  # the top, in height, for a whitening to be adapted there
_FAR_SHIFT = 4  # in sds, over which the whitening is adapted again


class Start:
    """`data` has the whitening as it is adapted to the first mode. The `proposal` is in the chains'
    `coordinates`. The posterior `is_plain` if it has one mode, which a scan describes."""

    def __init__(self, data: KernelData, tasks: Tasks) -> None:
        self.data = data
        self._tasks = tasks
        self._fitter: StandIns | None = StandIns(data, tasks)
        self.frozen: Floats | None = None
        theta: Floats = np.zeros(len(data.posterior.sampled))
        if not data.whitening.exact:
            first = first_mode(self._fitter, theta, _NEAR)
            self._fitter, theta = self._adapt(first), first.theta
        if summed := frozen_mode(self.data, self._fitter, tasks, theta):
            mode, density = summed
            self._fitter, self.frozen = None, self.data.frozen_table(mode.stand_ins)
            self._settle([mode], density)
        else:
            self._settle(find_modes(data.posterior, self._fitter, theta), self._fitter)
            self.data = with_bent_rows(self.data, self._fitter, self.modes[0], tasks)

    def _adapt(self, mode: Mode) -> StandIns:
        self._fitter = None  # and its factors
        self.data = self.data.adapted(mode.stand_ins, mode.theta)
        fitter = StandIns(self.data, self._tasks)
        fitter.initial = mode.stand_ins
        return fitter

    def _settle(self, modes: list[Mode], density: MarginalDensity) -> None:
        k = len(modes[0].theta)
        self.modes = modes
        ridge, straight, masses = straightened(self.data.posterior, modes)
        self.is_plain = self._is_single = len(modes) == 1 and not ridge.active
        self.has_funnel = ridge.active and k > 2  # the others loosen as a term on the ridge fades
        self.coordinates: Coordinates = ridge
        parts = [Proposal(mode.theta, mode.covariance) for mode in straight]
        if self.is_plain and k:
            scores = NormalScores(density, modes[0])
            scanned = Proposal(np.zeros(k), scores.correlation, trust=_TRUST)
            cost = "cheap" if self.data.whitening.cost.prepare < _CHEAP_FLOPS else "costly"
            most = _MOST_EXCESS["many" if k > _FEW_PARAMETERS else cost]
            self.is_plain = self._excess(scores, scanned) < most
            if self.is_plain:
                self.coordinates, parts = scores, [scanned]
        self.proposal = Mixture(parts, masses)

    def _excess(self, scores: NormalScores, proposal: Proposal) -> float:
        """The largest log ratio of posterior to proposal, over that at the mode, where the search
        for modes met some mass. It follows bent ridges, which a scan along lines does not."""
        if self._fitter is None or not self._fitter.visited:
            return 0
        theta, bounds = map(np.hstack, zip(*self._fitter.visited, strict=True))
        falls = self.modes[0].height - (bounds + self._fitter.tilt @ theta)
        points = scores.forward(np.c_[self.modes[0].theta, theta[:, falls < _SLIGHT]])
        at_mode, *elsewhere = proposal.score(points)[1] - scores.log_jacobian(points)
        return float(np.max(at_mode - np.array(elsewhere) - falls[falls < _SLIGHT], initial=0))

    @property
    def may_be_biased(self) -> bool:
        """An inexact whitening's bound falls short by an amount that changes with theta."""
        is_movable = self._is_single and self._fitter is not None and len(self.modes[0].theta) > 0
        return is_movable and not self.data.whitening.exact

    def correct(self, starts: Floats, ends: Floats, log_ratios: Floats) -> float:
        """Tilt the bound by the slope that these moves of the chains show it to lack. Return how
        far that moves the mode, in sds, or 0 if it is left."""
        assert self._fitter is not None
        (mode,), inverse = self.modes, self.coordinates.inverse
        (part,) = self.proposal.components
        slopes = np.linalg.solve(part.covariance, part.center[:, None] - (starts + ends) / 2)
        expected = ((ends - starts) * slopes).sum(axis=0)
        kept = np.isfinite(log_ratios)
        moves = (inverse(ends) - inverse(starts)).T
        slope = np.linalg.lstsq(moves[kept], (log_ratios - expected)[kept], rcond=None)[0]
        distance = math.sqrt(slope @ mode.covariance @ slope)
        if distance < _NOTABLE_SHIFT * math.sqrt(len(slope)):
            return 0
        tilt = self._fitter.tilt + slope
        self._fitter.tilt, self._fitter.initial = tilt, mode.stand_ins
        mode = first_mode(self._fitter, mode.theta)
        if distance > _FAR_SHIFT:
            self._fitter = self._adapt(mode)
            self._fitter.tilt = tilt
        self._settle([mode], self._fitter)
        return distance

    def stand_ins(self, proposal: Mixture) -> Floats:
        """For the sweep, which will draw theta from this proposal."""
        if self._fitter is None:
            assert self.frozen is not None
            return self.frozen
        return self._fitter.at_anchors(
            proposal, self.coordinates, [m.stand_ins for m in self.modes]
        )
