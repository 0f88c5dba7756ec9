"""Numbers and tables, for a terminal and for a notebook."""

from __future__ import annotations

import math
from dataclasses import dataclass
from html import escape

from .offsets import is_noise

STATED_DIGITS = 13  # a constant that needs no more than these was typed, and is shown whole


def rounded(value: float, error: float) -> str:
    """The value, to about two digits of its error."""
    if error == 0 and float(stated := f"{value:z.{STATED_DIGITS}g}") == value:
        return stated
    if not (math.isfinite(value) and 0 < error < math.inf) or is_noise(error, value):
        return f"{value:z.4g}"
    decimals = 1 - math.floor(math.log10(error))
    if -3 <= decimals <= 7 and abs(value) < 1e12:
        return f"{value:z.{max(decimals, 0)}f}"
    digits = decimals + math.floor(math.log10(max(abs(value), error)))
    return f"{value:.{min(digits, 15)}e}"


def exactly(value: float) -> str:
    """A number that the user stated, such as a bound, without the noise of its last digits."""
    return f"{value:z.{STATED_DIGITS}g}"


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def with_error(value: float, error: float) -> str:
    return f"{rounded(value, error)} +- {rounded(error, error)}"


@dataclass
class Table:
    header: list[str]
    rows: list[list[str]]

    def text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
            for line in lines
        )

    def html(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        # The classes keep MathJax from reading a dollar sign in a name.
        return (
            f'<table class="tex2jax_ignore mathjax_ignore">{row(self.header, "th")}{body}</table>'
        )
