"""R-INLA, where `Rscript` has it, on the models of thirteen.py."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logit
from thirteen import FOLDER

_ONE_THREAD = dict.fromkeys(["OMP_THREAD_LIMIT", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_HYPERPARAMETERS = {  # by R-INLA's name: ours, and the map to its internal scale
    "log precision": ("precision", np.log),
    "logit phi": ("mixing", logit),
    "log(range)": ("range", np.log),
    "log(stdev)": ("sd", np.log),
    "group rho_intern": ("group_correlation", lambda rho: 2 * np.arctanh(rho)),
}


@cache
def version():
    """None if it is not installed."""
    if not shutil.which("Rscript"):
        return None
    code = "suppressMessages(library(INLA)); cat(format(packageVersion('INLA')))"
    run = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True)
    return None if run.returncode else run.stdout.strip()


def fit(name, scratch):
    """The CPU seconds, and the posterior means by R-INLA's names."""
    out = scratch / "inla.csv"
    command = ["Rscript", Path(__file__).with_suffix(".R"), FOLDER, name, out]
    subprocess.run(command, env=os.environ | _ONE_THREAD, check=True)
    values = pd.read_csv(out, index_col="name")["value"]
    return values["seconds"], values.drop("seconds")


def errors(means, posteriors):
    """The gap from each of its means to that of our pooled draws, in their sds."""
    gaps = {}
    for name, mean in means.items():
        draws = np.concatenate([_draws_of(name, posterior) for posterior in posteriors])
        gaps[name] = abs(mean - draws.mean()) / draws.std()
    return pd.Series(gaps)


def _draws_of(name, posterior):
    kind, _, term = name.partition(" for ")
    if not term:
        return posterior[name.strip("()")].to_numpy()
    parameter, transform = _HYPERPARAMETERS[kind.lower()]
    term = "noise" if term == "the Gaussian observations" else term
    return transform(posterior[f"{term}.{parameter}"].to_numpy())
