"""A posterior as rows that are Gaussian given their auxiliary variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gmrf._matrices import empty
from gmrf._types import Floats, Ints, Sparse
from gmrf.hier._hyperparameters import Precision
from gmrf.hier._parameters import Parameter
from gmrf.hier._posterior import Posterior
from gmrf.hier.likelihoods._observations import KernelRows
from gmrf.sparse._pieces import Pieces


@dataclass(frozen=True)
class SourcePlan(KernelRows):
    """A run of rows from `start` on, for the class `kind` of _sources.pxi."""

    kind: str
    start: int
    parameters: range
    predictors: int = 1

    @property
    def rows(self) -> Ints:
        return np.arange(self.start, self.start + len(self.y))


@dataclass(frozen=True)
class Part:
    """The fixed effects or a term, in one linear predictor.

    Its prior precision is the sum of `pieces`, weighted by the setting at `coefficients`. A
    term with heavy tails has its `increments` as further rows.
    """

    name: str
    predictor: int
    coordinates: range
    parameters: Sequence[Parameter]
    pieces: Pieces
    coefficients: range
    constraints: Sparse
    pins: Ints
    increments: SourcePlan | None = None


class System:
    """The rows are the data, then the increments. The kernels' field is x - origin.

    A setting holds 1, each parameter's state (see Parameter), the family's values if those
    differ, the terms' coefficients, and the weights of the columns of `offsets`.
    """

    def __init__(self, posterior: Posterior, source: str) -> None:
        self.posterior, data = posterior, posterior.data
        self.at = {p.name: 1 + k for k, p in enumerate(posterior.parameters)}
        self.offsets_at = 1 + len(self.at)
        count, kernel = len(posterior.likelihood.suffixes), posterior.likelihood.kernel or ""
        self.noise = posterior.declared["noise"][1]
        each, own = len(data.y) // count, self._places(self.noise)
        self._values_at = range(0)
        if not all(p.positive for p in self.noise):  # a state is then no value
            self._values_at = own = range(self.offsets_at, self.offsets_at + len(own))
            self.offsets_at = own.stop
        callback, runs = (
            posterior.likelihood.callback,
            [data[k * each :][:each] for k in range(count)],
        )
        self.data = [
            SourcePlan(kernel, r.low, r.high, r.size, callback, source, k * each, own, count)
            for k, r in enumerate(runs)
        ]
        A = posterior.design()
        self.origin = posterior.origin(A)
        self.pull = posterior.pull(self.origin)
        self._rows, self._scale_at = [A], [np.full(len(data.y), 0 if kernel else own.start)]
        self.parts = [self._fixed(k, count) for k in range(count)]
        for k, name in enumerate(posterior.terms):
            self.parts.append(self._term(name, k * count // len(posterior.terms)))
        self.design = sp.vstack(self._rows, format="csr")
        self.design.eliminate_zeros()
        self.scale_at = np.concatenate(self._scale_at).astype(np.intc)
        self.offsets = posterior.offsets(A @ self.origin)
        # The origin has no increments.
        self.offsets.resize(self.design.shape[0], self.offsets.shape[1])
        self.sources = self.data + [part.increments for part in self.parts if part.increments]

    def setting(self, theta: Floats) -> Floats:
        """At theta, of shape (sampled, lanes)."""
        out = np.ones((self.offsets_at + self.offsets.shape[1], theta.shape[1]))
        coordinates = iter(theta)
        for p in self.posterior.parameters:
            out[self.at[p.name]] = p.known if p.known is not None else p.state(next(coordinates))
        self._complete(out, self.posterior.parameters)
        return out

    def values(self, states: Floats) -> dict[str, Floats]:
        """Each parameter's values, from states of shape (..., parameter)."""
        parameters = enumerate(self.posterior.parameters)
        return {p.name: p.value(states[..., k]).copy() for k, p in parameters}

    def moves(
        self, parameters: Sequence[Parameter]
    ) -> tuple[Floats, Callable[[Floats, Floats], Floats] | None]:
        """The arguments of the kernels' Proposer."""
        rows, forms = [], [self.closed_form(p) for p in parameters]
        for p, form in zip(parameters, forms, strict=True):
            part = self.owner(p)
            scaled = part.coefficients if part and self.is_precision(p) else range(0)
            rows.append(
                [self.at[p.name], p.positive, scaled.start, scaled.stop, *(form or [0] * 8)]
            )

        def complete(current: Floats, proposed: Floats) -> Floats:
            both = np.concatenate([current, proposed], axis=1)
            before, after = np.split(self._complete(both, parameters), 2)
            proposed[:] = both[:, len(after) :]
            return (after - before)[None]

        return np.array(rows, float), None if all(forms) else complete

    def closed_form(self, parameter: Parameter) -> list[float] | None:
        """The last eight fields of a Move, where they describe it."""
        form, part = parameter.closed_form(), self.owner(parameter)
        if part and not (part.increments or self.is_precision(parameter)):
            return None  # it changes the coefficients in its own way
        if self._values_at and parameter in self.noise:
            return None
        if form and self.is_precision(parameter):
            terms, rows = self.posterior.terms, len(self.posterior.data.y)
            form[3] += (terms[part.name].structure.rank if part else rows) / 2
        return form

    def owner(self, parameter: Parameter) -> Part | None:
        return next((part for part in self.parts if parameter in part.parameters), None)

    def is_precision(self, parameter: Parameter) -> bool:
        pairs = (zip(*both, strict=True) for both in self.posterior.declared.values())
        return any(isinstance(h, Precision) and p is parameter for own in pairs for h, p in own)

    def _complete(self, setting: Floats, changed: Sequence[Parameter]) -> Floats:
        """Fill in what follows from these parameters' states, and return the terms of the log
        density that depend on them and not on x."""
        posterior, total = self.posterior, np.zeros(setting.shape[1])
        for p in changed:
            state = setting[self.at[p.name]]
            total += p.log_density(state)
            if p in posterior.fixed.parameters:
                setting[self.offsets_at + 1 + posterior.fixed.parameters.index(p)] = p.value(state)
            elif self._values_at and p in self.noise:
                setting[self._values_at[self.noise.index(p)]] = p.value(state)
            elif p in self.noise[:1] and not posterior.likelihood.kernel:
                total += len(posterior.data.y) / 2 * np.log(state)
        for part in self.parts:
            if part.name in posterior.terms and any(p in changed for p in part.parameters):
                values = [p.value(setting[self.at[p.name]]) for p in part.parameters]
                own = slice(part.coefficients.start, part.coefficients.stop)
                setting[own], logdet = posterior.terms[part.name].coefficients(values)
                total += logdet / 2
        return total

    def _places(self, parameters: Sequence[Parameter]) -> range:
        first = self.at[parameters[0].name] if parameters else 0
        return range(first, first + len(parameters))

    def _fixed(self, predictor: int, count: int) -> Part:
        fixed = self.posterior.fixed
        first, last = (k * len(fixed.names) // count for k in (predictor, predictor + 1))
        own = range(fixed.latent[:first].sum(), fixed.latent[:last].sum())
        parameters = [p for p in fixed.parameters if p.name in fixed.names[first:last]]
        precision = sp.csr_array(fixed.precision[np.ix_(own, own)])
        name = "fixed" + self.posterior.likelihood.suffixes[predictor]
        return Part(
            name,
            predictor,
            own,
            parameters,
            Pieces.of([precision]),
            range(1),
            empty(0, len(own)),
            np.arange(0),
        )

    def _term(self, name: str, predictor: int) -> Part:
        posterior = self.posterior
        term, block, parameters = (
            posterior.terms[name],
            posterior.blocks[name],
            posterior.declared[name][1],
        )
        pieces, increments = term.pieces(), None
        coefficients = range(self.offsets_at, self.offsets_at + pieces.count)
        self.offsets_at = coefficients.stop
        if term.increments is not None:
            count, own = term.increments.shape[0], self._places(parameters)
            start = sum(rows.shape[0] for rows in self._rows)
            zeros, ones = np.zeros(count), np.ones(count)
            increments = SourcePlan("", zeros, zeros, ones, None, "StudentNoise", start, own)
            self._rows.append(posterior.widen(term.increments, block.start))
            self._scale_at.append(np.full(count, own.start))
        constraints, pins = term.structure.constraints, term.structure.pins
        own = range(block.start, block.stop)
        return Part(
            name, predictor, own, parameters, pieces, coefficients, constraints, pins, increments
        )
