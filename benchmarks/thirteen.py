"""Thirteen models that R-INLA also fits. inla_peer.R has them under the same names and priors."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pytest

import gmrf
from gmrf.priors import PC, Gamma, Normal, Uniform

FOLDER = Path(os.environ.get("GMRF_DATA", ""), "thirteen")


@dataclass(frozen=True)
class Case:
    """`table`, `graph` and `mesh` are the stems of files. The formula calls a graph or mesh g."""

    title: str
    table: str
    formula: str
    family: str
    priors: dict
    graph: str | None = None
    mesh: str | None = None
    arguments: dict = field(default_factory=dict)
    rounds: int = 3

    def load(self):
        """As models.load."""
        g = None
        if self.graph:
            edges = _read(f"{self.graph}_graph").to_numpy()
            g = gmrf.Graph.from_edges(edges, nodes=range(1, edges.max() + 1))
        if self.mesh:
            vertices, triangles = _read(f"{self.mesh}_v"), _read(f"{self.mesh}_t")
            g = gmrf.Mesh(vertices.to_numpy(), triangles.to_numpy() - 1)
        arguments = {"family": self.family, "priors": self.priors, **self.arguments}
        return self.formula, _read(self.table), g, arguments


def _read(stem):
    for path in FOLDER / f"{stem}.csv", FOLDER / f"{stem}.csv.gz":
        if path.exists():
            return pd.read_csv(path)
    pytest.skip(f"needs thirteen/{stem}.csv in the folder GMRF_DATA; see docs/development.md")


_FIXED = {"fixed": Normal(0, 1000**0.5)}
_UNIT_SD = PC(1, 0.01)
_FLAT_FEATURES = (
    "good_location + best_location + no_hot_water + no_central_heating + no_tiled_bath + "
    "special_bath + upscale_kitchen + rooms2 + rooms3 + rooms4 + rooms5 + rooms6"
)


def _disease_map(title, table, graph, more="", priors=None, rounds=3):
    formula = f"y ~ bym2(id, graph=g, name='area') + offset(log(E)){more}"
    priors = _FIXED | {"area.sd": _UNIT_SD, "area.mixing": PC(0.5, 2 / 3)} | (priors or {})
    return Case(title, table, formula, "poisson", priors, graph=graph, rounds=rounds)


def _cod(title, options="", priors=None):
    formula = f"y ~ x + x2 + spde(e, n, mesh=g, name='field'{options})"
    priors = _FIXED | {"field.range": PC(10, 0.05), "field.sd": PC(5, 0.01)} | (priors or {})
    return Case(title, "pcod", formula, "binomial", priors, mesh="pcod")


CASES = {
    "scotland": _disease_map("Scotland: BYM2, 56 areas", "scotland", "scotland", " + x"),
    "germany": _disease_map("Germany: BYM2, 544 areas", "germany", "germany"),
    "nyc": _disease_map("New York: BYM2, 1,921 areas", "nyc", "nyc"),
    "lattice": _disease_map("Lattice: BYM2, 10,000 cells", "lattice", "lattice"),
    "tokyo": Case(
        "Tokyo: cyclic walk, 366 days",
        "tokyo",
        "y ~ 0 + rw2(day, cyclic=True, scale=False, constrain=False, name='season')",
        "binomial",
        {"season.precision": Gamma(1, 1e-4)},
        arguments={"trials": "n"},
    ),
    "munich": Case(
        "Munich: two curves and a map",
        "munich",
        f"rent ~ {_FLAT_FEATURES} + rw2(floor_size, scale=False, name='size')"
        " + rw2(year, scale=False, name='built')"
        " + icar(location, graph=g, scale=False, name='area')",
        "gaussian",
        _FIXED | {f"{k}.precision": Gamma(1, 0.001) for k in ("size", "built", "area", "noise")},
        graph="munich",
    ),
    "spde": Case(
        "Prevalence: SPDE, 993 vertices",
        "spde",
        "y ~ x + spde(e, n, mesh=g, name='field')",
        "binomial",
        _FIXED | {"field.range": PC(0.07, 0.05), "field.sd": PC(3, 0.01)},
        mesh="spde",
        arguments={"trials": "m"},
    ),
    "pcod": _cod("Cod: SPDE"),
    "typeiv": _disease_map(
        "Type IV: 544 areas by 10 years",
        "typeiv",
        "germany",
        " + rw1(year, name='trend') + icar(id, graph=g, group=year, over='rw1', name='both')",
        {"trend.sd": _UNIT_SD, "both.sd": _UNIT_SD},
        rounds=1,  # R-INLA takes minutes
    ),
    "toenail": Case(
        "Toenail: binary, by patient",
        "toenail",
        "y ~ trt + t + tt + iid(id, name='patient')",
        "binomial",
        _FIXED | {"patient.sd": PC(10, 0.01)},
    ),
    "crossed": Case(
        "Crossed: 500 by 500 levels",
        "crossed",
        "y ~ iid(a, name='first') + iid(b, name='second')",
        "poisson",
        _FIXED | {"first.sd": _UNIT_SD, "second.sd": _UNIT_SD},
    ),
    "rows": _disease_map("BYM2, 100,000 rows", "rows", "germany", " + x1 + x2 + x3 + x4 + x5"),
    "pcodar": _cod(
        "Cod: SPDE by AR(1), 9 years",
        ", group=t, over='ar1'",
        {"field.group_correlation": Uniform(-1, 1)},
    ),
}
