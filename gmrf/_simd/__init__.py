"""Choice among the builds of a kernel, which differ in instruction set and lane count."""

import importlib
import importlib.util
import os
from typing import Any

from gmrf._simd import _cpu

LANES = {"scalar": 1, "baseline": 2, "avx2": 4, "avx512": 8}


def _usable(build: str) -> bool:
    if build == "scalar":
        return True
    compiled = importlib.util.find_spec(f"gmrf.sparse._factor_{build}") is not None
    return compiled and _cpu.supports(build)


AVAILABLE = tuple(build for build in LANES if _usable(build))


def choose_build(tasks: int) -> str:
    """The narrowest build that holds `tasks` lanes, else the widest; `GMRF_ISA` overrides."""
    forced = os.environ.get("GMRF_ISA")
    if forced:
        if forced not in AVAILABLE:
            raise ValueError(
                f"GMRF_ISA={forced!r} cannot run here. Unset it, or choose from {AVAILABLE}."
            )
        return forced
    return next((build for build in AVAILABLE if LANES[build] >= tasks), AVAILABLE[-1])


def load(kernel: str, build: str) -> Any:
    """One build of the compiled module `kernel`. All builds share its stub file."""
    return importlib.import_module(kernel if build == "scalar" else f"{kernel}_{build}")


def load_widest(kernel: str) -> Any:
    """For a kernel that has work for any number of lanes."""
    return load(kernel, choose_build(max(LANES.values())))
