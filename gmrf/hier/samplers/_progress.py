"""How far a run has come."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from threading import Event
from typing import Protocol, TypeVar

import numpy as np

from gmrf._types import Floats
from gmrf.hier.samplers._store import Shape
from gmrf.hier.samplers._tuned import Position, Stretch
from gmrf.mcmc._draws import Draws

Result = TypeVar("Result")


@dataclass(frozen=True)
class Progress:
    """`done` of the `planned` draws in each chain. Rates are means over those."""

    planned: int
    done: int = 0
    positions: list[Position] = field(default_factory=list)
    acceptance: dict[str, float] = field(default_factory=dict)
    imprecise: float = 0
    info: dict[str, str | float] = field(default_factory=dict)

    def after(self, count: int, stretches: Sequence[Stretch]) -> "Progress":
        def mean(old: float, new: list[float]) -> float:
            return old + (float(np.mean(new)) - old) * count / (self.done + count)

        rates = {
            name: mean(self.acceptance.get(name, rate), [s.acceptance[name] for s in stretches])
            for name, rate in stretches[0].acceptance.items()
        }
        imprecise = mean(self.imprecise, [s.imprecise for s in stretches])
        positions = [s.position for s in stretches]
        return Progress(self.planned, self.done + count, positions, rates, imprecise, self.info)


class Keeper(Protocol):
    """What keeps a run on disk: see saving/_checkpoint.py."""

    progress: Progress | None  # as it was found

    def stream(self) -> np.random.Generator:
        """The generator of the warm-up."""

    def recognizes(self, starts: list[Position]) -> bool:
        """Whether the warm-up ended as it did before. If not, the next stream is a new one."""

    def make_room(self, shape: Shape) -> Floats:
        """With the draws so far."""

    def keep(self, progress: Progress) -> None: ...


@dataclass(frozen=True)
class Goal:
    """What a user may ask of a run beyond its options.

    With `shortfall`, it starts with `first` draws, and goes on while that gives a factor over 1, up
    to the run's `draws`. With `salvage`, Ctrl-C ends it early.
    """

    keeper: Keeper | None = None
    shortfall: Callable[[Draws], float] | None = None
    first: int | None = None
    salvage: bool = False
    interrupted: Event = field(default_factory=Event)  # set by `finish`; copies share it

    def finish(self, step: Callable[[], Result]) -> Result:
        """A last step, once the draws exist. One Ctrl-C does not lose them: it is taken again."""
        try:
            return step()
        except KeyboardInterrupt:
            if not self.salvage:
                raise
        self.interrupted.set()
        return step()
