"""Telling the formats apart by content.

The shape of the lines picks one parser, and no other is tried if it fails: a damaged file of one
format must not pass as a sound file of another.
"""

import re

from gmrf.graph._files import _columns, _geobugs, _inla, _mtx
from gmrf.graph._files._header import MAX_TITLE_LINES, Header, find_header
from gmrf.graph._files._text import Text, is_count


def detect(text: Text) -> str:
    if _mtx.find_banner(text):
        return "mtx"
    if _geobugs.recognize(text):
        return "geobugs"
    if _inla.is_wrapped(text):
        return "inla"
    if len(text.lines) == 1 and re.fullmatch("0 [0-9]+ ?", text.lines[0]):
        return "gwt"  # more likely the start of a header than a graph of one edge
    header = find_header(text)
    if header is None or _is_in_table(text, header):
        return "csv"
    rows = [row.fields for row in header.body[:1000]]
    if not header.names and rows and _starts_bayesx(rows):
        return "bayesx"
    # An island is "id 0" in both GAL and R-INLA, so the first other record decides.
    linked = [fields for fields in rows if fields[1:] != ["0"]]
    if header.names:
        return "gwt" if not rows or (linked and len(linked[0]) > 2) else "gal"
    if not linked:
        return "inla" if all(is_count(id) and int(id) <= header.n for id, _ in rows) else "gal"
    if len(linked[0]) <= 2:
        return "gal"
    # R-INLA's "i 1 j" is also a GWT line. A whole file of them is R-INLA: as GWT, it would link
    # node 1 to itself.
    inla = sum(len(fields) > 1 and fields[1] == str(len(fields) - 2) for fields in rows)
    gwt = sum(len(fields) == 3 for fields in rows)
    return "gwt" if gwt > inla and gwt >= len(rows) - 1 else "inla"


def _is_in_table(text: Text, header: Header) -> bool:
    """Whether the supposed header is a row of an edge list, such as "7," for an island."""
    above = [row.fields for row in text.rows[:MAX_TITLE_LINES] if row.line < header.line]
    if not any(mark in text.lines[header.line - 1] for mark in ",;\t"):
        above = [
            fields for fields in above if header.names and len(fields) == 2 + len(header.names)
        ]
    return any(map(_columns.named_ends, above))


def _starts_bayesx(rows: list[list[str]]) -> bool:
    """Whether the first record is a name, perhaps of several words, and then a lone count."""
    name = rows[0]
    if len(name) == 1:
        return True
    if all(map(is_count, name)) or len(rows) < 2 or len(rows[1]) > 1 or not is_count(rows[1][0]):
        return False
    # "Zone 1" and then "2" could also start a GAL file, which would not go on with "Zone 2".
    return name[1:] != ["1"] or [name[0], "2"] in rows[2:4]
