"""Graph files: the table of formats, and the two functions that `Graph` calls."""

import os
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from gmrf._atomic import replacing
from gmrf._checks import check_choice, check_flag, listing
from gmrf._types import Sparse
from gmrf.graph._adjacency import check_nodes
from gmrf.graph._files import _bayesx, _csv, _gal, _geobugs, _gwt, _inla, _mtx
from gmrf.graph._files._detect import detect
from gmrf.graph._files._links import Links, Options, assemble
from gmrf.graph._files._output import Output
from gmrf.graph._files._text import Text, load


class Format(NamedTuple):
    title: str
    extensions: tuple[str, ...]
    parse: Callable[[Text, Options], Links]
    render: Callable[[Output], Iterable[str]]


FORMATS = {
    "gal": Format("GAL", (".gal",), _gal.parse, _gal.render),
    "gwt": Format("GWT", (".gwt",), _gwt.parse, _gwt.render),
    "inla": Format("R-INLA", (".graph", ".adj"), _inla.parse, _inla.render),
    "spam": Format("spam", (".adjacency",), _inla.parse, _inla.render_spam),
    "bayesx": Format("BayesX", (".gra",), _bayesx.parse, _bayesx.render),
    "geobugs": Format("GeoBUGS", (".bugs",), _geobugs.parse, _geobugs.render),
    "mtx": Format("Matrix Market", (".mtx",), _mtx.parse, _mtx.render),
    "csv": Format("edge list", (".csv",), _csv.parse, _csv.render),
}


def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    nodes: Iterable[Hashable] | None = None,
    weighted: bool | None = None,
) -> tuple[Sparse, pd.Index]:
    """The directed links that a file lists, as a CSR array, and the label of each row."""
    if format is not None:
        check_choice(format, "format", FORMATS)
    options = Options(
        None if nodes is None else check_nodes(nodes),
        None if weighted is None else check_flag(weighted, "weighted"),
    )
    text = load(_check_path(path))
    chosen = FORMATS[format or detect(text)]
    text.format = chosen.title
    return assemble(chosen.parse(text, options), options)


def write(
    path: str | os.PathLike[str], adjacency: Sparse, labels: pd.Index, *, format: str | None = None
) -> None:
    """Write a symmetric matrix of weights. Any failure leaves an existing file as it was."""
    file = _check_path(path)
    chosen = FORMATS[
        _by_extension(file) if format is None else check_choice(format, "format", FORMATS)
    ]
    lines = chosen.render(Output(adjacency, labels, chosen.title))
    text = "".join(f"{line}\n" for line in lines).encode()
    if file.is_fifo() or file.is_char_device():  # such as /dev/stdout: there is nothing to replace
        file.write_bytes(text)
        return
    with replacing(str(file), "graph") as output:
        output.write(text)


def _check_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}.")
    return Path(path).expanduser()


def _by_extension(file: Path) -> str:
    for name, candidate in FORMATS.items():
        if file.suffix.lower() in candidate.extensions:
            return name
    raise ValueError(
        f"The extension of {file.name!r} does not say which format to write. "
        f"Pass format=, one of {listing(FORMATS)}."
    )
