"""Awkward forms of an argument, and how to judge what a call makes of them."""

import dis
import traceback
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from inside import posterior_of, terms_of
from matplotlib.axes import Axes

import gmrf

PACKAGE = Path(gmrf.__file__).parent


def read_only(a):
    a = a.copy()
    a.flags.writeable = False
    return a


def strided(a, writeable=True):
    a = np.repeat(a[..., ::-1], 2, axis=-1)[..., ::-2]
    a.flags.writeable = writeable
    return a


def typed(floats, integers):
    def change(a):
        small = a.astype({"f": floats, "i": integers}.get(a.dtype.kind, a.dtype))
        assert np.array_equal(small, a, equal_nan=a.dtype.kind == "f")  # the tables see to it
        return small

    return in_each_array(change)


def untidy(matrix):
    """Each entry as two halves, the columns in descending order, and indices of 64 bits."""
    entries = matrix.tocoo()
    order = np.repeat(np.lexsort((-entries.col, entries.row)), 2)
    out = matrix.copy()
    out.data, out.indices = entries.data[order] / 2, entries.col[order].astype(np.int64)
    out.indptr = 2 * matrix.indptr.astype(np.int64)
    out.has_sorted_indices = out.has_canonical_format = False
    return out


def in_each_array(change):
    """`change` for an array, or for the arrays behind a sparse matrix or a table."""

    def changed(value):
        if sp.issparse(value):
            out = value.copy()
            out.data, out.indices, out.indptr = map(change, (out.data, out.indices, out.indptr))
            return out
        if isinstance(value, pd.DataFrame):
            return pd.DataFrame(
                {k: change(c.to_numpy()) for k, c in value.items()}, value.index, copy=False
            )
        return change(value)

    return changed


def if_table(change):
    return lambda value: change(value) if isinstance(value, pd.DataFrame) else None


def unless_table(change):
    return lambda value: None if isinstance(value, pd.DataFrame) else change(value)


def if_sparse(change):
    return lambda value: change(value) if sp.issparse(value) else None


# Each gives the same value in another form, or None if it has no such form.
EQUIVALENT = {
    "read-only": unless_table(in_each_array(read_only)),
    "strided": unless_table(in_each_array(strided)),
    "read-only and strided": if_table(in_each_array(lambda a: strided(a, writeable=False))),
    "32 bits": typed(np.float32, np.int32),
    "big-endian, narrow": lambda v: None if sp.issparse(v) else typed(">f2", ">i2")(v),
    "Fortran": lambda v: np.asfortranarray(v) if type(v) is np.ndarray and v.ndim > 1 else None,
    "untidy CSR": if_sparse(untidy),
    "untidy COO": if_sparse(lambda matrix: sp.coo_matrix(untidy(matrix).tocoo())),
}


def spoiled(a, value):
    """With this in place of its second entry."""
    a = a.astype(type(value) if isinstance(value, float | complex) else object)
    a.flat[1] = value
    return a


def invalid_forms(value):
    """By name. For a table, the name ends with the column that is changed."""
    marks = {"nan": np.nan, "inf": np.inf}
    if isinstance(value, pd.DataFrame):
        forms = {"empty": value[:0], "array": value.to_numpy()}
        for k, column in value.items():
            forms[f"without:{k}"] = value.drop(columns=k)
            for name, mark in marks.items():
                forms[f"{name}:{k}"] = value.assign(**{k: spoiled(column.to_numpy(), mark)})
        return forms
    if value.dtype.kind == "f":  # and so not labels, which can be anything
        marks["complex"] = 1 + 1j
    if sp.issparse(value):
        parts = value.indices, value.indptr
        forms = {
            name: sp.csr_array((spoiled(value.data, mark), *parts), shape=value.shape)
            for name, mark in marks.items()
        }
        return forms | {"empty": value[:0, :0], "short": value[:, :-1]}
    forms = {name: spoiled(value, mark) for name, mark in (marks | {"text": "a"}).items()}
    forms["masked"] = np.ma.array(value, mask=np.arange(value.size).reshape(value.shape) == 1)
    deep = np.tile(value, (2, 2, 2, *[1] * value.ndim))
    forms["ragged"] = [*value[:-1].tolist(), [value[-1].tolist()] * 7]
    return forms | {"empty": value[:0], "short": value[..., :-1], "deep": deep}


def stored(value):
    """The bytes of an argument, to see that a call leaves it as it was."""
    if sp.issparse(value):
        parts = value.coords if value.format == "coo" else (value.indices, value.indptr)
        return [stored(part) for part in (value.data, *parts)]
    if isinstance(value, pd.DataFrame):
        return [(k, stored(column.to_numpy())) for k, column in value.items()]
    return value.dtype, value.shape, value.flags.writeable, value.tobytes()


def numbers(answer):
    """All that an answer shows, as one vector."""
    if isinstance(answer, gmrf.GMRF):
        answer = [answer.nodes, answer.mean, answer.variance()]
    elif isinstance(answer, gmrf.Graph):
        answer = [answer.nodes, answer.adjacency]
    elif isinstance(answer, gmrf.Mesh):
        answer = [answer.vertices, answer.cells]
    elif isinstance(answer, gmrf.automodels.AutoModel):
        answer = answer.sample(burn=1, rng=1)
    elif isinstance(answer, gmrf.hier.Model):
        posterior = posterior_of(answer)  # what a sampler sees
        sums = [term.precision().expanded() for term in terms_of(answer).values()]
        terms = [Q.total(np.cos(np.arange(Q.count))) for Q in sums]
        constraints = [block.support.constraints for block in posterior.blocks.values()]
        answer = [
            posterior.design(),
            [vars(r.data) for r in posterior.responses],
            terms,
            constraints,
        ]
    if isinstance(answer, gmrf.mcmc.Samples):
        answer = answer.posterior
    if isinstance(answer, Axes):
        colors = [artist.get_array() for artist in [*answer.collections, *answer.images]]
        shown = [answer.dataLim.get_points(), *(line.get_xydata() for line in answer.lines)]
        answer = [np.ma.masked_invalid(a).compressed() for a in [*shown, *colors] if a is not None]
    if isinstance(answer, Mapping):
        answer = list(answer.values())
    if sp.issparse(answer):
        answer = answer.toarray()
    if isinstance(answer, pd.DataFrame | pd.Series | pd.Index | xr.DataArray):
        answer = answer.to_numpy()
    if isinstance(answer, np.ndarray) and answer.dtype.kind in "OU":
        answer = answer.ravel().tolist()
    if isinstance(answer, list | tuple):
        return np.concatenate([np.empty(0), *map(numbers, answer)])
    return np.empty(0) if isinstance(answer, str) else np.ravel(answer).astype(float)


def is_clear(error):
    """Whether it is a ValueError or TypeError from a `raise` in the package's Python code."""
    last = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    code = last.tb_frame.f_code
    path = Path(code.co_filename)
    if not (isinstance(error, ValueError | TypeError) and path.is_relative_to(PACKAGE)):
        return False
    if path.name == "_calls.py" and str(error).endswith(f": {error.__context__}"):
        return is_clear(error.__context__)  # only the term's name was put in front
    return dis.opname[code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


def describe(error):
    while str(error).endswith(f": {error.__context__}"):
        error = error.__context__
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).is_relative_to(PACKAGE)] or frames
    return f"{type(error).__name__} at {Path(own[-1].filename).name}:{own[-1].lineno}: {error}"
