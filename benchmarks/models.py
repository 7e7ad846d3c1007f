"""The benchmark models, as arguments of gmrf.fit and in the peers' terms."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference_models
import scipy.sparse as sp
from peer_forms import Problem, Term

import gmrf
from gmrf.priors import Gamma, Normal

UNSTRUCTURED = {  # the levels of each iid term, the rows, and the covariates
    "wide": ({"a": 50}, 1000, 100),
    "crossed": ({"a": 500, "b": 500}, 5000, 0),
    "crossed_large": ({"a": 1500, "b": 1500}, 15_000, 0),
}
NAMES = ["tokyo_logit", "germany", "scotland", "munich", "lattice", *UNSTRUCTURED]


def read(name):
    path = Path(os.environ.get("GMRF_DATA", ""), f"{name}.csv")
    if not path.exists():
        pytest.skip(f"needs {name}.csv in the folder GMRF_DATA; see docs/development.md")
    return pd.read_csv(path)


def load(name):
    """The formula, table, graph and further arguments."""
    if name == "readme":
        germany = gmrf.datasets.load("germany")
        formula = "Y ~ bym2(id, graph=g) + offset(log(E))"
        return formula, germany.table, germany.graph, {"family": "poisson"}
    if name in UNSTRUCTURED:
        return _without_structure(name)
    if name != "lattice":
        return reference_models.load(name, read)
    table = pd.read_csv(Path(__file__).parent / "data/poisson_lattice.csv")
    table["id"] = 100 * table["row"] + table["col"]
    priors = {"fixed": Normal(0, 31.6), "icar(id).precision": Gamma(1, 0.01)}
    arguments = {"family": "poisson", "priors": priors}
    return "y ~ icar(id, graph=g, scale=False)", table, gmrf.Graph.lattice(100, 100), arguments


def other_model(name):
    """As `load`, by the name of a family or "t increments"."""
    if name in ("student_t", "laplace"):
        formula, table, g, _ = load("munich")
        return formula, table, g, {"family": name}
    if name == "t increments":
        formula, table, g, arguments = load("readme")
        return "Y ~ icar(id, graph=g, increments='t') + offset(log(E))", table, g, arguments
    formula = "defoliation ~ canopy + rw2(year) + rw2(age) + icar(id, graph=g)"
    g = gmrf.Graph.from_edges(read("forest_health_graph"))
    return formula, read("forest_health"), g, {"family": name}


def _without_structure(name):
    """Where a factorization is dense and a gradient is cheap."""
    rng = np.random.default_rng(1)
    sizes, rows, width = UNSTRUCTURED[name]
    table = pd.DataFrame(rng.standard_normal((rows, width))).add_prefix("x")
    formula = " + ".join(["y ~ 1", *table, *(f"iid({k})" for k in sizes)])
    eta = 1 + table.to_numpy() @ rng.normal(0, 0.05, width)
    for k, size in sizes.items():
        table[k] = rng.permutation(rows) % size
        eta += rng.normal(0, 0.4, size)[table[k]]
    priors = {"fixed": Normal(0, 10)} | {f"iid({k}).precision": Gamma(1, 0.1) for k in sizes}
    return (
        formula,
        table.assign(y=rng.poisson(np.exp(eta))),
        None,
        {"family": "poisson", "priors": priors},
    )


def for_peers(name):
    formula, table, g, arguments = load(name)
    posterior = gmrf.hier.Model(formula, table, **arguments)._spec.posterior
    priors = {key: tuple(vars(prior).values()) for key, prior in arguments["priors"].items()}
    terms = []
    for key, block in posterior.blocks.items():
        term = block.term
        if key.startswith("icar"):
            root = _incidence(g)
        elif key.startswith("rw2"):
            root = _bends(term.nodes.to_numpy(float), cyclic="cyclic" in formula)
        else:
            root = sp.eye_array(len(term.nodes), format="csr")
        index, constrained = block.projection.indices, len(term.support.pins) > 0
        terms.append(Term(index, root, constrained, priors[f"{key}.precision"]))
    return Problem(
        family=arguments.get("family", "gaussian"),
        y=posterior.response.data.y,
        offset=posterior.response.data.offset,
        trials=posterior.response.data.size,
        fixed=posterior.fixed.X.toarray(),
        fixed_sd=priors.get("fixed", (0, 1))[1],
        terms=terms,
        noise_prior=priors.get("noise.precision"),
    )


def _incidence(graph):
    edges, nodes = sp.triu(graph.adjacency, format="coo"), sp.eye_array(len(graph), format="csr")
    return nodes[edges.row] - nodes[edges.col]


def _bends(times, cyclic):
    values = np.eye(len(times))
    if cyclic:  # at unit spacing
        return sp.csr_array(np.roll(values, 1, axis=0) - 2 * values + np.roll(values, -1, axis=0))
    gaps = np.diff(times)[:, None]
    bends = np.diff(np.diff(values, axis=0) / gaps, axis=0)
    return sp.csr_array(bends / np.sqrt((gaps[1:] + gaps[:-1]) / 2))
