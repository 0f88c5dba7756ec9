"""The corner plot: each mode's contours for every pair of quantities."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, real_array
from .._parameters.variables import element_names
from . import offsets
from .optional import require
from .plots import axis_offset, mode_colours, require_draws, spans_decades
from .quantities import Scalar
from .text import rounded
from .view import ResultView

MOST_NAMES = 8  # by default
MOST_MODES = 7  # in colours of their own; the rest share a grey
MODE_DRAWS = 20_000
LEAST_CONTOURED = 100  # distinct draws; fewer are shown as dots
CONTOURS = (0.95, 0.68)  # the shares of a mode that they hold
BINS, GRID = 50, 64
TAIL = 0.001  # of each mode, which may lie beyond each end of an axis
MARGIN = 0.06  # of an axis, on each side
SPECK = 0.025  # of both axes: a mode whose contours are smaller gets a marker as well
PANEL_INCHES = 1.7
LEAST_EDGE_INCHES, BLANK_INCHES = 0.95, 0.1  # beside the panels for labels, and round everything
MOST_EDGE = 0.1  # of the page, by which long labels may widen a side at each of two tries
GREY, INK = (0.6, 0.6, 0.6), "0.1"


@dataclass
class Layer:
    """A mode's draws, as (quantity, draw), in logs where an axis is logarithmic."""

    values: Array
    weight: float
    colour: Any
    label: str


@dataclass
class Axis:
    title: str
    is_formula: bool  # a name is plain text, and a label may not be
    in_logs: bool
    walls: Array  # like ``limits`` and ``truth``, in logs if the axis is
    limits: Array
    truth: float | None

    def shown(self, values: Any) -> Any:
        return np.exp(values) if self.in_logs else values


def _chosen(result: ResultView, names: Sequence[str] | None) -> list[Scalar]:
    known = {scalar.name: scalar for scalar in result._quantities.scalars()}
    if names is None:
        return list(known.values())[:MOST_NAMES]
    found = [
        [known[name]]
        if name in known
        else [s for n, s in known.items() if n.startswith(f"{name}[")]
        for name in ([names] if isinstance(names, str) else names)
    ]
    if not found or not all(found):
        raise ValueError(f"names must be some of {list(known)}, got {names!r}")
    return [scalar for scalars in found for scalar in scalars]


def _by_name(argument: str, given: Any, result: ResultView) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{argument} must be a dict by name, got {given!r}")
    known, found = [scalar.name for scalar in result._quantities.scalars()], {}
    arrays = result._quantities.arrays()
    for name, value in (given or {}).items():
        if name in known or name not in arrays:
            found[name] = value
        elif np.shape(value) == (shape := arrays[name].shape[2:]):
            found |= dict(zip(element_names(name, shape), np.ravel(value).tolist(), strict=True))
        else:
            raise ValueError(f"{argument} must have shape {shape} for {name}, got {value!r}")
    if unknown := [name for name in found if name not in known]:
        raise ValueError(f"{argument} has {unknown}, but the names are {known}")
    return found


