"""The figure that shows whether to trust a run. Matplotlib is imported on first use."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from .._checks import Array
from .._diagnostics import errors
from . import offsets
from .optional import require
from .view import ResultView

MOST_TRACES = 3
MOST_POINTS = 4000
MOST_WEIGHTS = 30
FOLLOWED_STATES = 3
MOST_CHAINS = 16  # that are told apart
WIDE_RATIO = 1e3  # of the top to the bottom percentile: draws that want a log axis


def mode_colours(labels: Any) -> Array:
    """Ten strong colours and then ten pale ones, which repeat for further modes."""
    paired = np.array(require("matplotlib", "plot").colormaps["tab20"].colors)
    return np.concatenate([paired[::2], paired[1::2]])[np.asarray(labels) % len(paired)]


def require_draws(result: ResultView) -> None:
    if not result.draws.size:
        raise ValueError(f"there are no draws to plot. {result.warnings[0]}")


def _thinned(result: ResultView) -> tuple[Array, Any]:
    """A few thousand draws as (chain, draw, dim), and their modes."""
    step = -(-result.log_prob.size // MOST_POINTS)
    labels = np.zeros(result.log_prob.shape, int) if result.labels is None else result.labels
    return result.draws[:, ::step], labels[:, ::step]


def spans_decades(values: Array) -> bool:
    low, high = np.quantile(values, [0.01, 0.99])
    return bool(values.min() > 0 and high > WIDE_RATIO * low)


def axis_offset(values: Array) -> float:
    """The round number to take from these values, if ticks could not tell them apart."""
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0
    nearest = values[abs(values).argmin()]
    return offsets.offset_of(nearest, np.ptp(values) / 10, offsets.AXIS_RATIO)


def _note(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", color="0.4", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def _separation(draws: Array, labels: Any) -> Array:
    """The share of each coordinate's variance that lies between the modes, or else the chains."""
    groups = labels if labels.any() else np.indices(labels.shape)[0]
    draws = np.nan_to_num(draws)  # records of varying length have gaps
    centred = draws - draws.mean(axis=(0, 1))
    centred /= np.maximum(abs(centred).max(axis=(0, 1)), 1e-300)
    between = sum(
        centred[groups == group].mean(axis=0) ** 2 * np.mean(groups == group)
        for group in np.unique(groups)
    )
    return between / np.maximum(centred.var(axis=(0, 1)), 1e-300)


def _traces(figure: Any, result: ResultView) -> None:
    draws, labels = _thinned(result)
    chains, n, _ = draws.shape
    wide = np.array([spans_decades(values) for values in draws.T])
    scaled = np.log(draws, out=draws.copy(), where=wide)
    shown = np.sort(np.argsort(-_separation(scaled, labels), kind="stable")[:MOST_TRACES])
    column = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, i in zip(column, shown, strict=True):
        colours = mode_colours(labels.ravel())
        offset = axis_offset(draws[..., i])
        values = draws[..., i] - offset
        axes.scatter(np.arange(chains * n) / n, values, s=3, c=colours, linewidths=0)
        axes.set_ylabel(offsets.less(result.names[i], offset, "\n"), parse_math=False)
        axes.set_yscale("log" if wide[i] else "linear")
        for chain in range(1, chains if chains <= MOST_CHAINS else 0):
            axes.axvline(chain, color="0.3", linewidth=0.6)
    column[0].set_title("Draws by mode: all chains should look alike")
    column[-1].set(xlim=(0, chains), xlabel="chains, end to end")
    column[-1].locator_params(axis="x", integer=True)


