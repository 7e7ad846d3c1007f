"""Counts: binomial, multinomial and Poisson conditionals, centered at their means without
dependence."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import bdtr, expit, gammaln, hyp1f1, log_expit, log_softmax, logit, pdtr, softmax

from gmrf._checks import check_count
from gmrf._matrices import as_reals, shape_of
from gmrf._types import Bools, Floats
from gmrf.automodels._data import by_category, read_by_node, read_field, refuse_nodes
from gmrf.automodels._model import AutoModel
from gmrf.automodels._order import Rule
from gmrf.automodels.estimation._discrete import (
    BinomialForm,
    MultinomialForm,
    PoissonForm,
    WinsorizedForm,
)
from gmrf.automodels.estimation._form import Form
from gmrf.graph import Graph

_LARGEST = 1_000_000  # a draw costs time in proportion


def _read_trials(trials: Any, graph: Graph) -> Floats:
    values = read_by_node(trials, graph, "trials", -1, _LARGEST + 1)
    refuse_nodes(values, values % 1 != 0, graph, "trials", "It must be a whole number.")
    return values


def _is_count(y: Floats, most: Any) -> Bools:
    return (y >= 0) & (y <= most) & (y == np.floor(y)) & np.isfinite(y)


def _binomial_logpdf(y: Floats, trials: Floats, log_odds: Floats) -> Floats:
    ways = gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)
    return ways + y * log_expit(log_odds) + (trials - y) * log_expit(-log_odds)


def _binomial_cdf(y: Floats, trials: Floats, log_odds: Floats) -> Floats:
    return bdtr(y, trials.astype(np.int64), expit(log_odds))


class Binomial(AutoModel):
    """y[i] given the rest is binomial, with the log odds
    logit(kappa[i]) + eta * sum(y[j] - trials[j] kappa[j]), over neighbors j."""

    _estimand = BinomialForm
    _dtype = np.intc
    _support = "whole numbers from 0 to the trials"

    def __init__(
        self, graph: Graph | Mapping[str, Graph], kappa: Any = 0.5, eta: Any = 0, *, trials: Any
    ) -> None:
        super().__init__(graph)
        self._trials = _read_trials(trials, self.graph)
        self._chance = self._name("kappa", read_by_node(kappa, self.graph, "kappa", 0, 1))
        self._depend("eta", eta)

    def _rule(self) -> Rule:
        base = logit(self._chance) - self._weights @ (self._trials * self._chance)
        return Rule("binomial", np.stack([base, self._trials]), self._weights)

    def _is_valid(self, y: Floats) -> Bools:
        return _is_count(y, self._trials)

    def _start(self, rng: np.random.Generator, count: int) -> Floats:
        return 1.0 * rng.binomial(
            self._trials.astype(int), self._chance, (count, len(self._trials))
        )

    def _extremes(self) -> list[Any]:
        return [0, self._trials]

    def _logpdf(self, natural: Floats, y: Floats) -> Floats:
        return _binomial_logpdf(y, self._trials, natural[0])

    def _cdf(self, natural: Floats, y: Floats) -> Floats:
        return _binomial_cdf(y, self._trials, natural[0])

    def _mean(self, natural: Floats) -> Floats:
        return self._trials * expit(natural[0])


class Multinomial(AutoModel):
    """A node holds a count for each category, on a last axis. Given the rest they are multinomial,
    with chances in proportion to kappa[i, k] exp(eta * sum(y[j, k] - trials[j] kappa[j, k])).

    `kappa` has the categories' chances, or a row of them for each node. The distribution function
    and the residuals are those of each count but the last, given the counts before it.
    """

    _estimand = MultinomialForm
    _dtype = np.intc
    _support = "whole numbers that add up to the trials, one for each category"

    def __init__(
        self, graph: Graph | Mapping[str, Graph], kappa: Any, eta: Any = 0, *, trials: Any = 1
    ) -> None:
        super().__init__(graph)
        kappa = by_category(kappa, "kappa")
        self._trials, shape = _read_trials(trials, self.graph), shape_of(kappa, "kappa")
        if not shape or shape[-1] < 2:
            raise ValueError("kappa needs a chance for each of two or more categories.")
        self._tail = shape[-1:]
        if len(shape) == 1:
            kappa = np.broadcast_to(as_reals(kappa, "kappa"), self._shape)
        self._chances = chances = read_field(kappa, self.graph, "kappa", self._tail)
        bad = ~((chances > 0).all(axis=1) & (np.abs(chances.sum(axis=1) - 1) < 1e-9))
        refuse_nodes(
            chances, bad, self.graph, "kappa", "The chances must be positive and sum to 1."
        )
        for k, chance in enumerate(chances.T):
            self._name(f"kappa[{k}]", chance)
        self._depend("eta", eta)

    def _rule(self) -> Rule:
        base = np.log(self._chances) - self._weights @ (self._trials[:, None] * self._chances)
        return Rule("multinomial", np.vstack([base.T, self._trials]), self._weights, self._tail[0])

    def _is_valid(self, y: Floats) -> Bools:
        return _is_count(y, _LARGEST).all(axis=-1) & (y.sum(axis=-1) == self._trials)

    def _start(self, rng: np.random.Generator, count: int) -> Floats:
        chances = self._chances / self._chances.sum(axis=1, keepdims=True)
        return 1.0 * rng.multinomial(self._trials.astype(int), chances, (count, len(chances)))

    def _extremes(self) -> list[Any]:
        return [np.outer(self._trials, category) for category in np.eye(self._tail[0])]

    def _planes(self, y: Floats) -> Floats:
        return np.moveaxis(y, -1, 0)

    def _logpdf(self, natural: Floats, y: Floats) -> Floats:
        terms = self._planes(y) * log_softmax(natural[:-1], axis=0) - gammaln(self._planes(y) + 1)
        return gammaln(self._trials + 1) + terms.sum(axis=0)

    def _cdf(self, natural: Floats, y: Floats) -> Floats:
        return _binomial_cdf(*self._in_turn(natural, y))

    def _uniforms(self, natural: Floats, y: Floats, rng: np.random.Generator) -> Floats:
        laws = self._in_turn(natural, y)
        mass = np.exp(_binomial_logpdf(*laws))
        return np.clip(_binomial_cdf(*laws) - rng.random(mass.shape) * mass, 0, 1)

    def _in_turn(self, natural: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Each count but the last, with its trials and log odds given those before it."""
        weights = np.moveaxis(natural[:-1], 0, -1)
        later = np.logaddexp.accumulate(weights[..., :0:-1], axis=-1)[..., ::-1]
        left = self._trials[:, None] - y.cumsum(axis=-1) + y
        return y[..., :-1], left[..., :-1], weights[..., :-1] - later

    def _mean(self, natural: Floats) -> Floats:
        return np.moveaxis(self._trials * softmax(natural[:-1], axis=0), 0, -1)

    def _statistics(self, y: Floats) -> dict[str, Floats]:
        pairs = [self._pair_sums(plane, plane) for plane in self._planes(y)]
        sums = {f"sum[{k}]": plane.sum(axis=1) for k, plane in enumerate(self._planes(y))}
        return sums | {name: np.sum([own[name] for own in pairs], axis=0) for name in pairs[0]}


