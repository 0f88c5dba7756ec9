"""The P-P plot of a study."""

from __future__ import annotations

from typing import Any

from .._checks import Array
from .._results.optional import require
from .uniformity import SHARES, Uniformity, counts_below

MOST_NAMED = 10  # Matplotlib's colours repeat after that


def pp_plot(
    ranks: dict[str, Array], p_values: dict[str, float], uniformity: Uniformity, level: float
) -> Any:
    """The curves, and beside them their gaps from the diagonal. The first few are named."""
    pyplot = require("matplotlib.pyplot", "plot")
    figure, (whole, gaps) = pyplot.subplots(1, 2, figsize=(11.5, 4.6), layout="constrained")
    bands = [
        (uniformity.band(level / len(ranks)), "0.92", f"{1 - level:.0%} band for all curves"),
        (uniformity.band(level), "0.8", f"{1 - level:.0%} band for one curve"),
    ]
    for axes, baseline in ((whole, 0), (gaps, SHARES)):
        for edges, grey, label in bands:
            low, high = (edge / uniformity.runs - baseline for edge in edges)
            axes.fill_between(SHARES, low, high, color=grey, linewidth=0, label=label)
        axes.plot(SHARES, SHARES - baseline, "k--", linewidth=0.8)
        for place, (name, own) in enumerate(ranks.items()):
            curve = counts_below(own) / uniformity.runs - baseline
            if place < MOST_NAMED:
                label = f"{name} (p = {p_values[name]:.2g})"
                axes.plot(SHARES, curve, linewidth=1.2, label=label, zorder=3)
            else:
                axes.plot(SHARES, curve, linewidth=0.5, color="0.5")
        axes.set(xlim=(0, 1), xlabel="rank of the truth")
    whole.set(ylim=(0, 1), ylabel="share of the runs below that rank")
    gaps.set(ylabel="the same, less the diagonal")
    legend = gaps.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure
