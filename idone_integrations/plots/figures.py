"""The three figures."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..core import checks
from ..core.answers.results import results_of
from ..core.answers.slices import Slices
from ..core.arrays import Floats
from ..optuna_sampler import sampler  # noqa: F401  It registers how to read a Study.
from .labels import label_axis, wrapped

_PANEL = 30  # characters across
_UNTRIED: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.6", "hatch": "///", "linewidth": 0}


def plot_effects(
    source: Any, *, params: Sequence[str] | None = None, objective: int | None = None
) -> Figure:
    """Each parameter's effect, the others held at the best point. By default all, strongest first.

    The band is wide where the trials say little.
    """
    slices = Slices(results_of(source, objective))
    columns = slices.ranked() if params is None else slices.columns(params)
    across = 3 if len(columns) <= 9 else 5
    spans = [_span(slices, column, across) for column in columns]
    across = min(across, sum(spans))
    places = _places(spans, across)
    down = places[-1][0] + 1
    figure = pyplot.figure(
        figsize=(max(3 * across + 0.8, 6.4), 2.8 * down + 1), layout="constrained"
    )
    grid = figure.add_gridspec(down, across)
    for column, span, (row, left) in zip(columns, spans, places, strict=True):
        first = figure.axes[0] if figure.axes else None
        axes = figure.add_subplot(grid[row, left : left + span], sharey=first)
        _draw_effect(axes, slices, column, _PANEL * span)
        axes.tick_params(labelleft=left == 0)
    figure.supylabel(wrapped(f"estimated {slices.label}", 30 * down))
    key = {
        "best point": Line2D([], [], color="C3", linestyle=":"),
        "likely range": Patch(alpha=0.25),
        "trials": Line2D([], [], color="black", marker="|", linestyle=""),
        "no trials": Patch(**_UNTRIED),
    }
    figure.legend(key.values(), key, loc="outside upper center", ncols=4, frameon=False)
    return figure


def plot_interactions(source: Any, *, top: int = 10, objective: int | None = None) -> Figure:
    """Up to `top` pairs of parameters whose joint effect the trials show to be no mere sum."""
    top = checks.integer("top", top, minimum=1)
    slices = Slices(results_of(source, objective))
    strengths = slices.interactions(top)
    shown = sorted(strengths, key=strengths.__getitem__)
    names = [
        " \N{MULTIPLICATION SIGN} ".join(str(slices.space.names[c]) for c in pair) for pair in shown
    ]
    figure = pyplot.figure(figsize=(8, 0.65 * max(len(shown), 1) + 1.5), layout="constrained")
    axes = figure.add_subplot(title="Interactions")
    axes.barh(range(len(shown)), [strengths[pair] for pair in shown], height=0.6)
    axes.set_yticks(range(len(shown)), [wrapped(name, 48) for name in names])
    axes.set_xlabel(wrapped(f"the pair's own part of {slices.label} (root mean square)", 44))
    if not shown:
        axes.set_xticks([])
        axes.text(0.5, 0.5, "These trials show none.", ha="center", transform=axes.transAxes)
    return figure


def plot_surface(
    source: Any, *, params: Sequence[str] | None = None, objective: int | None = None
) -> Figure:
    """The model over two parameters, with the trials on it. By default the strongest two."""
    slices = Slices(results_of(source, objective))
    columns = slices.ranked() if params is None else slices.columns(params)
    pair = next((p for p in itertools.combinations(columns, 2) if slices.coexist(*p)), None)
    if pair is None or (params is not None and len(columns) != 2):
        raise ValueError(
            f"params is {params!r}; expected two parameters that vary in the same trials, "
            f"from {slices.space.names}."
        )
    x, y = pair
    xs, ys, values, untried = slices.surface(x, y)
    many = [slices.space.unordered[column] and slices.space.levels[column] > 25 for column in pair]
    figure = pyplot.figure(figsize=(7.5 + 3 * many[0], 6 + 3 * many[1]), layout="constrained")
    axes = figure.add_subplot()
    label_axis(axes.xaxis, slices.space, x, xs, 100 if many[0] else 54)
    label_axis(axes.yaxis, slices.space, y, ys, 100 if many[1] else 50)
    colours = "viridis_r" if slices.factor > 0 else "viridis"  # bright is good
    edges = _edges(xs, slices, x), _edges(ys, slices, y)
    mesh = axes.pcolormesh(*edges, values.T, cmap=colours)
    tried, observed = slices.trials(x, y)
    dots: dict[str, Any] = {"cmap": colours, "norm": mesh.norm, "edgecolors": "black", "s": 28}
    trials = axes.scatter(tried[:, x], tried[:, y], c=observed, zorder=3, **dots)
    if untried.any():
        veil = np.ma.masked_where(~untried.T, np.zeros(untried.T.shape))
        axes.pcolormesh(*edges, veil, cmap="gray_r", vmin=0, vmax=1, alpha=0.6)
    centre = slices.centre(x, y)
    (best,) = axes.plot(centre[x], centre[y], "*", color="C3", markersize=15, zorder=4)
    axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    figure.colorbar(mesh, label=wrapped(f"estimated {slices.label}", 50))
    key = {"trials": trials, "best point": best, "pale: no trials nearby": Patch(color="0.9")}
    figure.legend(key.values(), key, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw_effect(axes: Axes, slices: Slices, column: int, width: int) -> None:
    positions, (good, middle, bad), untried = slices.effect(column)
    if slices.space.unordered[column] or len(positions) <= 2:
        margins = np.abs(np.sort([good, bad], axis=0) - middle)
        axes.errorbar(positions, middle, margins, fmt="o", markersize=4, capsize=3)
        axes.set_xlim(_edges(positions, slices, column)[[0, -1]].tolist())
    else:
        axes.plot(positions, middle)
        axes.fill_between(positions, good, bad, alpha=0.25)
    axes.axvline(slices.centre(column)[column], color="C3", linestyle=":")
    label_axis(axes.xaxis, slices.space, column, positions, width)
    limits, edges = axes.get_xlim(), _edges(positions, slices, column)
    tried = slices.trials(column)[0][:, column]
    axes.plot(
        tried, np.full(len(tried), 0.03), "k|", alpha=0.6, transform=axes.get_xaxis_transform()
    )
    for start, end in np.flatnonzero(np.diff(np.pad(untried, 1))).reshape(-1, 2):
        axes.axvspan(edges[start], edges[end], zorder=0, **_UNTRIED)
    axes.set_xlim(limits)


def _span(slices: Slices, column: int, most: int) -> int:
    """Many choices need a wider panel."""
    choices = slices.space.levels[column] if slices.space.unordered[column] else 1
    return min(math.ceil(choices / (_PANEL // 2)), most)


def _places(spans: Sequence[int], across: int) -> list[tuple[int, int]]:
    places, row, left = [], 0, 0
    for span in spans:
        if left + span > across:
            row, left = row + 1, 0
        places.append((row, left))
        left += span
    return places


def _edges(positions: Floats, slices: Slices, column: int) -> Floats:
    """Cell borders, half-way between the positions on the axis' own scale."""
    log = getattr(slices.space.axes[column], "log", False)
    scaled = np.log(positions) if log else positions
    middles = (scaled[1:] + scaled[:-1]) / 2
    edges = np.concatenate([[2 * scaled[0] - middles[0]], middles, [2 * scaled[-1] - middles[-1]]])
    return np.exp(edges) if log else edges
