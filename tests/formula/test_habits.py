"""What R users write is right, or refused with a spelling that works."""

import re

import numpy as np
import pandas as pd
import pytest
from inside import coefficients_of, design_of
from term_laws import model

RNG = np.random.default_rng(1)
TABLE = pd.DataFrame(
    {"site": np.arange(36) % 6, "year": np.arange(36) // 6, "b": np.arange(36) % 2}
)
TABLE = TABLE.assign(x=RNG.integers(40, size=36), z=RNG.random(36), y=RNG.normal(size=36))
CELL = "site.astype(str) + ':' + year.astype(str)"


@pytest.mark.parametrize(
    ("written", "spelling"),
    [
        *[(f, "I(x**2)") for f in ["x^2", "x + x**2", "x:x", "x*x", "(x - 1)^2"]],
        ("log(z)^3", "I(log(z)**3)"),
        ("- offset(z)", "offset(-z)"),
        ("x - offset(log(z) + 1)", "offset(-(log(z) + 1))"),
        ("x - z", "I(x - z)"),
        *[(f, "iid(site)") for f in ["(1 | site)", "iid(1 | site)", "s(site, bs='re')"]],
        *[(f, "iid(site, by=[1, z])") for f in ["(z | site)", "(1 + z | site)", "iid(z | site)"]],
        ("(1 + x || site)", "iid(site) + iid(site, by=x)"),
        *[(f, "iid(site, by=x)") for f in ["(0 + x | site)", "(x - 1 | site)"]],
        ("(x * z | site)", "iid(site, by=[1, x, z, x * z])"),
        ("iid(x - 1 | site)", "iid(site, by=x)"),
        ("factor(b, levels=c(1, 0))", "C(b, levels=[1, 0])"),
        ("s(x, b, bs='fs')", "iid(b) + pspline(x, replicate=b)"),
        ("(1 | site/year)", f"iid(site) + iid({CELL})"),
        ("ar1(year | site)", "ar1(year, replicate=site)"),
        *[(f"iid(site{s}year)", f"iid({CELL}, name='cell')") for s in "*/:+"],
        ("iid(site * year)", "I(site * year)"),
        *[(f, "C(site)") for f in ["factor(site)", "as.factor(site)", "iid(factor(site))"]],
        ("relevel(site, ref=2)", "C(site, contr.treatment(2))"),
        ("s(x)", "pspline(x)"),
        ("ns(x, 3)", "cr(x, df=3, constraints='center')"),
        ("ifelse(x > 3, z, 0)", "np.where(x > 3, z, 0)"),
        ("rw1(year, by=C(b))", "C(b)"),
    ],
)
def test_refused_with_our_spelling(written, spelling):
    with pytest.raises((ValueError, TypeError), match=rf"[\s+]{re.escape(spelling)}[ .,]"):
        model(f"y ~ {written}", TABLE, {"s": 1})
    assert design_of(model(f"y ~ {spelling}", TABLE)).offset.shape == (36,)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("I(x^2)", r"x \*\* 2"),
        ("log(z^2)", r"z \*\* 2"),
        ("I(b^b)", "no power"),
        ("iid(site, by=1 + z)", r"by=\[1, z\].*by=I\(1 \+ z\)"),
        ("iid(site, by=1 + z + x)", r"by=\[1, z, x\]"),
        ("I(x > 1 & b)", "parentheses"),
        ("I(x == 1 | x == 2)", "parentheses"),
        ("I(~x)", "True and False only"),
        ("offset(z) + offset(z)", "twice"),
        ("rw1(year, cyclic=TRUE)", "Write True"),
    ],
)
def test_refused(written, message):
    with pytest.raises(ValueError, match=message):
        model(f"y ~ {written}", TABLE)


@pytest.mark.parametrize(
    ("written", "same"),
    [
        ("(x + z)^2", "x + z + x:z"),
        ("x * z - z:x", "x + z"),
        (". - site - year - b", "x + z"),
        ("x + x + z", "x + z"),
        ("x + z - 1", "0 + x + z"),
    ],
)
def test_the_algebra_that_r_shares(written, same):
    first, second = (coefficients_of(model(f"y ~ {f}", TABLE)) for f in (written, same))
    assert first == second


def test_logic_on_flags():
    built = model("y ~ 0 + I(b & (x > 9) | ~b) + iid((x > 9) | (z > 0.5))", TABLE)
    expected = (TABLE["x"] > 9) | (TABLE["b"] == 0)
    assert design_of(built).fixed.toarray()[:, 0].tolist() == expected.tolist()
