"""Compile each kernel once for every instruction set. The metadata is in pyproject.toml.

GMRF_BUILDS, such as "baseline,avx2", limits the builds to those and the scalar one.
GMRF_SANITIZE=1 turns on bounds checks and the sanitizers, for `make sanitize`.
"""

import multiprocessing
import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

PLAIN = [
    "gmrf._simd._cpu",
    "gmrf.automodels._discrete",
    "gmrf.graph._coloring",
    "gmrf.sparse._frontal",
    "gmrf.sparse._supernodal",
    "gmrf.sparse._symbolic",
]
IN_LANES = [
    "gmrf.automodels._sweeps",
    "gmrf.diagnostics._mixing",
    "gmrf.fields._covariance",
    "gmrf.geostat._pairs",
    "gmrf.hier.samplers._engine",
    "gmrf.random._draw",
    "gmrf.sparse._factor",
    "gmrf.sparse._strips",
]

MSVC = sys.platform == "win32"
TUNING = ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv", "-fno-tree-vectorize"]
FLAGS = [] if MSVC else [*TUNING, "-fno-strict-aliasing", "-Wno-unused-function"]
BUILDS = {"scalar": (1, [])}  # name: (lanes, flags); gmrf/_simd picks among them
if not MSVC:
    BUILDS["baseline"] = (2, [])
    if sysconfig.get_platform().endswith("x86_64"):
        BUILDS["avx2"] = (4, ["-mavx2", "-mfma"])
        BUILDS["avx512"] = (8, ["-mavx2", "-mfma", "-mavx512f", "-mavx512dq"])
if chosen := os.environ.get("GMRF_BUILDS", "").replace(",", " ").split():
    if unknown := [build for build in chosen if build not in BUILDS]:
        sys.exit(f"GMRF_BUILDS names {unknown[0]!r}, but the builds here are {', '.join(BUILDS)}.")
    BUILDS = {build: BUILDS[build] for build in BUILDS if build in ("scalar", *chosen)}

SANITIZE = os.environ.get("GMRF_SANITIZE") == "1"
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow"] if SANITIZE else []
if SANITIZE:
    FLAGS += [*SANITIZERS, "-fno-sanitize-recover=all", "-fno-omit-frame-pointer", "-O1", "-g1"]


def source(module):
    return module.replace(".", "/") + ".pyx"


def in_lanes(module, build):
    """The scalar build is the module itself. Another is a one-line file that includes it."""
    name, path = module, source(module)
    if build != "scalar":
        name = f"{module}_{build}"
        stub = Path("build", "stubs", name.rpartition(".")[2] + ".pyx")
        if not stub.exists():
            stub.parent.mkdir(parents=True, exist_ok=True)
            stub.write_text(f'include "{path}"\n')
        path = stub.as_posix()
    lanes, flags = BUILDS[build]
    return Extension(
        name,
        [path],
        include_dirs=["gmrf/_simd"],
        depends=["gmrf/_simd/lanes.h", "gmrf/_simd/sites.h"],
        define_macros=[("GMRF_LANES", str(lanes))],
        extra_compile_args=FLAGS + flags,
        extra_link_args=SANITIZERS,
    )


def plain(module):
    return Extension(module, [source(module)], extra_compile_args=FLAGS, extra_link_args=SANITIZERS)


extensions = [in_lanes(module, build) for module in IN_LANES for build in BUILDS]
extensions += [plain(module) for module in PLAIN]
if not {"egg_info", "dist_info", "sdist"} & set(sys.argv):  # those need no C
    extensions = cythonize(
        extensions,
        build_dir="build/sanitize/cython" if SANITIZE else "build/cython",
        include_path=["."],
        # Workers that are not forked would run this file again.
        nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "wraparound": False,
            "initializedcheck": SANITIZE,
            "show_performance_hints": not SANITIZE,  # each bounds check draws one
            "cdivision": True,
            "auto_pickle": False,
        },
    )
setup(ext_modules=extensions, options={"build_ext": {"parallel": os.cpu_count()}})
