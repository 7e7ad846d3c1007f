"""From bytes to numbered lines, fields and numbers, with errors that name the line."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import charset_normalizer

# Stricter than int() and float(), which also take "1_0", "nan" and the digits of other scripts.
_COUNT = re.compile(r"[0-9]{1,18}")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_FIELD = re.compile(r'"([^"]*)"|([^\s;"]+)')
_FIELD_OR_COMMA = re.compile(r'"([^"]*)"|([^\s;,"]+)')
_REMARK = re.compile(r"^([0-9\s]*[0-9])\s*#(?![0-9]).*")  # after numbers; "#7" may be an id
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_INVISIBLE = re.compile("[\ufeff\u200b]")
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_BINARY = {
    b"\x1f\x8b": "compressed. Unpack it first",
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook or a document. Save it as CSV or plain text",
    b"\xff\xff\xff\xff": 'a binary R-INLA graph. Save it with inla.write.graph(mode="ascii")',
    b"\x00\x00\x27\x0a": "a shapefile. Load its polygons and use Graph.from_shapes",
}


class Row(NamedTuple):
    line: int
    fields: list[str]


@dataclass
class Text:
    """A decoded file. Line k is `lines[k - 1]`, and `lines[-1]` follows the last line break."""

    name: str
    lines: list[str]
    format: str = ""

    @cached_property
    def rows(self) -> list[Row]:
        """The fields of each line that is neither blank nor a comment."""
        rows = (Row(k, split(_REMARK.sub(r"\1", line))) for k, line in enumerate(self.lines, 1))
        return [row for row in rows if row.fields and not row.fields[0].startswith("#")]

    @property
    def last_line(self) -> int:
        return next(k for k in range(len(self.lines), 0, -1) if self.lines[k - 1].strip())

    def where(self, line: int) -> str:
        return f"{self.name}, line {line}" + (f" (read as {self.format})" if self.format else "")

    def error(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.where(line)}: {cause}")

    def expected(self, line: int, what: str) -> ValueError:
        fix = "The file may be cut short." if line == self.last_line else "Correct the line."
        return self.error(line, f"expected {what}, but found {quote(self.lines[line - 1])}. {fix}")

    def count(self, field: str, line: int, what: str) -> int:
        if not is_count(field):
            raise self.error(line, f"{what} must be a whole number, 0 or more, not {quote(field)}.")
        return int(field)

    def number(self, field: str, line: int) -> float:
        """A finite number, with a decimal point or comma."""
        value = float(field.replace(",", ".")) if is_number(field) else math.nan
        if not math.isfinite(value):
            raise self.error(line, f"a link's value must be a finite number, not {quote(field)}.")
        if _THOUSANDS.fullmatch(field) and not self._has_decimal_commas:
            raise self.error(
                line,
                f"the comma in {field} may mark decimals or thousands. "
                f"Write {value:g} or {field.replace(',', '')}.",
            )
        return value

    @cached_property
    def _has_decimal_commas(self) -> bool:
        fields = (field for row in self.rows for field in row.fields if "," in field)
        return any(is_number(field) and not _THOUSANDS.fullmatch(field) for field in fields)


def is_count(field: str) -> bool:
    return _COUNT.fullmatch(field) is not None


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def quote(text: str) -> str:
    text = text.strip()
    return repr(text if len(text) <= 50 else text[:47] + "...")


def split(line: str) -> list[str]:
    """Split at spaces, tabs and semicolons, and at commas unless they look like decimal commas."""
    if "," not in line and ";" not in line and '"' not in line:
        return line.split()
    commas = ", " in line or '","' in line or not re.search(r"[\s;]", line.strip())
    found = (_FIELD_OR_COMMA if commas else _FIELD).findall(line)
    return [field for quoted, bare in found if (field := quoted.strip() or bare)]


def load(path: Path) -> Text:
    data = path.read_bytes()
    readings = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    decoded = max(readings, key=_preference, default=None)
    if decoded is None or data.startswith(tuple(_BINARY)):
        raise _not_text(data, str(path))
    content = str(decoded).rstrip("\x1a")  # the end-of-file mark of DOS
    content = unicodedata.normalize("NFC", _INVISIBLE.sub("", content))
    content = content.replace("\r\n", "\n").replace("\r", "\n")
    text = Text(str(path), content.split("\n"))
    if control := _CONTROL.search(content):
        raise text.error(
            content.count("\n", 0, control.start()) + 1,
            f"the character {control[0]!r} is not text. The file is binary or damaged.",
        )
    if not text.rows:
        raise text.error(1, "the file is empty, or holds only comments.")
    return text


def _preference(reading: charset_normalizer.CharsetMatch) -> tuple[bool, bool]:
    """The library ranks by likeness to prose, and in a few names that can favour a misreading."""
    has_lines = "\0" not in str(reading) and "\n" in str(reading)
    return has_lines, reading.encoding == "utf_8"


def _not_text(data: bytes, name: str) -> ValueError:
    for start, kind in _BINARY.items():
        if data.startswith(start):
            return ValueError(f"{name} is not text: it looks like it is {kind}.")
    return ValueError(f"{name} is not text. It is binary or damaged: save it again as UTF-8.")
