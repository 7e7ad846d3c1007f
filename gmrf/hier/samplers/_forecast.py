"""Telling the user what a long run will cost, before it starts."""

import math
from dataclasses import dataclass

import joblib

from gmrf._run_options import RunOptions
from gmrf._tasks import Tasks
from gmrf.hier.posterior._posterior import Posterior

_LONG_SECONDS = 10
_SURPRISE = 1.5
_CHECKPOINT_SECONDS = 600
_TARGET_GROWTH = 2.2  # of a run to target_ess, from its first draws, as a rule
_USUAL_TARGET_DRAWS = 1400  # over all chains, for a target_ess of 400


@dataclass(frozen=True)
class Forecast:
    """In seconds on one core. They come from counts of multiplications, and no draw depends on
    them."""

    warm_up: float
    each_draw: float  # of every chain, without thinning
    threads: int  # that the draws can use


def announce(
    forecast: Forecast,
    posterior: Posterior,
    options: RunOptions,
    tasks: Tasks,
    said: float | None = None,
) -> float:
    """Return the seconds. After warm-up, it speaks again only if they are far more than it
    `said`."""
    draws = options.draws
    if options.planned_draws and options.planned_draws < draws:
        draws = min(math.ceil(_TARGET_GROWTH * options.planned_draws), draws)
    sampling = forecast.each_draw * options.thin * max(draws - options.done, 0)
    threads = min(tasks.threads, forecast.threads)
    seconds = forecast.warm_up + sampling / threads
    if seconds < max(_LONG_SECONDS, _SURPRISE * (said or 0)):
        return seconds
    ways = []
    if draws == options.draws and options.chains * draws > 1.5 * _USUAL_TARGET_DRAWS:
        ways.append("pass target_ess=400, which stops once the draws suffice")
    if threads < min(joblib.cpu_count(), forecast.threads):
        ways.append("raise n_jobs")
    elif 2 * threads <= tasks.threads and sampling / threads > forecast.warm_up:
        ways.append(f"take chains={2 * options.chains} with half the draws, to use more cores")
    ways.append(_smaller_model(posterior))
    subject = "This fit should" if said is None else "These chains mix slowly, so the rest should"
    message = f"{subject} take roughly {_in_words(seconds)}. To shorten it, "
    message += "; or ".join(ways) + "."
    if seconds > _CHECKPOINT_SECONDS:
        message += " With checkpoint=, a run that is stopped can go on later."
    tasks.say(message)
    return seconds


def _smaller_model(posterior: Posterior) -> str:
    rows = posterior.row_count
    block = max(posterior.blocks.values(), key=lambda b: b.support.size, default=None)
    if block is None or rows > 20 * block.support.size:
        return f"pool those of the {rows:,} rows that are alike"
    size = f"{len(block.term.nodes):,} nodes"
    if block.term.groups:
        copies = math.prod(map(len, block.term.groups))
        return f"give {block.name} fewer than its {copies:,} groups or its {size}"
    return f"give {block.name} fewer than its {size}"


def _in_words(seconds: float) -> str:
    """To one digit."""
    units = [("hours", 3600), ("minutes", 60), ("seconds", 1)]
    unit, length = next(pair for pair in units if seconds >= 1.5 * pair[1])
    return f"{float(f'{seconds / length:.1g}'):,.0f} {unit}"
