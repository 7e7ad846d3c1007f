"""Legends whose entries stay text. Matplotlib reads what is between two dollar signs as
mathematics, and leaves out an entry that starts with an underscore."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GUARD = "\N{ZERO WIDTH SPACE}"


def entry(text: str) -> str:
    """An artist's label that shows as this text, also in a legend that the user makes later."""
    guard = _GUARD if text.startswith("_") else ""
    return guard + text.replace("$", r"\$")


def legend(axes: "Axes", **options: Any) -> None:
    """With each `entry` as its plain text. The user's own artists keep their mathematics."""
    from matplotlib.cbook import is_math_text

    box = axes.legend(**options)
    box.get_title().set_parse_math(False)
    for text in box.get_texts():
        if not is_math_text(label := text.get_text()):
            text.set(text=label.removeprefix(_GUARD).replace(r"\$", "$"), parse_math=False)
