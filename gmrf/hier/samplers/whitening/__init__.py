"""Gaussian reference laws for the field, given the hyperparameters."""

from contextlib import suppress
from functools import cached_property

from gmrf._tasks import Tasks
from gmrf.hier.posterior._quadratic import QuadraticForm
from gmrf.hier.samplers.whitening._base import Plan, Whitening
from gmrf.hier.samplers.whitening._cholesky import CholeskyWhitening
from gmrf.hier.samplers.whitening._crossed import CrossedWhitening
from gmrf.hier.samplers.whitening._separable import SeparableWhitening

INEXACT_WHITENINGS: list[type[Whitening]] = [CrossedWhitening, SeparableWhitening]

_MARGIN = 3  # by which an inexact whitening's sweep must be cheaper, since it may take more of them


class WhiteningPlans:
    """`inexact` has those that are worth trying before the exact factor, the cheapest first. The
    exact one is planned only when it must be, since even its ordering can take long."""

    def __init__(self, form: QuadraticForm, chains: int, tasks: Tasks) -> None:
        self.form = form
        self._arguments = form, chains, tasks
        kinds = INEXACT_WHITENINGS if form.loaded is None else []  # their designs are fixed
        plans = filter(None, (kind.plan(form, chains, tasks) for kind in kinds))
        ranked = sorted(plans, key=lambda plan: plan.work)
        self._least_exact_work = max((plan.least_exact_work for plan in ranked), default=0)
        self.inexact = [plan for plan in ranked if self.beats_exact(_MARGIN * plan.work)]

    def beats_exact(self, work: float) -> bool:
        return work < self._least_exact_work or self.exact is None or work < self.exact.work

    @cached_property
    def exact(self) -> Plan | None:
        """None if its factor would not fit in memory."""
        with suppress(MemoryError):
            return CholeskyWhitening.plan(*self._arguments)
        return None

    def exact_or_refuse(self) -> Plan:
        return self.exact or CholeskyWhitening.plan(*self._arguments)