class Poisson(AutoModel):
    """y[i] given the rest is Poisson, with the log mean log(kappa[i]) + eta * sum(y[j] - kappa[j]),
    over neighbors j. A joint law exists only if eta is not positive (Besag, 1974)."""

    _estimand: ClassVar[type[Form] | None] = PoissonForm
    _dtype = np.intc
    _support = "whole numbers from 0"
    _limit = np.inf

    def __init__(self, graph: Graph | Mapping[str, Graph], kappa: Any = 1, eta: Any = 0) -> None:
        super().__init__(graph)
        self._rate = self._name("kappa", read_by_node(kappa, self.graph, "kappa", 0, _LARGEST))
        self._depend("eta", eta)
        self._heap = np.ones_like(self._rate)
        if self._limit < np.inf:
            return
        if self._dependence.max() > 0:
            raise ValueError(
                f"eta={eta} gives no joint law: the auto-Poisson model needs eta <= 0. For "
                "positive dependence, use WinsorizedPoisson, which has a limit on the counts."
            )
        highest = self._rule().base[0]
        rule = (
            f"That is its log mean when its neighbors are 0, and {_LARGEST:,} is the largest mean."
        )
        refuse_nodes(highest, highest > np.log(_LARGEST), self.graph, "The intercept", rule)

    def _rule(self) -> Rule:
        base = np.log(self._rate) - self._weights @ self._rate
        limit = np.full_like(base, min(self._limit, 2**31 - 1))
        return Rule("poisson", np.stack([base, limit, self._heap]), self._weights)

    def _is_valid(self, y: Floats) -> Bools:
        return _is_count(y, min(self._limit, 2**31 - 1))

    def _start(self, rng: np.random.Generator, count: int) -> Floats:
        return np.minimum(1.0 * rng.poisson(self._rate, (count, len(self._rate))), self._limit)

    def _extremes(self) -> list[Any]:
        if self._limit < np.inf:
            return [0, self._limit]
        return [0, np.ceil(np.exp(self._rule().base[0]))]  # the mean among zeros

    def _logpdf(self, natural: Floats, y: Floats) -> Floats:
        return y * natural[0] - np.exp(natural[0]) - gammaln(y + 1)

    def _cdf(self, natural: Floats, y: Floats) -> Floats:
        return pdtr(y, np.exp(natural[0]))

    def _mean(self, natural: Floats) -> Floats:
        return np.exp(natural[0])


