"""Large models, most of them simulated maps. As a script: one fit in a new process, as JSON."""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from memory import peak_gigabytes
from scipy.spatial import Delaunay

import gmrf

INTERACTIONS = {
    "I": "iid(id, group=year, over='iid', name='change')",
    "II": "iid(id, group=year, over='rw1', name='change')",
    "III": "icar(id, graph=g, group=year, over='iid', name='change')",
    "IV": "icar(id, graph=g, group=year, over='rw1', name='change')",
}


def areas(n, rng):
    """The neighbors of random cells, about six each, and a risk surface with area noise."""
    points = rng.random((n, 2))
    corners = Delaunay(points).simplices
    edges = np.vstack([corners[:, [0, 1]], corners[:, [1, 2]], corners[:, [0, 2]]])
    g = gmrf.Graph.from_edges(np.unique(np.sort(edges), axis=0), nodes=range(n))
    smooth = gmrf.fields.icar(g, scale=True)
    return g, smooth, 0.25 * smooth.sample(1, rng=rng)[0] + 0.1 * rng.standard_normal(n)


def disease_map(n, rng, rows=None):
    """About 25 cases a row, as on the German map."""
    g, _, effect = areas(n, rng)
    table = pd.DataFrame({"id": np.arange(rows or n) % n})
    table["E"], table["x"] = rng.gamma(2, 12, len(table)), rng.standard_normal(len(table))
    table["y"] = rng.poisson(table["E"] * np.exp(effect[table["id"]] + 0.1 * table["x"]))
    return "y ~ x + bym2(id, graph=g) + offset(log(E))", table, g


def space_time(n, years, kind, rng):
    g, smooth, effect = areas(n, rng)
    change = smooth.sample(years, rng=rng) if "icar" in INTERACTIONS[kind] else None
    change = 0.1 * (rng.standard_normal((years, n)) if change is None else change)
    if "rw1" in INTERACTIONS[kind]:
        change = 0.5 * change.cumsum(axis=0)
    trend = 0.05 * rng.standard_normal(years).cumsum()
    table = pd.MultiIndex.from_product([range(years), range(n)], names=["year", "id"])
    table = table.to_frame(index=False).assign(E=np.tile(rng.gamma(2, 12, n), years))
    table["y"] = rng.poisson(table["E"] * np.exp(effect + trend[:, None] + change).ravel())
    formula = f"y ~ bym2(id, graph=g) + rw1(year) + {INTERACTIONS[kind]} + offset(log(E))"
    return formula, table, g


def diseases(count, rng):
    """Each has a bym2 term of its own, on one map of 200 areas."""
    g, smooth, _ = areas(200, rng)
    effects = 0.25 * smooth.sample(count, rng=rng) + 0.1 * rng.standard_normal((count, 200))
    table = pd.MultiIndex.from_product([range(count), range(200)], names=["disease", "id"])
    table = table.to_frame(index=False).assign(y=rng.poisson(25 * np.exp(effects.ravel())))
    table = table.assign(**{f"is{j}": 1.0 * (table["disease"] == j) for j in range(count)})
    terms = " + ".join(f"bym2(id, graph=g, by=is{j}, name='s{j}')" for j in range(count))
    return f"y ~ {'C(disease) + ' if count > 1 else ''}{terms}", table, g


def cod(rng):
    """Presence in trawls, with a lasting field and one for each year, on the default mesh."""
    table = pd.read_csv(Path(os.environ["GMRF_DATA"], "pcod.csv"))
    fields = "spde(X, Y, name='lasting') + spde(X, Y, replicate=year, name='yearly')"
    return f"present ~ 0 + C(year) + {fields}", table, None


def measure(formula, table, g, **options):
    """The worst diagnostics are over the scalars and every node."""
    cpu, wall = time.process_time(), time.perf_counter()
    fit = gmrf.fit(formula, table, **{"family": "poisson", "rng": 1, "progress": False} | options)
    found = {"wall s": time.perf_counter() - wall, "cpu s": time.process_time() - cpu}
    found |= {"GB": peak_gigabytes(), "draws": fit.posterior.sizes["draw"]}
    fields = [name for name, draws in fit.posterior.items() if draws.ndim > 2]
    summary = pd.concat([fit.summary(), *map(fit.summary, fields)])
    found |= {"ESS": summary["ess_bulk"].min(), "R-hat": summary["r_hat"].max()}
    return found | {"warned": int("Warnings" in str(fit))}, fit


if __name__ == "__main__":
    name, arguments, options = sys.argv[1], *map(json.loads, sys.argv[2:])
    model = globals()[name](**arguments, rng=np.random.default_rng(1))
    found, fit = measure(*model, **options)
    print(fit.posterior.attrs, fit.summary(), sep="\n", file=sys.stderr)
    print(json.dumps(found))
