"""What the columns of an edge list mean, and where its data start."""

import re
from typing import NamedTuple

from gmrf.graph._files._header import MAX_TITLE_LINES
from gmrf.graph._files._ids import positions
from gmrf.graph._files._links import Options
from gmrf.graph._files._text import Row, Text, is_number, quote

MISSING = frozenset(["NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None"])

_NOUN = "(?:node|vertex|area|region|district|county)?(?:id|code|name)?"
_FROM = "(?:from|source|src|origin|focal)"
_TO = "(?:to|target|dst|dest|destination|neighbou?r|nbr)"
_PAIRS = [  # in order of preference: beside `from`, a column `id` numbers the edges
    (re.compile(first), re.compile(second))
    for first, second in [
        (f"{_FROM}{_NOUN}|{_NOUN}{_FROM}", f"{_TO}{_NOUN}|{_NOUN}{_TO}"),
        (f"(?=.){_NOUN}", f"(?:neighbou?r|nbr){_NOUN}|nid"),
    ]
]
_NUMBERED = re.compile(f"(?:(?=..){_NOUN}|v|x|var)[12]")
_WEIGHT = ("weight", "weights", "w", "wt", "wij", "edgeweight")


class Columns(NamedTuple):
    body: list[Row]
    width: int
    source: int = 0
    target: int = 1
    value: int | None = None
    doubt: str = ""
    header: Row | None = None


def named_ends(cells: list[str]) -> tuple[int, int] | None:
    """The two columns of ids, if this is a header that names them beyond doubt."""
    names = [_plain(cell) for cell in cells]
    for first, second in _PAIRS:
        sources = [k for k, name in enumerate(names) if first.fullmatch(name)]
        targets = [k for k, name in enumerate(names) if second.fullmatch(name)]
        if len(sources) == len(targets) == 1:
            return sources[0], targets[0]
    return None


def find_columns(text: Text, rows: list[Row], separator: str, options: Options) -> Columns:
    for k, row in enumerate(rows[: MAX_TITLE_LINES + 1]):
        # Split at spaces, a title such as "from 1990 to 2000" would pass for a header.
        fits = separator != " " or all(
            len(r.fields) == len(row.fields) for r in rows[k + 1 : k + 2]
        )
        if fits and (ends := named_ends(row.fields)):
            _check_titles(text, rows[:k], rows[k + 1 :])
            return _named(text, row, rows[k + 1 :], ends, options)
    return _unnamed(text, rows[_skip_titles(text, rows, separator) :], options)


def _unnamed(text: Text, rows: list[Row], options: Options) -> Columns:
    """Without familiar names, the columns can only be row names, two ids and a number."""
    first, width = rows[0], max(len(row.fields) for row in rows[:2])
    skip = int(width > 2 and first.fields[0] in ("", "Unnamed: 0"))  # R's and pandas' row names
    _refuse_matrix(text, rows, skip)
    weight = len(first.fields) == skip + 3 and _plain(first.fields[-1]) in _WEIGHT
    if width > skip + 3 or (width == skip + 3 and not weight and options.weighted is None):
        raise text.error(
            first.line,
            f"it is not clear what the {width} columns are. Start with a header that calls two of "
            "them 'from' and 'to', and any weights 'weight'."
            + " If they are two ids and a number, weighted=True or False will do."
            * (width == 3),
        )
    columns = Columns(rows, width, skip, skip + 1)
    if skip or weight or _is_header(text, first, rows[1:], options):
        columns = columns._replace(header=first, body=rows[1:])
    if width == skip + 3:
        columns = columns._replace(value=skip + 2, doubt="" if weight else "the third column")
    return columns


