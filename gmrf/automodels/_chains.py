"""Running groups of chains under any scheme, and keeping their fields or statistics of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gmrf._types import Bools, Floats, Ints
from gmrf.mcmc._run import Run, can_be_sent
from gmrf.random._seeding import split

if TYPE_CHECKING:
    from gmrf.automodels._model import AutoModel

# From fields with a first axis of draws, and a generator of their group's own, to one row a draw.
Reduce = Callable[[NDArray[Any], np.random.Generator], Any]

_BATCH = 2**19  # values that are reduced at a time
_WORK = 2**25  # site updates between reports to the progress bar


@dataclass(frozen=True)
class Request:
    """`given` has the values of the `held` nodes. It and `start`, one field or one for each chain,
    are in the model's inner coding. `colors` has each node's conclique."""

    model: "AutoModel"
    run: Run
    colors: Ints
    held: Bools
    given: Floats
    start: Floats | None


class Chains(Protocol):
    def sweep(self, count: int) -> None: ...

    def record(self, out: NDArray[Any], thin: int) -> None:
        """Fill (chain, draw, value), in the inner coding, with `thin` sweeps before each draw."""


class Scheme(ABC):
    """A way to sample one request. A group holds up to `width` chains."""

    width = 1
    is_exact = False  # whether each draw is independent of the start

    @abstractmethod
    def start(self, fields: Floats, rng: np.random.Generator) -> Chains:
        """A group, from one field for each of its chains."""


MakeScheme = Callable[[Request], Scheme]


def simulate(
    request: Request, make: MakeScheme, reduce: Reduce | None, spread: bool
) -> NDArray[Any]:
    """The fields, or what `reduce` makes of them, with shape (chain, draw, ...). With `spread`,
    the groups may go to other processes."""
    model, run, scheme = request.model, request.run, make(request)
    size, groups = math.prod(model._shape), math.ceil(run.chains / scheme.width)
    if reduce is None:
        run.check_memory(size * np.dtype(model._dtype).itemsize // 8)
    kept = np.empty((run.chains, run.draws, 0 if reduce else size), model._dtype)
    spans = [slice(g * scheme.width, (g + 1) * scheme.width) for g in range(groups)]
    tasks = list(zip(spans, split(run.rng, groups), strict=True))
    parts = {name: value for name, value in vars(request).items() if name != "run"}
    with run:
        run.expect(groups * (sweeps := (run.warmup or 0) + run.draws * run.thin))
        if spread and groups > 1 and run.spreads and can_be_sent(parts, reduce):
            alone = partial(_elsewhere, parts, run.serial(), make, reduce)
            results = run.spread(alone, tasks, sweeps)
            if reduce is None:
                np.concatenate(results, out=kept)
        else:
            results = run.map(lambda t: _advance(request, scheme, reduce, *t, kept[t[0]]), tasks)
    return np.concatenate(results) if reduce else kept.reshape(run.chains, run.draws, *model._shape)


def _advance(
    request: Request,
    scheme: Scheme,
    reduce: Reduce | None,
    own: slice,
    rng: np.random.Generator,
    kept: NDArray[Any],
) -> NDArray[Any]:
    """One group, of the chains `own`. Without `reduce`, it fills `kept` and returns that."""
    model, run, shape = request.model, request.run, request.model._shape
    size, burn, count = math.prod(shape), run.warmup or 0, len(kept)
    if request.start is None:
        fields = model._start(rng, count)
    else:
        fields = np.broadcast_to(request.start, (run.chains, *shape))[own].copy()
    fields[:, request.held] = request.given[request.held]
    chains, sweeps = scheme.start(fields, rng), max(_WORK // (size * count), 1)
    for done in range(0, burn, sweeps):
        chains.sweep(min(sweeps, burn - done))
        run.report(min(sweeps, burn - done))
    step = max(min(sweeps // run.thin, _BATCH // (size * count) if reduce else run.draws), 1)
    buffer, rows = np.empty(count * step * size if reduce else 0, model._dtype), []
    for done in range(0, run.draws, step):
        draws = min(step, run.draws - done)
        out = kept[:, done : done + draws]
        if reduce:
            out = buffer[: count * draws * size].reshape(count, draws, size)
        chains.record(out, run.thin)
        model._restore(out)
        if reduce:
            result = _one_row_each(reduce(out.reshape(-1, *shape), rng), count * draws)
            rows.append(result.reshape(count, draws, *result.shape[1:]))
        run.report(draws * run.thin)
        run.check()
    return np.concatenate(rows, axis=1) if reduce else kept


def _elsewhere(
    parts: dict[str, Any],
    make_run: Callable[[], Run],
    make: MakeScheme,
    reduce: Reduce | None,
    task: tuple[slice, np.random.Generator],
    worker: Run,
) -> NDArray[Any]:
    """A scheme holds compiled code and a run, so another process makes its own."""
    request = Request(**parts, run=(run := make_run()))
    run.watch(worker.check)
    size = 0 if reduce else math.prod(request.model._shape)
    kept = np.empty((len(range(run.chains)[task[0]]), run.draws, size), request.model._dtype)
    return _advance(request, make(request), reduce, *task, kept)


def _one_row_each(result: Any, count: int) -> NDArray[Any]:
    rows = np.array(result)  # a copy, since the fields' buffer is used again
    if rows.shape[:1] != (count,):
        raise ValueError(
            f"statistic was given {count} field(s), one a row, and returned the shape "
            f"{rows.shape}. It must return one row for each, as in lambda y: y.mean(axis=1)."
        )
    return rows
