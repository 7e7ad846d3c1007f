"""Each of these is refused while the model is built, before any sampling."""

import numpy as np
import pandas as pd
import pytest

import gmrf
from gmrf import Graph
from gmrf.hier import Model
from gmrf.priors import Flat, Normal

g = Graph.from_edges([("a", "b"), ("b", "c"), ("d", "e")])
lonely = Graph.from_edges([], nodes=list("abcde"))
FLAT = {"priors": {"fixed": Flat()}}
POISSON, BINOMIAL = {"family": "poisson"}, {"family": "binomial"}


def table(**columns):
    base = {"y": [1, 0, 3, 2, 5], "x": [1.0, 2, 4, 5, 9], "id": list("abcde"), "n": [5] * 5}
    return pd.DataFrame(base | columns, index=[10, 11, 12, 13, 14])


def at_12(value, others=1):
    return [others, others, value, others, others]


@pytest.mark.parametrize(
    ("formula", "columns", "arguments", "message"),
    [
        ("y ~ icar(id, graph=g)", {"id": list("abzdy")}, {}, "not in the graph: 'z', 'y'.*row 12"),
        ("y ~ bym2(id, graph=g)", {"id": range(5)}, {}, "same type"),
        ("y ~ iid(id)", {"id": at_12(None, "a")}, {}, "'id' is missing in row 12"),
        ("y ~ x", {"x": at_12(np.nan)}, {}, "'x' is missing in row 12"),
        ("y ~ x", {"x": pd.array(at_12(None), "Int64")}, {}, "'x' is missing in row 12"),
        ("y ~ center(x)", {"x": at_12(np.nan)}, {}, "'x' is missing in row 12"),
        ("y ~ bs(x, df=4)", {"x": [1, 2, np.nan, 4, 5]}, {}, "'x' is missing in row 12"),
        ("y ~ C(id)", {"id": at_12(None, "a")}, {}, "'id' is missing in row 12"),
        ("y ~ I(x > 0)", {"x": at_12(np.nan)}, {}, "'x' is missing in row 12"),
        ("y ~ iid(x > 0)", {"x": at_12(np.nan)}, {}, "'x' is missing in row 12"),
        ("y ~ offset(x)", {"x": at_12(5000)}, POISSON, r"row 12.*offset\(log\(E\)\)"),
        ("y ~ id:x", {"id": at_12(None, "a")}, {}, "'id' is missing in row 12"),
        ("y ~ x", {"x": at_12(np.inf)}, {}, "'x' is inf in row 12"),
        ("y ~ log(x)", {"x": at_12(-1)}, {}, r"'log\(x\)' is missing in row 12"),
        ("y ~ rw1(x)", {"x": at_12(np.inf)}, {}, "'x' is inf in row 12"),
        ("y ~ offset(log(x))", {"x": at_12(0)}, POISSON, "in row 12. Its offset is the log of 0"),
        ("y ~ offset(log(x))", {"x": at_12(0)}, {}, r"'log\(x\)' is -inf in row 12"),
        ("y ~ offset(log(x))", {"x": at_12(np.nan)}, POISSON, "'x' is missing in row 12"),
        ("y ~ 1", {"y": at_12(-1)}, POISSON, "'y' is -1.0 in row 12.*whole number"),
        ("y ~ 1", {"y": at_12(1.5)}, POISSON, "'y' is 1.5 in row 12"),
        ("y ~ 1", {"y": at_12(np.inf)}, {}, "'y' is inf in row 12"),
        ("y ~ 1", {"y": at_12("<5", "1")}, {}, "'y' is '<5' in row 12"),
        ("log(y) ~ 1", {"y": at_12(-1)}, {}, "row 12.*not defined"),
        ("y ~ 1", {"n": at_12(2, 5)}, BINOMIAL | {"trials": "n"}, "row 12.*than its 2 trial"),
        ("y ~ 1", {}, BINOMIAL, "row 12.*trials="),
        ("y ~ 1", {"n": at_12(5.5, 5)}, BINOMIAL | {"trials": "n"}, "'n' is 5.5 in row 12"),
        ("y ~ 1", {}, BINOMIAL | {"trials": "m"}, "'m' is neither a column"),
        ("y ~ 1", {}, BINOMIAL | {"trials": [5, 5]}, "each of the 5 rows"),
        ("y ~ 1", {}, {"trials": "n"}, "trials= is for family 'binomial'"),
        ("y ~ 1", {}, {"weights": at_12(0)}, "'weights' is 0.0 in row 12"),
        ("y ~ 1", {}, {"family": "poison"}, "Did you mean 'poisson'"),
        ("y ~ 1", {}, POISSON | {"link": "logit"}, "Choose from 'log'"),
        ("y ~ bym(id, graph=g)", {}, {}, "Unknown term.*Did you mean 'bym2'"),
        ("y ~ xx", {}, {}, "'xx' is neither a column"),
        ("y ~ iid(type)", {}, {}, "'type' is neither a column"),
        ("y ~ icar(id)", {}, {}, "missing.*'graph'"),
        ("y ~ icar(id, graph=h)", {}, {}, "'h' is neither"),
        ("y ~ icar(id, graph=x)", {}, {}, "must be a gmrf.Graph"),
        ("y ~ icar(id, graph=lonely)", {}, {}, "no edges"),
        ("y ~ rw1(x, cyclc=True)", {}, {}, "'cyclc'.*'cyclic'"),
        ("y ~ rw1(x, scale='no')", {}, {}, "True or False"),
        ("y ~ rw1(x, cyclic=True)", {}, {}, "unequally spaced.*period="),
        ("y ~ rw1(id)", {}, {}, "must hold numbers"),
        ("y ~ rw2(n)", {}, {}, "1 distinct value"),
        ("y ~ x:iid(id)", {}, {}, "must stand alone"),
        ("y ~ rw1(x) + rw1(x, scale=False)", {}, {}, "name="),
        ("y ~ x + iid(id, name='x')", {}, {}, "already taken"),
        ("y ~ x + (1 | id)", {}, {}, r"iid\(id\)"),
        ("~ x", {}, {}, "one response"),
        ("y + n ~ x", {}, {}, "one response"),
        ("y ~ x +", {}, {}, "Cannot read"),
        ("y ~ 0", {}, {}, "no fixed effect and no term"),
        ("y ~ x + I(2 * x)", {}, FLAT, r"improper.*'x', 'I\(2 \* x\)'"),
        ("y ~ x + rw2(x)", {}, FLAT, r"improper.*'x', 'rw2\(x\)'"),
        ("y ~ rw1(x, constrain=False)", {}, FLAT, r"improper.*'Intercept', 'rw1\(x\)'"),
        (
            "y ~ 0 + rw1(x, constrain=False) + icar(id, graph=g, constrain=False)",
            {},
            {},
            "improper",
        ),
        ("y ~ 0 + icar(id, graph=g, constrain=False)", {"id": list("abcab")}, {}, "improper"),
        ("y ~ 1", {"y": [0] * 5}, POISSON | FLAT, "improper.*'Intercept'"),
        ("y ~ 0 + icar(id, graph=g, constrain=False)", {"y": [1, 2, 1, 0, 0]}, POISSON, "improper"),
        ("y ~ x", {"y": [0, 0, 1, 1, 1]}, BINOMIAL | FLAT, "improper.*separated"),
        ("y ~ iid(id)", {}, {"priors": {"iid(id).precision": Flat()}}, "improper.*levels off"),
        ("y ~ iid(n)", {}, {"priors": {"iid(n).sd": Flat()}}, "improper.*too slowly"),
        (
            "y ~ iid(id)",
            {"y": [0, 1, 0, 1, 1]},
            BINOMIAL | {"priors": {"iid(id).sd": Flat()}},
            "improper",
        ),
        ("y ~ iid(id)", {}, {"priors": {"noise.precision": Flat()}}, "improper"),
        ("y ~ 1", {"y": [2.5] * 5}, {}, "improper.*constant"),
        ("I(3 * x + 1) ~ x", {}, {}, "improper.*exact linear"),
    ],
)
def test_refused(formula, columns, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Model(formula, table(**columns), **arguments)


@pytest.mark.parametrize(
    ("formula", "columns", "arguments"),
    [
        ("y ~ x", {"y": [0, 1, 0, 1, 1]}, BINOMIAL | FLAT),
        ("y ~ x", {}, POISSON | FLAT),
        ("y ~ x + rw2(x)", {}, {"priors": {"fixed": Normal(0, 1)}}),
        ("y ~ iid(id)", {}, {"priors": {"iid(id).sd": Flat()}}),
        ("y ~ x.fillna(0)", {"x": at_12(np.nan)}, {}),
    ],
)
def test_proper_neighbors_are_accepted(formula, columns, arguments):
    assert formula in repr(Model(formula, table(**columns), **arguments))


def test_confounding_under_the_default_prior_warns():
    with pytest.warns(UserWarning, match=r"'x', 'rw2\(x\)'; only the default prior") as caught:
        Model("y ~ x + rw2(x)", table())
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"chains": 0}, "chains must be at least 1"),
        ({"draws": 10.5}, "draws must be an integer"),
        ({"draws": 10**13}, "GB"),
        ({"thin": 0}, "thin"),
        ({"warmup": -1}, "warmup"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"rng": "seed"}, "rng must be"),
        ({"sampler": "nuts"}, "Choose from 'auto'"),
    ],
)
def test_bad_run_options(arguments, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        gmrf.fit("y ~ x", table(), **arguments)
