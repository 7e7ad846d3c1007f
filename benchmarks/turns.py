"""Timing calls side by side."""

import time

import numpy as np


def median_seconds(benchmark, calls):
    """Of the CPU, for calls that take turns."""
    seconds = {name: [] for name in calls}

    def take_turns():
        for name, call in calls.items():
            started = time.process_time()
            call()
            seconds[name].append(time.process_time() - started)

    benchmark.pedantic(take_turns, rounds=7)
    return {name: float(np.median(times)) for name, times in seconds.items()}