def _named(
    text: Text, header: Row, body: list[Row], ends: tuple[int, int], options: Options
) -> Columns:
    names = [_plain(cell) for cell in header.fields]
    columns = Columns(body, len(names), *ends, header=header)
    weights = [k for k, name in enumerate(names) if name in _WEIGHT]
    if len(weights) == 1:
        return columns._replace(value=weights[0])
    links = [row.fields for row in body if len(row.fields) > max(ends)]
    others = weights or [
        k
        for k in range(max(ends) + 1, len(names))
        if any(k < len(cells) and is_number(cells[k]) for cells in links)
    ]
    if options.weighted is False or not others:
        return columns
    if weights or (options.weighted and len(others) > 1):
        raise text.error(
            header.line, "several columns could hold the weights. Call just one 'weight'."
        )
    doubt = f"the column {quote(header.fields[others[0]])}"
    return columns._replace(value=others[0], doubt=doubt)


def _plain(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.casefold())


def _check_titles(text: Text, titles: list[Row], body: list[Row]) -> None:
    ids = {cell for row in body for cell in row.fields if cell} if titles else set()
    for line, cells in titles:
        if len(cells) > 1 and all(cell in ids or is_number(cell) for cell in cells[:2]):
            raise text.error(line, "this looks like an edge, but it is above the header. Move it.")


def _skip_titles(text: Text, rows: list[Row], separator: str) -> int:
    """The position of the first row that is not a title."""
    numeric = all(is_number(cell) for cell in rows[-1].fields)
    width = len(rows[-1].fields)
    for k, (line, cells) in enumerate(rows[: MAX_TITLE_LINES + 1]):
        if is_number(cells[0]):
            return k
        if len(cells) == 1:
            if separator in text.lines[line - 1].strip(" ") and " " not in cells[0] and not numeric:
                raise text.error(
                    line,
                    f"{quote(cells[0])} could be a title or an island. Remove it, or put the "
                    "header 'from,to' above it.",
                )
        elif not (separator == " " and numeric and len(cells) != width):
            return k
    raise text.expected(rows[0].line, "the number of nodes, or two columns of ids")


def _refuse_matrix(text: Text, rows: list[Row], skip: int) -> None:
    body = [row.fields[skip:] for row in rows]
    if len(body) == len(body[0]) + 1:
        body = body[1:]
    if len(body) > 2 - skip and all(
        len(cells) == len(body) and is_number(cells[k]) and not cells[k].strip("0.,")
        for k, cells in enumerate(body)
    ):
        raise text.error(
            rows[0].line,
            "this looks like an adjacency matrix. Load it with pandas.read_csv, with index_col=0 "
            "if it has labels and header=None if not, and pass it to Graph.from_matrix. "
            "If it lists edges, give it the header 'from,to,weight'.",
        )


def _is_header(text: Text, first: Row, body: list[Row], options: Options) -> bool:
    """Whether a first row with no familiar names is a header, and not an edge."""
    pair = first.fields[:2]
    ids = {cell for row in body for cell in row.fields[:2] if cell}
    if options.nodes is not None:
        known = positions(options.nodes)
        if known.keys().isdisjoint(pair) and not any(map(is_number, pair)):
            return True
        return pair == ["0", "1"] and not any(map(is_number, known))
    numeric = bool(ids) and all(is_number(id) or id in MISSING for id in ids)
    codes = all(re.match("-?[0-9]", cell) for cell in pair)  # such as 7, 01001 and 2A
    if codes and (pair != ["0", "1"] or not ids or any(map(is_number, ids))):
        return False
    if numeric and not any(map(is_number, pair)):
        return True
    if not numeric and not ids.isdisjoint(pair):
        return False
    if ids and all(_NUMBERED.fullmatch(_plain(cell)) for cell in pair):
        stem = _plain(pair[0])[:-1]
        if not any(re.fullmatch(f"{stem}[0-9]+", _plain(id)) for id in ids):
            return True
    raise text.error(
        first.line,
        f"{quote(text.lines[first.line - 1])} could be a header, a title or an edge. Start the "
        "table with the header 'from,to', or pass nodes=.",
    )
