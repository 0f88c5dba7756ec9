"""Paragraphs and tables, verdict first, for a terminal and for a notebook."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from html import escape

from .._results.text import Table

WIDTH = 96


def as_text(parts: Iterable[str | Table]) -> str:
    return "\n\n".join(
        part.text() if isinstance(part, Table) else textwrap.fill(part, WIDTH) for part in parts
    )


def as_html(parts: Iterable[str | Table]) -> str:
    body = (part.html() if isinstance(part, Table) else f"<p>{escape(part)}</p>" for part in parts)
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(body)}</div>'
