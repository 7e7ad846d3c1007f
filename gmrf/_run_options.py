"""The lengths and the random numbers of a run of Markov chains."""

from dataclasses import dataclass

import numpy as np

from gmrf._checks import check_count
from gmrf._memory import check_room


@dataclass(frozen=True)
class RunOptions:
    """`draws` and `warmup` are for each chain. Without `warmup`, the sampler decides."""

    rng: np.random.Generator
    chains: int = 1
    draws: int = 1
    warmup: int | None = None
    thin: int = 1
    planned_draws: int | None = None  # those that warm-up is proportioned to, if not `draws`
    done: int = 0  # draws that a checkpoint holds already

    def __post_init__(self) -> None:
        for name, least in [("chains", 1), ("draws", 1), ("warmup", 0), ("thin", 1)]:
            if (value := getattr(self, name)) is not None or name != "warmup":
                object.__setattr__(self, name, check_count(value, name, least))

    @property
    def sweeps(self) -> int:
        """Of each chain in all, if a draw takes one for each `thin`."""
        return (self.warmup or 0) + self.draws * self.thin

    def check_memory(self, values_per_draw: int) -> None:
        what = f"{self.chains:,} chains of {self.draws:,} draws of {values_per_draw:,} values"
        check_room(8 * self.chains * self.draws * values_per_draw, what, "Lower draws or chains.")
