"""A model, read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gmrf._checks import check_choice, listing
from gmrf._types import Bools
from gmrf.hier.posterior._assembly import assemble
from gmrf.hier.posterior._defaults import DefaultPriors
from gmrf.hier.posterior._observed import ObservedRows
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.posterior._predictor import NamedTerm
from gmrf.hier.posterior._propriety import check_propriety
from gmrf.hier.posterior._response import BoundResponse


@dataclass(frozen=True, eq=False)
class Spec:
    responses: tuple[BoundResponse, ...]
    priors: Mapping[str, Any]  # as the user gave them
    posterior: Posterior
    warnings: tuple[str, ...]
    seconds: float  # that it took to build

    @property
    def response(self) -> BoundResponse:
        """For the work that takes no more than one."""
        (only,) = self.responses
        return only

    def response_named(self, name: Any) -> BoundResponse:
        """A sole one needs no name."""
        named = {response.name: response for response in self.responses}
        if name is None and len(named) == 1:
            return self.response
        if "" in named:
            raise ValueError("This model has one formula, so leave out response=.")
        if name is None:
            raise ValueError(f"This model has several responses. Pass response=: {listing(named)}.")
        return named[check_choice(name, "response", named)]

    def chosen(self, name: Any) -> tuple[BoundResponse, ...]:
        """The one that is named, or else all."""
        return self.responses if name is None else (self.response_named(name),)

    @cached_property
    def terms(self) -> dict[str, NamedTerm]:
        predictors = [predictor for response in self.responses for predictor in response.every]
        return {effect.term.name: effect.term for p in predictors for effect in p.effects}

    def observed(self, response: BoundResponse) -> ObservedRows:
        return self.posterior.responses[self.responses.index(response)]

    def hiding(self, rows: Mapping[str, Bools]) -> Self:
        """As if these rows of these responses were missing, but with the same priors."""
        hidden = [rows.get(r.name, np.zeros(len(r.table), bool)) for r in self.responses]
        pairs = list(zip(self.responses, hidden, strict=True))
        posterior = self.posterior.given(*(~own[r.observations.informative] for r, own in pairs))
        responses = tuple(r.hiding(own) if r.name in rows else r for r, own in pairs)
        warnings = tuple(check_propriety(posterior))
        return replace(self, responses=responses, posterior=posterior, warnings=warnings)

    def under(self, defaults: DefaultPriors) -> Self:
        """With these default priors."""
        whole = tuple(replace(response, hidden=None) for response in self.responses)
        spec = replace(self, responses=whole, posterior=assemble(whole, self.priors, defaults))
        hidden = {r.name: r.hidden for r in self.responses if r.hidden is not None}
        return spec.hiding(hidden) if hidden else spec
