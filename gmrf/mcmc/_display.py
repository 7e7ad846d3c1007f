"""A result as text and as a notebook's HTML."""

import textwrap
from html import escape

import pandas as pd

# In a notebook, MathJax would set what is between two dollar signs as mathematics.
TEXT_DIV = '<div class="tex2jax_ignore mathjax_ignore">'


def as_text(sections: dict[str, list[str]], table: pd.DataFrame, warnings: list[str]) -> str:
    blocks = ["\n".join([title, *map(wrap, lines)]) for title, lines in sections.items() if lines]
    if len(table):
        blocks.append("\n".join([_rounded(table).to_string(), *map(wrap, _footnotes(table))]))
    if warnings:
        blocks.append("\n".join(["Warnings", *map(wrap, warnings)]))
    return "\n\n".join(blocks)


def as_html(sections: dict[str, list[str]], table: pd.DataFrame, warnings: list[str]) -> str:
    def section(title: str, lines: list[str]) -> str:
        items = "".join(f"<li>{escape(line)}</li>" for line in lines)
        return f"<strong>{title}</strong><ul>{items}</ul>" if lines else ""

    before = "".join(section(*item) for item in sections.items())
    after = section("Notes", _footnotes(table)) + section("Warnings", warnings)
    return f"{TEXT_DIV}{before}{_rounded(table).to_html()}{after}</div>"


def _footnotes(table: pd.DataFrame) -> list[str]:
    return [
        f"{name} has a long tail, so its mean and sd say little. Read its quantiles, or "
        f'summary("{name.removesuffix("precision")}sd").'
        for name in table.index[table["sd"] > 2 * table["mean"]]
        if name.endswith(".precision")
    ]


def wrap(line: str) -> str:
    return textwrap.fill(
        line, 100, initial_indent="  ", subsequent_indent="      ", break_on_hyphens=False
    )


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    formats = {"mcse": ".2g", "ess_bulk": ".0f", "ess_tail": ".0f", "r_hat": ".3f"}
    return pd.DataFrame(
        {
            name: ["" if pd.isna(v) else format(v, formats.get(name, ".4g")) for v in table[name]]
            for name in table
        },
        index=table.index,
    )
