"""Evaluating a formula's Python expressions in a table, then in the caller's scope."""

import ast
import builtins
import keyword
import re
import sys
import unicodedata
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from gmrf._checks import caller, listing, suggest
from gmrf._labels import as_labels, refuse_rows, widened
from gmrf._matrices import shape_of
from gmrf.hier._polars import from_polars, is_polars

MISSING_FIX = "Only the response may be missing: fill in the value or drop the row."
LOADED = "gmrf.loaded"  # in the attrs of a table that came from a saved fit
_NUMPY_TYPES = {
    "string": object,
    "boolean": bool,
    "integer": np.int64,
    **dict.fromkeys(["floating", "mixed-integer-float", "decimal"], float),
}
# An expression that calls one of these has said what a missing value means.
_FILLERS = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "isfinite", "nan_to_num"}
_QUOTED = re.compile(r"""\bQ\((["'])(?P<q>.*?)\1\)|"[^"]*"|'[^']*'|`(?P<ticks>[^`]*)`""")


def as_table(data: Any, name: str) -> pd.DataFrame:
    if is_polars(data):
        data = from_polars(data)
    if isinstance(data, Mapping):
        one_row = all(np.ndim(value) == 0 for value in data.values())
        data = pd.DataFrame([data] if one_row and data else data)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"{name} must be a pandas or Polars DataFrame, not {type(data).__name__}.")
    if len(data) == 0:
        raise ValueError(f"{name} has no rows.")
    if data.columns.has_duplicates:
        repeated = data.columns[data.columns.duplicated()]
        raise ValueError(f"{name} has several columns named {listing(repeated)}. Rename them.")
    # Python reads the micro sign in a name as a Greek mu, and so on.
    spelled = {unicodedata.normalize("NFKC", c): c for c in data.columns if isinstance(c, str)}
    aliases = {read: data[written] for read, written in spelled.items() if read not in data}
    return data.assign(**aliases) if aliases else data


def columns_hint(name: str, table: pd.DataFrame) -> str:
    """Sentences to follow one which says that the table has no column of this name."""
    hint = f"{suggest(name, table.columns)} The columns are {listing(table.columns, 20) or 'none'}."
    if table.attrs.get(LOADED):
        hint += (
            " A saved fit holds only the columns that its model uses. Pass the values from your "
            f"own table, as table[{name!r}], or save with fit.save(path, columns=[{name!r}])."
        )
    return hint


def plain(column: pd.Series) -> pd.Series:
    """Numbers, flags and text that are boxed or in a nullable or narrow type, in a plain one."""
    if column.dtype.name == "geometry" and (geopandas := sys.modules.get("geopandas")):
        return geopandas.GeoSeries(column)  # so that geometry.x works in any table
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return widened(column)
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind not in "biufU":
        values = pd.Series(column.array.__arrow_array__().to_pandas(date_as_object=False).array)
        column = values.set_axis(column.index).rename(column.name)
    dtype = _NUMPY_TYPES.get(pd.api.types.infer_dtype(column))
    if dtype is None:
        return column
    if column.hasnans:
        values = column.to_numpy(object if dtype is object else float, na_value=np.nan)
    else:
        values = column.to_numpy(dtype)
    return pd.Series(values, column.index, dtype=values.dtype, name=column.name)


def capture_scope(table: pd.DataFrame, *texts: str) -> dict[str, Any]:
    """The variables of the calling code that `texts` mention, with Series in the table's order."""
    frame = caller()[0]
    visible = ChainMap(dict(frame.f_locals), frame.f_globals)
    names = re.findall(r"\w+", unicodedata.normalize("NFKC", " ".join(texts)))
    return {name: _aligned(visible[name], table) for name in names if name in visible}


def _aligned(value: Any, table: pd.DataFrame) -> Any:
    """A Series or a table that has the table's row labels in another order, in its order."""
    shuffled = (
        isinstance(value, pd.Series | pd.DataFrame)
        and len(value) == len(table)
        and not value.index.equals(table.index)
        and value.index.is_unique
        and table.index.is_unique
        and table.index.isin(value.index).all()
    )
    return value.reindex(table.index) if shuffled else value


def parse(text: str) -> ast.expr:
    """The syntax tree of `text`, in which a `quoted name` or Q("quoted name") is one name."""
    quoted: dict[str, str] = {}

    def replace(match: re.Match[str]) -> str:
        name = match["q"] or match["ticks"]
        if name is None:
            return match[0]
        quoted[key := f"_quoted_{len(quoted)}"] = name
        return key

    tree = ast.parse(_QUOTED.sub(replace, text), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in quoted:
            name = quoted[node.id]
            node.id = name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
    return tree


def called(tree: ast.AST) -> str:
    """The name of the function, if this calls one by a plain name."""
    return tree.func.id if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) else ""


