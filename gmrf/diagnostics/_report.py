"""The verdict on a run's convergence, in plain words."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from gmrf._types import Floats
from gmrf.diagnostics._convergence import FEWEST_DRAWS
from gmrf.diagnostics._screen import Figures, suspects

LEAST_ESS = 400
_WORST_R_HAT = 1.01
_FEW = 5  # variables, which are held to those two limits
_ESS_DECAY = 0.075  # the least of k estimates of a size of 400 is about 400 k^-0.075, in AR(1) runs

Failure = Callable[[bool, float], bool]


class ConvergenceWarning(UserWarning):
    """The chains disagree, or hold too few effective draws, to be trusted."""


@dataclass(frozen=True)
class Variables:
    """Those that are judged together: the scalars, or the nodes of one vector.

    `draws` has the shape (chain, draw, variable), and `name` words a position. A variable that
    never moves is stuck, unless `some_are_held`, as nodes may be by a constraint.
    """

    draws: Floats
    name: Callable[[int], str]
    some_are_held: bool = False


@dataclass(frozen=True)
class _Miss:
    name: str
    value: float
    limit: float
    kind: str = "draws"


def limits(count: int, chains: int) -> tuple[float, float]:
    """The least effective size and the greatest R-hat, for the worst of `count` variables.

    The worst of many estimates is poor by chance. So the limits move as far as that worst does
    when every variable is truly worth LEAST_ESS. Over m halves of chains, R-hat then varies as
    m / (m - 1) times a chi-squared with m - 1 degrees of freedom, over 2 LEAST_ESS.
    """
    tries, freedom = max(count / _FEW, 1), 2 * chains - 1
    excess = chdtri(freedom, 0.5 / tries) - chdtri(freedom, 0.5)
    r_hat = _WORST_R_HAT + excess * (freedom + 1) / freedom / (2 * LEAST_ESS)
    return round(LEAST_ESS * tries**-_ESS_DECAY), round(r_hat, 3)


def convergence_problems(groups: Sequence[Variables]) -> list[str]:
    """What is wrong with these draws: one message, or none."""
    return assess(groups, smallest=0)[0]


def assess(
    groups: Sequence[Variables], smallest: float = math.inf, fails: Failure = lambda *_: False
) -> tuple[list[str], float]:
    """The problems, and the least of `smallest` and every variable's effective sizes. It looks no
    further once it `fails`, given whether it has a problem and the least size so far."""
    if not groups:
        return [], smallest
    chains, n, _ = groups[0].draws.shape
    if n < FEWEST_DRAWS:
        return [f"{n} draw(s) a chain are too few to judge convergence. Raise draws=."], 1
    apart: list[_Miss] = []
    scarce: list[_Miss] = []
    smallest = smallest if n >= 2 * FEWEST_DRAWS else min(smallest, 1)
    for group in groups:
        if fails(bool(apart or scarce), smallest):
            break
        least_ess, worst_r_hat = limits(group.draws.shape[2], chains)
        for found in _figures(group, least_ess, worst_r_hat, smallest):
            smallest = float(np.fmin.reduce(np.fmin(found.bulk, found.tail), initial=smallest))
            if (found.r_hat > worst_r_hat).any():
                at = np.nanargmax(found.r_hat)
                apart.append(_Miss(group.name(found.positions[at]), found.r_hat[at], worst_r_hat))
            for kind, sizes in [("draws", found.bulk), ("tails", found.tail)]:
                if (sizes < least_ess).any():
                    at = np.nanargmin(sizes)
                    name = group.name(found.positions[at])
                    scarce.append(_Miss(name, sizes[at], least_ess, kind))
            if fails(bool(apart or scarce), smallest):
                break
    return [_in_words(apart, scarce, n)] if apart or scarce else [], smallest


def _figures(
    group: Variables, least_ess: float, worst_r_hat: float, smallest: float
) -> Iterator[Figures]:
    """Of the suspects. A stuck variable is worth one draw, and its chains cannot be said to mix."""
    held = 0
    for found in suspects(group.draws, least_ess, worst_r_hat, smallest):
        still = np.isnan(found.bulk)
        held += still.sum()
        if not group.some_are_held or held == group.draws.shape[2]:
            found.bulk[still] = 1
            found.r_hat[still] = np.inf
        yield found


def _in_words(apart: list[_Miss], scarce: list[_Miss], n: int) -> str:
    sentences, factor = [], 2
    if apart:
        worst = max(apart, key=lambda miss: miss.value)
        shown = max(worst.value, worst.limit + 0.001)  # which rounding would make its limit
        sentences.append(
            f"The chains disagree about {worst.name}: its R-hat is {shown:.3f}, and should "
            f"be under {worst.limit:g}."
        )
    if scarce:
        worst = min(scarce, key=lambda miss: (miss.kind == "tails", miss.value))
        where = " in the tails, which set its intervals" if worst.kind == "tails" else ""
        sentences.append(
            f"The draws of {worst.name} are worth only {math.floor(worst.value)} independent "
            f"ones{where}, and should be worth {worst.limit}."
        )
        factor = max(factor, math.ceil(1.5 * LEAST_ESS / min(miss.value for miss in scarce)))
    advice = (
        f"Do not rely on these results yet: fit again with draws={factor * n}. If that does not "
        "help, the data may say little about a term; give it a tighter prior or drop it."
    )
    return " ".join([*sentences, advice])