def _weights(axes: Any, result: ResultView) -> None:
    axes.set_title("Weights by chain: should agree")
    if result.labels is None:
        return _note(axes, "no modes were looked for")
    modes, chains = result.modes[:MOST_WEIGHTS], result.labels[:MOST_CHAINS]
    numbers = np.arange(len(modes))
    axes.bar(numbers, [mode.weight for mode in modes], color=mode_colours(numbers), alpha=0.6)
    for chain, labels in enumerate(chains):
        shares, spreads = errors.label_shares(labels[None], len(result.modes))
        places = numbers + 0.7 * ((chain + 0.5) / len(chains) - 0.5)
        axes.errorbar(places, shares[numbers], 2 * spreads[numbers], fmt="k.", ms=3, lw=0.7)
    axes.set(
        xlabel="mode", ylabel="weight, with two errors", xticks=numbers[:: 1 + len(modes) // 11]
    )
    axes.set_ylim(bottom=0)


def _rejection(axes: Any, result: ResultView) -> None:
    betas, rates = result._report.betas, result._report.swap_rates
    axes.set_title("Rejection: should stay well below 1")
    axes.plot(np.arange(len(rates)) + 0.5, 1 - rates, "k.-", clip_on=False)
    ends = f"level (beta {betas[0]:.3g} to {betas[-1]:.2g})"
    axes.set(xlim=(0, len(betas) - 1), ylim=(0, 1), xlabel=ends, ylabel="swaps rejected")
    axes.locator_params(axis="x", integer=True)


def _travel(axes: Any, result: ResultView) -> None:
    axes.set_title("States: should cross the ladder")
    travel = result._report.travel
    if travel is None or not len(travel) or travel.shape[1] < 2:
        return _note(axes, f"{result._report.round_trips:,} round trips")
    levels = travel.shape[1]
    followed = np.unique(np.linspace(0, levels - 1, FOLLOWED_STATES).astype(int))
    for state, colour in zip(followed, ("black", "0.55", "goldenrod"), strict=False):
        axes.plot(travel[: 25 * levels, state], color=colour, linewidth=0.9)
    axes.set(xlabel="sweep", ylabel="level")
    axes.locator_params(axis="y", integer=True)


def _heights(axes: Any, result: ResultView) -> None:
    axes.set_title("Log density by chain: should agree")
    values = result.log_prob[:MOST_CHAINS, :: -(-result.log_prob.shape[1] // MOST_POINTS)]
    offset = axis_offset(values)
    for chain in np.sort(values - offset):
        axes.plot(chain, np.linspace(0, 1, len(chain)), linewidth=0.8)
    axes.set(xlabel=offsets.less("log density", offset), ylabel="share of draws below", ylim=(0, 1))


def _settling(axes: Any, result: ResultView) -> None:
    axes.set_title("Running weights: should settle")
    if not result.modes:
        return _note(axes, "no modes were looked for")
    _, labels = _thinned(result)
    counts = np.arange(1, labels.shape[1] + 1)
    for mode in range(min(len(result.modes), MOST_WEIGHTS)):
        shares = np.cumsum((labels == mode).mean(axis=0)) / counts
        axes.plot(counts / counts[-1], shares, color=mode_colours(mode), linewidth=1)
    axes.set(xlabel="share of the run", ylabel="weight", xlim=(0, 1))
    axes.set_ylim(bottom=0)


def overview(result: ResultView) -> Any:
    pyplot = require("matplotlib.pyplot", "plot")
    require_draws(result)
    figure = pyplot.figure(figsize=(11, 7.5), layout="constrained")
    reasons = [textwrap.shorten(warning, 130, placeholder="...") for warning in result.warnings]
    verdict = "\n".join(["Do not trust this run yet", *reasons[:3]])
    figure.suptitle(
        verdict if reasons else "All checks passed",
        color="firebrick" if reasons else "darkgreen",
        fontsize=11 if reasons else 14,
        parse_math=False,
    )
    top, bottom = figure.subfigures(2, height_ratios=(4, 3))
    _traces(top, result)
    panels = (_rejection, _travel) if result._report.has_ladder else (_settling, _heights)
    for panel, axes in zip((_weights, *panels), bottom.subplots(1, 3), strict=True):
        panel(axes, result)
    return figure
