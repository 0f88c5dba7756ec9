"""A result as a short report: the verdict first, then modes, evidence and parameters."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from html import escape

import numpy as np

from .._checks import Array
from . import contrasts, notes, offsets
from .summary import Summary
from .text import Table, listed, rounded, with_error
from .verdict import STOPS
from .view import ResultView

NOTABLE_DOUBT = 0.02  # of the mass: about the lightest solution that is quoted
MOST_MODES = 8
MOST_PARAMETERS = 12
MOST_DERIVED = 6
MOST_COORDINATES = 4


def _locations(name: str, values: Array, widths: Array) -> tuple[str, list[str]]:
    """The title and cells of a column of the modes' table. Each cell is rounded to its width."""
    widths = np.where(widths > offsets.ROUNDING * abs(values), widths, 0)
    # A mode with too few draws to have a width must still be told from the others.
    widths = np.where(widths > 0, widths, widths.max())
    offset = 0.0
    if abs(values).max() > offsets.TABLE_RATIO * widths.min():
        spread = max(widths.max(), np.ptp(values) / 100)
        offset = offsets.offset_of(values[abs(values).argmin()], spread, offsets.AXIS_RATIO)
    cells = [rounded(value - offset, width) for value, width in zip(values, widths, strict=True)]
    return offsets.less(name, offset), cells


def _modes(result: ResultView) -> Iterator[str | Table]:
    if not (modes := result.modes[:MOST_MODES]):
        return
    is_folded = result._report.copy_counts is not None
    noun = "solution" if is_folded else "mode"
    centres, widths = contrasts.centres_and_widths(result, MOST_MODES)
    shown = list(range(min(len(result.names), MOST_COORDINATES)))
    if len(modes) > 1:
        shown = contrasts.telling(result, centres, widths, MOST_COORDINATES)
    names = [result.names[i] for i in shown]
    locations = np.array([mode.location for mode in modes])
    columns = [_locations(result.names[i], locations[:, i], widths[:, i]) for i in shown]
    rows = [
        [str(number), with_error(mode.weight, mode.weight_error)]
        + [str(mode.copies)] * is_folded
        + [cells[number] for _, cells in columns]
        for number, mode in enumerate(modes)
    ]
    yield Table([noun, "weight", *["copies"] * is_folded, *(title for title, _ in columns)], rows)
    remarks = [f"The {noun}s differ most in {listed(names)}."] * (len(modes) > 1)
    if rest := result.modes[MOST_MODES:]:
        more = f"{len(rest)} more {noun}s weigh" if len(rest) > 1 else f"1 more {noun} weighs"
        remarks.append(f"{more} {sum(mode.weight for mode in rest):.3f} in all.")
    if remarks:
        yield " ".join(remarks)


def _parameters(result: ResultView) -> Iterator[str | Table]:
    scalars, dim = list(result._quantities.scalars()), len(result.names)
    shown = scalars[: min(dim, MOST_PARAMETERS)] + scalars[dim : dim + MOST_DERIVED]
    yield Summary(shown)._table()
    if rest := len(scalars) - len(shown):
        yield f"summary() has the other {rest} {'parameters' if len(scalars) == dim else 'rows'}."


def _best_point(result: ResultView) -> Iterator[str | Table]:
    """All that a run has to show if it is stopped before any draws."""
    point, value = (result.stats.get(name) for name in ("best_point", "best_log_prob"))
    if point is not None and value is not None:
        yield f'The best point so far, stats["best_point"], has a log density of {value:.6g}:'
        names = result.names or [f"x{i}" for i in range(len(point))]
        rows = [[name, f"{number:z.6g}"] for name, number in zip(names, point, strict=True)]
        yield Table(["", "value"], rows[:MOST_PARAMETERS])


def _parts(result: ResultView) -> Iterator[str | Table]:
    (chains, n, _), report = result.draws.shape, result._report
    verdict = "DO NOT TRUST THIS RUN YET" if result.warnings else "All checks passed"
    draws = f"{chains} chain{'s' * (chains > 1)} of {n:,} draws" if n else "no draws"
    yield f"{verdict}: {draws}, {report.n_evals:,} evaluations."
    yield from (f"- {warning}" for warning in result.warnings)
    if not n:
        yield from _best_point(result)
        return
    if report.stopped and not result.warnings:
        yield f"{STOPS[report.stopped]}, but the errors were already small."
    if (shown := result.folded()) is not result:
        count = len(shown.modes)
        yield (
            f"The {len(result.modes)} modes are relabelled or mirrored copies of {count} "
            f"solution{'s' * (count > 1)}. The tables are of folded(), which brings them together."
        )
    yield from _modes(shown)
    if (doubt := report.stats.get("mass_in_doubt", 0)) >= NOTABLE_DOUBT:
        yield (
            "Some valleys are in doubt, so another seed may join or split these modes, and move "
            f"about {doubt:.0%} of the mass between them. The draws are not affected."
        )
    if report.stats.get("has_unlisted_peaks"):
        yield (
            "There are more peaks than can be listed, so each of these modes includes its "
            "neighbours. The draws are not affected."
        )
    if basin := report.stats.get("smallest_basin"):
        percent = float(f"{100 * basin:.1g}")
        yield f"A mode that stands out in under {percent:g}% of the prior could be missing."
    if result.log_evidence is not None and result.log_evidence_error is not None:
        line = f"log evidence: {with_error(result.log_evidence, result.log_evidence_error)}"
        if report.description and (causes := report.description.unnormalised):
            line += (
                f". It is only relative, as {listed(causes)}. Compare it only with a model that "
                "lacks the same constant."
            )
        yield line
    yield from notes.on_the_prior(result)
    yield from _parameters(shown)


def as_text(result: ResultView) -> str:
    return "\n\n".join(
        part.text() if isinstance(part, Table) else textwrap.fill(part, 96, subsequent_indent="  ")
        for part in _parts(result)
    )


def as_html(result: ResultView) -> str:
    verdict, *rest = _parts(result)
    body = (part.html() if isinstance(part, Table) else f"<p>{escape(part)}</p>" for part in rest)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(str(verdict))}</b></p>'
        f"{''.join(body)}</div>"
    )