def _layers(result: ResultView, scalars: list[Scalar]) -> list[Layer]:
    ranks = np.zeros(result.log_prob.shape, int) if result.labels is None else result.labels
    layers, modes = [], result.modes
    for rank in range(min(max(len(modes), 1), MOST_MODES + 1)):
        chains, rows = np.nonzero(np.minimum(ranks, MOST_MODES) == rank)
        few = slice(None, None, 1 + len(rows) // MODE_DRAWS)
        values = np.array([scalar.draws[chains[few], rows[few]] for scalar in scalars])
        weight = len(rows) / ranks.size
        if rank == MOST_MODES and len(modes) > MOST_MODES + 1:
            label = f"{len(modes) - rank} more: {weight:.2g}"
        else:
            error = modes[rank].weight_error if modes else 0
            label = f"mode {rank}: {rounded(weight, error)} ± {rounded(error, error)}"
        colour = GREY if rank == MOST_MODES else tuple(mode_colours(rank))
        layers.append(Layer(np.where(np.isinf(values), np.nan, values), weight, colour, label))
    return layers


def _padded(low: float, high: float, walls: Array, share: float) -> Array:
    if not high > low or offsets.is_noise((high - low) / BINS, low):
        return np.array([low, high]) + max(0.5, 1e-3 * abs(low)) * np.array([-1, 1])
    padded = np.array([low, high]) + share * (high - low) * np.array([-1, 1])
    return np.clip(padded, min(walls[0], low), max(walls[1], high))


def _axis(scalar: Scalar, rows: list[Array], truth: Any, label: str | None) -> Axis:
    """``rows`` has each layer's values, which are put in logs, or lose an offset, in place."""
    present = np.concatenate([row[~np.isnan(row)] for row in rows])
    walls = np.array([scalar.lower, scalar.upper])
    if truth is not None:
        if (truth := real_array(f"the truth of {scalar.name}", truth)).size != 1:
            raise ValueError(f"the truth of {scalar.name} must be one number, got {truth}")
        truth = truth.item()
        if scalar.period:
            truth = scalar.lower + (truth - scalar.lower) % scalar.period
    offset = axis_offset(present if truth is None else np.append(present, truth))
    if offset:
        walls = walls - offset
        truth = None if truth is None else truth - offset
        for row in rows:
            row -= offset
    in_logs = bool(present.size) and not (scalar.period or offset) and (truth is None or truth > 0)
    in_logs = in_logs and present.min() > 0 and (scalar.logarithmic or spans_decades(present))
    if in_logs:
        walls = np.log(np.maximum(walls, np.finfo(float).tiny))
        truth = None if truth is None else float(np.log(truth))
        for row in rows:
            np.log(row, out=row)
    ends = [np.nanquantile(row, [TAIL, 1 - TAIL]) for row in rows if not np.isnan(row).all()]
    low, high = (np.min(ends), np.max(ends)) if ends else (0, 0)
    whole_circle = scalar.period and high - low > scalar.period / 2
    limits = walls if whole_circle else _padded(low, high, walls, MARGIN)
    if truth is not None and not limits[0] <= truth <= limits[1]:
        limits = _padded(min(low, truth), max(high, truth), np.array([-np.inf, np.inf]), MARGIN)
    title = offsets.less(scalar.name if label is None else label, offset, "\n")
    return Axis(title, label is not None, bool(in_logs), walls, limits, truth)


def _histogram(axes: Any, axis: Axis, layers: list[Layer], i: int) -> None:
    """Stacked, so that the outline is the marginal density."""
    edges, floor = np.linspace(axis.limits[0], axis.limits[1], BINS + 1), np.zeros(BINS)
    for layer in layers:
        values = layer.values[i]
        top = floor + np.histogram(values[~np.isnan(values)], edges)[0] * layer.weight / len(values)
        axes.stairs(
            top, axis.shown(edges), baseline=floor, fill=True, color=layer.colour, alpha=0.7
        )
        floor = top
    axes.stairs(floor, axis.shown(edges), color=INK, linewidth=0.7)
    axes.set(yticks=[], ylim=(0, 1.08 * floor.max() or 1))


def _contours(axes: Any, pair: tuple[Axis, Axis], values: Array, colour: Any) -> None:
    """On a grid of the mode's own, so that a narrow mode is resolved beside a broad one."""
    from scipy.ndimage import gaussian_filter

    values = values[:, ~np.isnan(values).any(axis=0)]
    if not values.size:
        return
    distinct = np.unique(values, axis=1)
    low, high = np.quantile(values, [TAIL, 1 - TAIL], axis=1)
    if distinct.shape[1] < LEAST_CONTOURED or (low == high).any():
        dots = distinct[:, :: 1 + distinct.shape[1] // (5 * LEAST_CONTOURED)]
        axes.plot(pair[0].shown(dots[0]), pair[1].shown(dots[1]), ".", color=colour, markersize=2)
        return
    box = [_padded(low[k], high[k], axis.walls, 0.15) for k, axis in enumerate(pair)]
    counts, *edges = np.histogram2d(values[0], values[1], GRID, box)
    # Scott's rule, narrowed for a thin ridge, which a round kernel would fatten.
    thinness = max(np.sqrt(1 - min(np.asarray(np.corrcoef(values))[0, 1] ** 2, 1)), 0.2)
    spreads = np.ptp(np.quantile(values, [0.16, 0.84], axis=1), axis=0) / 2 / np.ptp(box, axis=1)
    widths = GRID * np.minimum(spreads, 0.15) * thinness * distinct.shape[1] ** (-1 / 6)
    density = gaussian_filter(counts, np.maximum(widths, 0.5))
    # Levels by the draws that they enclose, so that smoothing does not widen the contours.
    order = np.argsort(-density, axis=None)
    held = np.searchsorted(np.cumsum(counts.flat[order]), counts.sum() * np.array(CONTOURS))
    levels = np.unique([*density.flat[order[held]], 1.01 * density.max()])
    x, y = (
        axis.shown(np.concatenate([edge[:1], (edge[1:] + edge[:-1]) / 2, edge[-1:]]))
        for axis, edge in zip(pair, edges, strict=True)
    )
    surface = x, y, np.pad(density, 1, mode="edge").T
    axes.contourf(*surface, levels, colors=[(*colour, 0.25), (*colour, 0.6)])
    axes.contour(*surface, levels[:-1], colors=[colour], linewidths=0.8)
    if all(high[k] - low[k] < SPECK * np.ptp(axis.limits) for k, axis in enumerate(pair)):
        middle = np.median(values, axis=1)
        axes.plot(pair[0].shown(middle[0]), pair[1].shown(middle[1]), "o", color=colour, ms=3)


def _tick(value: float, _: Any) -> str:
    """From a million up it has an exponent, and never more digits than it needs."""
    if abs(value) < 1e6:
        return f"{value:z.10g}"
    digits, exponent = f"{value:.9e}".split("e")
    return f"{float(digits):.10g}e{int(exponent)}"


def _dress(axes: Any, which: str, axis: Axis, outermost: bool) -> None:
    from matplotlib import ticker

    axes.set(**{f"{which}scale": "log" if axis.in_logs else "linear"})
    axes.set(**{f"{which}lim": axis.shown(axis.limits)})
    ruler = getattr(axes, f"{which}axis")
    if not axis.in_logs or np.ptp(axis.limits) < np.log(30):  # too few powers of ten to label
        spaced = axis.in_logs and np.ptp(axis.limits) > np.log(5)
        locator = ticker.LogLocator(subs=(1, 2, 5)) if spaced else ticker.MaxNLocator(4)
        ruler.set_major_locator(locator)
        ruler.set_minor_locator(ticker.NullLocator())
        ruler.set_major_formatter(ticker.FuncFormatter(_tick))
    else:
        ruler.set_major_locator(ticker.LogLocator(numticks=5))
        ruler.set_minor_formatter(ticker.NullFormatter())
    axes.tick_params(which, which="both", labelsize=9, labelbottom=outermost, labelleft=outermost)
    axes.tick_params("x", labelrotation=45)
    if outermost:
        ruler.set_label_text(axis.title, parse_math=axis.is_formula, fontsize=11)
    if axis.truth is not None:
        line = axes.axvline if which == "x" else axes.axhline
        line(axis.shown(axis.truth), color=INK, linewidth=0.8, linestyle="--")


def _fit_to_page(figure: Any, grid: Any, inches: float) -> None:
    """Leave each side the room that its ticks and titles are measured to need."""
    from matplotlib.transforms import Bbox

    rulers = [axes.xaxis for axes in grid[-1]] + [axes.yaxis for axes in grid[1:, 0]]
    least, blank = LEAST_EDGE_INCHES / inches, BLANK_INCHES / inches
    edges = np.array([least, least, 1 - blank, 1 - blank])
    figure.subplots_adjust(*edges, wspace=0.07, hspace=0.07)
    for _ in range(2):  # panels of another size may have other ticks
        drawn = Bbox.union([ruler.get_tightbbox() for ruler in rulers])
        reach = drawn.transformed(figure.transFigure.inverted()).extents
        edges += np.clip(np.clip(reach, blank, 1 - blank) - reach, -MOST_EDGE, MOST_EDGE)
        figure.subplots_adjust(*edges)


def corner(result: ResultView, names: Sequence[str] | None, truths: Any, labels: Any) -> Any:
    pyplot, patches = (require(f"matplotlib.{name}", "plot") for name in ("pyplot", "patches"))
    require_draws(result)
    scalars = _chosen(result, names)
    truths, labels = _by_name("truths", truths, result), _by_name("labels", labels, result)
    layers, size = _layers(result, scalars), len(scalars)
    rulers = [
        _axis(
            one, [layer.values[i] for layer in layers], truths.get(one.name), labels.get(one.name)
        )
        for i, one in enumerate(scalars)
    ]
    inches = max(PANEL_INCHES * size + 0.8, 5)
    figure, grid = pyplot.subplots(size, size, figsize=(inches, inches), squeeze=False)
    for (i, j), axes in np.ndenumerate(grid):
        if j > i:
            axes.set_axis_off()
            continue
        if i == j:
            _histogram(axes, rulers[i], layers, i)
        else:
            for layer in layers[::-1]:
                _contours(axes, (rulers[j], rulers[i]), layer.values[[j, i]], layer.colour)
            _dress(axes, "y", rulers[i], j == 0)
        _dress(axes, "x", rulers[j], i == size - 1)
    figure.align_labels()
    _fit_to_page(figure, grid, inches)
    if len(layers) > 1:
        keys = [patches.Patch(color=layer.colour, alpha=0.7, label=layer.label) for layer in layers]
        style = {"frameon": False, "fontsize": min(7 + size, 12), "handlelength": 1}
        figure.legend(handles=keys, loc="upper right", **style)
    return figure
