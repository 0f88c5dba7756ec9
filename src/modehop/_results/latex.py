"""Names, measurements and tables in LaTeX that needs no package."""

from __future__ import annotations

import math

from . import offsets

ESCAPES = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
PLAIN_EXPONENTS = range(-3, 6)  # of numbers that are written out in full
LOPSIDED = 1e-3  # of the larger error, below which the smaller does not set the digits


def escaped(text: str) -> str:
    body = "".join(ESCAPES.get(character, character) for character in " ".join(text.split()))
    return "{}" * body.startswith(("[", "*")) + body  # the row before would take these as options


def _exponent(number: float) -> int:
    """Once it is rounded to two digits."""
    return int(f"{number:.1e}".partition("e")[2])


def measurement(value: float, below: float, above: float) -> str:
    """The smaller error has two digits, and the other numbers end at the same place."""
    if not all(map(math.isfinite, (value, below, above))):
        return "--"
    errors = [error for error in (below, above) if error > 0 and not offsets.is_noise(error, value)]
    if offset := offsets.offset_of(value, max(errors, default=0)):
        digits, _, exponent = offsets.written(offset).partition("e")
        scale = rf" \times 10^{{{int(exponent)}}}" if exponent else ""
        return f"${digits}{scale} + ({measurement(value - offset, below, above).strip('$')})$"
    # Where draws pile up at a bound, one error may be decades below the other, and say nothing.
    errors = [error for error in errors if error > LOPSIDED * max(errors)]
    power = _exponent(max([abs(value), *errors]))
    power = 0 if power in PLAIN_EXPONENTS else power
    if not errors:
        return f"${value / 10.0**power:.10g}" + rf" \times 10^{{{power}}}" * bool(power) + "$"
    decimals = 1 - _exponent(min(errors)) + power
    centre, down, up = (
        f"{round(float(number) / 10.0**power, decimals):z.{max(decimals, 0)}f}"
        for number in (value, below, above)
    )
    body = rf"{centre} \pm {up}" if up == down else f"{centre}^{{+{up}}}_{{-{down}}}"
    return rf"$({body}) \times 10^{{{power}}}$" if power else f"${body}$"


def tabular(header: list[str], rows: list[list[str]]) -> str:
    first, *rest = (" & ".join(cells) + r" \\" for cells in (header, *rows))
    begin = rf"\begin{{tabular}}{{l{'c' * (len(header) - 1)}}}"
    return "\n".join([begin, r"\hline", first, r"\hline", *rest, r"\hline", r"\end{tabular}", ""])
