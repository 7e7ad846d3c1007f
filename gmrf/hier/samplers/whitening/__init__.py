"""Gaussian reference laws for the field, given the hyperparameters."""

from gmrf._tasks import Tasks
from gmrf.hier.posterior._quadratic import QuadraticForm
from gmrf.hier.samplers.whitening._base import Plan, Whitening
from gmrf.hier.samplers.whitening._cholesky import CholeskyWhitening
from gmrf.hier.samplers.whitening._crossed import CrossedWhitening
from gmrf.hier.samplers.whitening._separable import SeparableWhitening

WHITENINGS: list[type[Whitening]] = [CholeskyWhitening, CrossedWhitening, SeparableWhitening]

_MARGIN = 3  # by which an inexact whitening's sweep must be cheaper, since it may take more of them


def whitening_plans(form: QuadraticForm, chains: int, tasks: Tasks) -> list[Plan]:
    """Those to try, the cheapest first. No plan follows an exact one."""
    plans, refusals = [], []
    for kind in WHITENINGS:
        try:
            plans.append(kind.plan(form, chains, tasks))
        except MemoryError as refusal:
            refusals.append(refusal)
    ranked = sorted(filter(None, plans), key=lambda p: p.work * (1 if p.exact else _MARGIN))
    if not ranked:
        raise refusals[0]
    last = next((k for k, plan in enumerate(ranked) if plan.exact), len(ranked))
    return ranked[: last + 1]