class Expression:
    """One expression. Transforms such as center() keep the state of their first evaluation."""

    def __init__(self, tree: ast.expr, scope: Mapping[str, Any]) -> None:
        self.tree, self._scope = tree, scope
        self.text = ast.unparse(tree)
        self._state: dict[str, Any] = {}
        if isinstance(tree, ast.Name):
            self.text = self.text.strip("`")

    @classmethod
    def named(cls, name: str, scope: Mapping[str, Any]) -> "Expression":
        return cls(ast.Name(name, ast.Load()), scope)

    def names(self) -> list[str]:
        return [node.id.strip("`") for node in ast.walk(self.tree) if isinstance(node, ast.Name)]

    def check_names(self, table: pd.DataFrame) -> None:
        nodes = list(ast.walk(self.tree))
        bound = {n.arg for n in nodes if isinstance(n, ast.arg)} | {
            n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }
        for name in self.names():
            known = name in table or name in self._scope or name in bound
            is_function = name in TRANSFORMS or hasattr(builtins, name)
            if not known and (isinstance(self.tree, ast.Name) or not is_function):
                raise ValueError(
                    f"{name!r} is neither a column of the data nor a variable."
                    + columns_hint(name, table)
                )

    def sources(self, table: pd.DataFrame) -> dict[str, pd.Series]:
        """The columns that it reads, and the variables that look like columns."""
        found = {}
        for name in self.names():
            value = self._scope.get(name)
            if name in table:
                found[name] = table[name]
            elif isinstance(value, pd.Series) and value.index.equals(table.index):
                found[name] = value.rename(name)
            elif isinstance(value, np.ndarray) and value.shape == (len(table),):
                found[name] = pd.Series(value, table.index, name=name)
        return found

    def gaps(self, table: pd.DataFrame) -> list[pd.Series]:
        """Its sources with missing values, which a comparison would silently turn into False."""
        words = {getattr(n, "attr", getattr(n, "id", "")) for n in ast.walk(self.tree)}
        return [] if words & _FILLERS else [c for c in self.sources(table).values() if c.hasnans]

    def check_complete(self, table: pd.DataFrame) -> None:
        for column in self.gaps(table):
            refuse_rows(column, column.isna(), MISSING_FIX)

    def value(self, table: pd.DataFrame, *, scope_first: bool = False) -> Any:
        self.check_names(table)
        columns = {name: plain(table[name]) for name in self.names() if name in table}
        layers = [dict(self._scope), columns] if scope_first else [columns, dict(self._scope)]
        names = ChainMap(*layers, TRANSFORMS)
        if isinstance(self.tree, ast.Name):
            return names[self.text]
        try:
            with np.errstate(all="ignore"):
                return stateful_eval(self.text, names, None, self._state, None)
        except Exception as error:
            raise ValueError(f"Cannot evaluate {self.text!r}: {error}") from error

    def column(self, table: pd.DataFrame, *, missing_ok: bool = False) -> pd.Series:
        if not missing_ok:
            self.check_complete(table)
        column = as_column(self.value(table), table, self.text)
        if not missing_ok:
            refuse_rows(column, column.isna(), MISSING_FIX)
        return column

    def by_node(self, table: pd.DataFrame, ids: "Expression") -> Any:
        """If it reads the table, its one value for each id, as a Series. Else its own value."""
        if not any(name in table for name in self.names()):
            return self.value(table)
        column, labels = as_numbers(self.column(table)), as_labels(ids.column(table))
        first = pd.Series(column.to_numpy(), labels)[~labels.duplicated()]
        rule = f"An earlier row with that {ids.text!r} has another value, and there must be one."
        refuse_rows(column, column.to_numpy() != first.to_numpy()[labels.factorize()[0]], rule)
        return first


def as_column(value: Any, table: pd.DataFrame, name: str) -> pd.Series:
    """One value a row. A Series with the table's labels in another order is aligned to it."""
    value = _aligned(getattr(value, "__wrapped__", value), table)
    if isinstance(value, int | float | np.number):
        value = np.full(len(table), value)
    if (shape := shape_of(value, repr(name))) != (len(table),):
        raise ValueError(
            f"{name!r} must have one value for each of the {len(table)} rows, but is a "
            f"{type(value).__name__} of shape {shape}. Make it a column of the data."
        )
    return pd.Series(getattr(value, "array", value), index=table.index, name=name)


def as_numbers(column: pd.Series, *, missing_ok: bool = False) -> pd.Series:
    """The column as floats, each finite or else, if that is allowed, missing."""
    if column.dtype.name == "geometry":
        raise TypeError(
            f"{column.name!r} holds shapes. For points, use its .x and .y as columns, with "
            "lonlat=True if they are degrees."
        )
    if column.dtype.kind == "M":
        raise TypeError(f"{column.name!r} holds dates. {_how_to_count_days(column)}")
    values = as_labels(column)
    if values.dtype.kind not in "biuf":
        text = [isinstance(value, str) for value in values]
        unreadable = np.array(text) & pd.isna(pd.to_numeric(values.astype(str), errors="coerce"))
        rule = "It must hold numbers: convert it, for example with pandas.to_numeric."
        refuse_rows(column, unreadable if unreadable.any() else text, rule)
        try:
            values = pd.Index([np.nan if pd.isna(value) else float(value) for value in values])
        except TypeError:
            raise TypeError(f"{column.name!r} has type {column.dtype}. {rule}") from None
    numbers = pd.Series(values.to_numpy(float, copy=True, na_value=np.nan), column.index)
    numbers.name = column.name
    refuse_rows(numbers, np.isinf(numbers), "It must be finite: correct the value or drop the row.")
    if not missing_ok:
        refuse_rows(numbers, numbers.isna(), MISSING_FIX)
    return numbers


def _how_to_count_days(dates: pd.Series) -> str:
    """From a fixed origin, which new rows share, and without losing the time of day."""
    known = pd.DatetimeIndex(dates.dropna())
    unit = "days" if known.is_normalized and known.tz is None else "total_seconds() / 86400"
    return (
        "Count the days from a fixed date, in a column such as "
        f"(table[{dates.name!r}] - pandas.Timestamp('{known.min()}')).dt.{unit}."
    )