class WinsorizedPoisson(Poisson):
    """Counts up to `limit`, which allows any eta (Kaiser and Cressie, 1997).

    Without dependence, y[i] is the lesser of `limit` and a Poisson count with the mean kappa[i].
    The neighbors multiply the chance of each value k by exp(k eta sum(y[j] - kappa[j])). Heaping
    the tail of each conditional Poisson law at the limit instead would give no joint law.
    """

    _estimand = WinsorizedForm

    def __init__(
        self, graph: Graph | Mapping[str, Graph], kappa: Any = 1, eta: Any = 0, *, limit: int
    ) -> None:
        self._limit = check_count(limit, "limit")
        if limit > _LARGEST:
            raise ValueError(f"limit can be at most {_LARGEST:,}, not {limit:,}.")
        self._support = f"whole numbers from 0 to its limit; pass numpy.minimum(y, {limit})"
        super().__init__(graph, kappa, eta)
        self._heap = hyp1f1(1, limit + 1, self._rate)  # P(count >= limit) / P(count = limit)
        rule = f"That is so far above limit={limit} that every count would be the limit."
        refuse_nodes(self._rate, ~(self._heap < 1e20), self.graph, "kappa", rule)

    def _log_weight(self, natural: Floats, y: Any) -> Floats:
        return y * natural[0] - gammaln(y + 1) + (y == self._limit) * np.log(self._heap)

    def _log_sum(self, natural: Floats, last: Any, power: int = 0) -> Floats:
        """log of the sum over k <= last of k^power times the weight of k."""
        total = np.full(natural.shape[1:], -np.inf)
        for k in range(power, int(np.max(last)) + 1):
            term = self._log_weight(natural, k) + (np.log(k) if power else 0)
            np.logaddexp(total, term, out=total, where=k <= last)
        return total

    def _logpdf(self, natural: Floats, y: Floats) -> Floats:
        return self._log_weight(natural, y) - self._log_sum(natural, self._limit)

    def _cdf(self, natural: Floats, y: Floats) -> Floats:
        return np.exp(self._log_sum(natural, y) - self._log_sum(natural, self._limit))

    def _mean(self, natural: Floats) -> Floats:
        return np.exp(self._log_sum(natural, self._limit, 1) - self._log_sum(natural, self._limit))
