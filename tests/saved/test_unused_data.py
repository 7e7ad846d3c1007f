"""A file holds the data that its model uses, and more only on request."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from saved_files import RING, quick, table

import gmrf

INCOME = 123456.789
PEOPLE = table().assign(name=[f"Person-{k}" for k in range(24)], income=INCOME)
AREAS = pd.DataFrame({"wet": np.arange(6.0) ** 2, "mayor": "Person-7", "income": INCOME})


def leaks(path):
    content = path.read_bytes()
    return b"Person-" in content or np.float64(INCOME).tobytes() in content


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x",
        "y ~ I(x - people.x.mean())",
        "y ~ I(x - people['x'].mean())",
        "y ~ I(x - people.iloc[:, 1].mean())",
        "y ~ I(id.map(areas.wet))",
        "y ~ I(id.map(study.areas['wet'])) + icar(id, graph=study.graph)",
        "y ~ I(id.map(tables['areas'].wet))",
        "y ~ I(array[:, 0].astype(float) ** 2)",
        "y ~ icar(id, graph=income)",
        "y ~ iid(id, name='name')",
    ],
)
def test_unused_columns_stay_out(formula, tmp_path):
    scope = {"people": PEOPLE, "areas": AREAS, "tables": {"areas": AREAS}, "income": RING}
    scope["study"] = SimpleNamespace(areas=AREAS, graph=RING, people=PEOPLE)
    scope["array"] = PEOPLE.to_numpy()
    fit = quick(formula, PEOPLE, scope=scope)
    fit.save(path := tmp_path / "fit.nc")
    assert not leaks(path)
    np.testing.assert_allclose(gmrf.load(path, trust=True).predict(), fit.predict())


def test_nor_does_a_checkpoint_hold_them(tmp_path):
    quick("y ~ x", PEOPLE, checkpoint=tmp_path)
    assert not any(leaks(path) for path in tmp_path.iterdir())


def test_further_columns_on_request(tmp_path):
    fit = quick("count ~ x", PEOPLE, family="poisson")
    fit.save(path := tmp_path / "fit.nc")
    with pytest.raises(ValueError, match=r"save\(.*columns=\['k'\]"):
        gmrf.load(path).aggregate("k")
    fit.save(path, columns=["k"])
    assert not leaks(path)
    pd.testing.assert_frame_equal(gmrf.load(path).aggregate("k"), fit.aggregate("k"))
    gmrf.load(path).save(path)
    pd.testing.assert_frame_equal(gmrf.load(path).aggregate("k"), fit.aggregate("k"))
    fit.save(path, columns="name")
    assert leaks(path)


def test_a_column_that_is_not_there(tmp_path):
    with pytest.raises(ValueError, match="incom"):
        quick("y ~ x", PEOPLE).save(tmp_path / "fit.nc", columns=["incom"])
    assert not list(tmp_path.iterdir())
