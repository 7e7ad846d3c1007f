"""Reading a million rows, beside formulaic's matrix of the fixed effects alone."""

import formulaic
import numpy as np
import pandas as pd
from turns import median_seconds

import gmrf
from gmrf.hier.posterior._right_sides import RightSide, read_predictors

FIXED = "x + I(age**2) + log(w) + C(sex) * k"
FORMULA = f"y ~ {FIXED} + iid(site) + rw2(age) + icar(id, graph=g) + offset(log(E))"


def table(n=10**6):
    rng = np.random.default_rng(1)
    columns = {name: 1 + rng.random(n) for name in ("x", "w", "E")}
    columns |= {"age": rng.integers(90, size=n), "sex": rng.integers(2, size=n)}
    columns |= {"id": rng.integers(900, size=n), "y": rng.poisson(2, n)}
    columns["k"] = rng.choice(list("abcde"), n)
    columns["site"] = np.char.add("site ", rng.integers(5000, size=n).astype(str))
    return pd.DataFrame(columns)


def test_a_million_rows(benchmark, record):
    rows, scope = table(), {"g": gmrf.Graph.lattice(30, 30)}
    calls = {
        "gmrf": lambda: read_predictors([RightSide(FORMULA, rows, scope, zero_exposure=True)]),
        "formulaic": lambda: formulaic.model_matrix(FIXED, rows, output="sparse"),
    }
    record("Reading: CPU seconds", "A million rows", median_seconds(benchmark, calls))
