"""compare pairs the same records, or refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import quiet_fit

import gmrf

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"case": np.repeat([1, 0], 30), "x": RNG.normal(size=60)})
TABLE = TABLE.assign(z=RNG.normal(size=60), group=RNG.choice(list("abc"), 60))
SORTED = TABLE.sort_values(["case", "z"], ascending=False)


def fitted(right, table):
    """From a table that has only the columns in use."""
    used = [name for name in table if name == "case" or name in right.split()]
    return quiet_fit(f"case ~ {right}", table[used], family="binomial", draws=50)


def error(a, b):
    return gmrf.compare({"a": a, "b": b}, "waic")["waic_diff_se"].max()


def hidden(rows):
    return TABLE.assign(case=TABLE["case"].mask(TABLE.index.isin(rows)))


@pytest.mark.parametrize(
    ("right", "first", "second"),
    [
        ("x", TABLE, SORTED.reset_index(drop=True)),
        ("group", TABLE, SORTED.reset_index(drop=True)),
        ("x", TABLE.drop([0, 1]).reset_index(), TABLE.drop([20, 21]).reset_index()),
        ("group", TABLE.drop([0, 1]).reset_index(), TABLE.drop([20, 21]).reset_index()),
        ("1", TABLE.drop([0, 1]), TABLE.drop([20, 21])),
        ("1", hidden([0, 1]), hidden([20, 21])),
    ],
)
def test_other_records_are_refused(right, first, second, tmp_path):
    a, b = fitted(right, first), fitted(f"{right} + z", second)
    b.save(tmp_path / "b.nc")
    for both in [(a, b), (a.waic(), b.waic()), (a, gmrf.load(tmp_path / "b.nc"))]:
        with pytest.raises(ValueError, match="not the same records"):
            error(*both)


@pytest.mark.parametrize(
    "second",
    [
        SORTED,
        TABLE.assign(
            x=(TABLE["x"] - 1) / 3, group=TABLE["group"].map(dict(zip("abc", "bca", strict=True)))
        ),
        TABLE.assign(x=TABLE["x"].clip(-1, 1), group=TABLE["group"].replace("c", "a")),
        TABLE.astype({"x": "float32", "group": "category"}),
    ],
)
def test_the_same_records_are_paired(second):
    a, b = fitted("x + group", TABLE), fitted("x + group + z", second)
    gaps = 2 * (a.waic().pointwise["elpd"] - b.waic().pointwise["elpd"])
    assert_allclose(error(a, b), gaps.std() * 60**0.5)


def test_dropped_rows_pair_with_missing_responses():
    a, b = fitted("x", hidden([3])), fitted("x + z", TABLE.drop(3).reset_index())
    gaps = 2 * (a.waic().pointwise["elpd"].dropna().to_numpy() - b.waic().pointwise["elpd"])
    assert_allclose(error(a, b), gaps.std() * 59**0.5)


def test_an_order_that_cannot_be_checked():
    with pytest.warns(UserWarning, match="share no column"):
        error(fitted("x", TABLE), fitted("z", SORTED.reset_index()))
    named = [table.rename_axis("person") for table in (TABLE, SORTED)]
    assert error(fitted("x", named[0]), fitted("z", named[1])) > 0
