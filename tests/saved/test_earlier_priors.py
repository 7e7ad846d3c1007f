"""More draws come from the posterior that the first ones came from, whatever today's defaults."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from inside import posterior_of
from oracles import LIMIT, mcse, quiet_fit
from saved_files import table

import gmrf
from gmrf.hier.parameters import _declared
from gmrf.priors import PC

pytestmark = pytest.mark.filterwarnings("ignore::gmrf.ConvergenceWarning")
HERE = Path(__file__).parent
DATA = {"y": [0, 3, 1, 7, 2, 4], "t": list(range(6))}  # of checkpoint-1
LONG = {"family": "poisson", "chains": 2, "draws": 20_000}


def laws(fit):
    return str(fit).partition("Priors")[2].partition(" mean ")[0].strip()


def distance(first, second, name):
    """Between the chances that the sd is over 1, where the two laws part, in standard errors."""
    large = [(fit.posterior[f"{name}.precision"] < 1).values for fit in (first, second)]
    return abs(large[0].mean() - large[1].mean()) / np.hypot(*map(mcse, large))


def test_a_checkpoint_of_format_1_resumes_and_is_saved_under_its_priors(tmp_path):
    earlier = quiet_fit("y ~ rw1(t)", DATA, priors={"rw1(t).sd": PC(1, 0.01)}, **LONG)
    today = quiet_fit("y ~ rw1(t)", DATA, **LONG)
    folder = shutil.copytree(HERE / "checkpoint-1", tmp_path / "run")
    with pytest.warns(UserWarning, match="another processor or version"):
        quiet_fit("y ~ rw1(t)", DATA, checkpoint=folder, **LONG | {"draws": 20})
    short = quiet_fit("y ~ rw1(t)", DATA, checkpoint=folder, **LONG | {"draws": 30})
    short.save(tmp_path / "fit.nc")
    resumed = quiet_fit("y ~ rw1(t)", DATA, checkpoint=folder, **LONG)
    extended = gmrf.load(tmp_path / "fit.nc").extend(LONG["draws"], rng=2)
    for fit in (resumed, extended):
        assert distance(fit, earlier, "rw1(t)") < LIMIT < distance(fit, today, "rw1(t)")


@pytest.mark.parametrize("name", ["format_1_areas.nc", "format_1_laplace.nc"])
def test_a_fit_of_format_1_keeps_its_priors_through_format_2(name, tmp_path):
    old = gmrf.load(HERE / name)
    old.extend(2, rng=1).save(tmp_path / name)
    again = gmrf.load(tmp_path / name)
    assert "PC(" in laws(old) and "HalfCauchy" not in laws(old)
    assert laws(again) == laws(old)
    fixed = [posterior_of(fit.model).defaults.fixed for fit in (old, again)]
    np.testing.assert_array_equal(*(own[""][""].weights for own in fixed))


def test_format_2_outlasts_a_change_of_the_defaults(monkeypatch, tmp_path):
    fit = quiet_fit("y ~ x + iid(id)", table(), draws=20)
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(_declared, "HalfCauchy", lambda scale: PC(scale, 0.5))
    assert "PC(" in laws(quiet_fit("y ~ x + iid(id)", table(), draws=20))
    assert laws(gmrf.load(tmp_path / "fit.nc").extend(2, rng=1)) == laws(fit)
