"""The figures: of one objective, and of a trade-off."""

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
from ..core.arrays import Bools, Floats
from ..core.gp.targets import count_dominators
from ..core.summary.front import Front
from ..core.summary.slices import Slices
from ..core.summary.table import TrialTable
from ..sources import study_of
from .rulers import Ruler, wrapped

_PANEL = 30  # A panel is so many characters wide.
_MARKS: dict[str, dict[str, Any]] = {  # A trial's mark shows how it ended.
    "trials": {"marker": "|", "color": "black"},
    "stopped early": {"marker": "v", "color": "C1", "markersize": 4},
    "failed": {"marker": "x", "color": "C3", "markersize": 4},
}
_UNTRIED: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.6", "hatch": "///", "linewidth": 0}


def plot_effects(
    source: Any, *, params: Sequence[str] | None = None, objective: int | str | None = None
) -> Figure:
    """Each parameter's effect, the others held at the best point. By default all, strongest first.

    The band is wide where the trials say little.
    """
    slices = Slices(TrialTable(study_of(source), objective))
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
    figure.supylabel(wrapped(f"estimated {slices.table.label}", 30 * down))
    key = {
        "best point": Line2D([], [], color="C3", linestyle=":"),
        "likely range": Patch(alpha=0.25),
        **{kind: Line2D([], [], linestyle="", **_MARKS[kind]) for kind in _endings(slices)},
        "no trials": Patch(**_UNTRIED),
    }
    figure.legend(
        key.values(),
        key,
        loc="outside upper center",
        ncols=4 if len(key) <= 4 else 3,
        frameon=False,
    )
    return figure


def plot_interactions(source: Any, *, top: int = 10, objective: int | str | None = None) -> Figure:
    """Up to `top` pairs of parameters whose joint effect the trials show to be no mere sum."""
    top = checks.integer("top", top, minimum=1)
    slices = Slices(TrialTable(study_of(source), objective))
    strengths = slices.interactions(top)
    shown = sorted(strengths, key=strengths.__getitem__)
    names = [
        " \N{MULTIPLICATION SIGN} ".join(str(slices.space.names[c]) for c in pair) for pair in shown
    ]
    figure = pyplot.figure(figsize=(8, 0.65 * max(len(shown), 1) + 1.5), layout="constrained")
    axes = figure.add_subplot(title="Interactions")
    axes.barh(range(len(shown)), [strengths[pair] for pair in shown], height=0.6)
    axes.set_yticks(range(len(shown)), [wrapped(name, 48) for name in names])
    axes.set_xlabel(wrapped(f"the pair's own part of {slices.table.label} (root mean square)", 44))
    if not shown:
        axes.set_xticks([])
        axes.text(0.5, 0.5, "These trials show none.", ha="center", transform=axes.transAxes)
    return figure


def plot_surface(
    source: Any, *, params: Sequence[str] | None = None, objective: int | str | None = None
) -> Figure:
    """The model over two parameters, with the trials on it. By default the strongest two."""
    slices = Slices(TrialTable(study_of(source), objective))
    columns = slices.ranked() if params is None else slices.columns(params)
    pair = next((p for p in itertools.combinations(columns, 2) if slices.lines.coexist(*p)), None)
    if pair is None or (params is not None and len(columns) != 2):
        raise ValueError(
            f"params is {params!r}; expected two parameters that vary in the same trials, "
            f"from {slices.space.names}."
        )
    x, y = pair
    xs, ys, values, untried = slices.surface(x, y)
    across, up = Ruler(slices.space, x, xs), Ruler(slices.space, y, ys)
    many = [ruler.is_unordered and len(ruler.places) > 20 for ruler in (across, up)]
    figure = pyplot.figure(figsize=(7.5 + 3 * many[0], 6 + 3 * many[1]), layout="constrained")
    axes = figure.add_subplot()
    across.label(axes.xaxis, 100 if many[0] else 54)
    up.label(axes.yaxis, 100 if many[1] else 50)
    colours = "viridis_r" if slices.table.factor > 0 else "viridis"  # Bright is good.
    mesh = axes.pcolormesh(across.edges, up.edges, values.T, cmap=colours)
    dots: dict[str, Any] = {"cmap": colours, "norm": mesh.norm, "edgecolors": "black", "s": 28}
    key: dict[str, Any] = {}
    for kind, among in _endings(slices).items():
        tried, observed = slices.trials(among, x, y)
        style = {"c": observed, **dots}
        if np.isnan(observed).any():  # Without a value, a trial has no place on the colour scale.
            style = {"color": _MARKS[kind]["color"], "s": 28}
        marker = "o" if kind == "trials" else _MARKS[kind]["marker"]
        where = across.place(tried[:, x]), up.place(tried[:, y])
        key[kind] = axes.scatter(*where, marker=marker, zorder=3, **style)
    if untried.any():
        veil = np.ma.masked_where(~untried.T, np.zeros(untried.T.shape))
        axes.pcolormesh(across.edges, up.edges, veil, cmap="gray_r", vmin=0, vmax=1, alpha=0.6)
    centre = slices.lines.centre(x, y)
    best = across.place(centre[[x]]), up.place(centre[[y]])
    is_best = np.array_equal(centre, slices.lines.centre(), equal_nan=True)
    (key["best point" if is_best else "best of this branch"],) = axes.plot(
        *best, "*", color="C3", markersize=15, zorder=4
    )
    axes.set(xlim=across.edges[[0, -1]], ylim=up.edges[[0, -1]])
    figure.colorbar(mesh, label=wrapped(f"estimated {slices.table.label}", 50))
    key["pale: no trials nearby"] = Patch(color="0.9")
    figure.legend(key.values(), key, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw_effect(axes: Axes, slices: Slices, column: int, width: int) -> None:
    positions, (good, middle, bad), untried = slices.effect(column)
    ruler = Ruler(slices.space, column, positions)
    if ruler.is_unordered or len(positions) <= 2:
        margins = np.abs(np.sort([good, bad], axis=0) - middle)
        axes.errorbar(ruler.places, middle, margins, fmt="o", markersize=4, capsize=3)
        axes.set_xlim(ruler.edges[[0, -1]].tolist())
    else:
        axes.plot(positions, middle)
        axes.fill_between(positions, good, bad, alpha=0.25)
    axes.axvline(ruler.place(slices.lines.centre(column)[[column]])[0], color="C3", linestyle=":")
    ruler.label(axes.xaxis, width)
    limits = axes.get_xlim()
    for row, (kind, among) in enumerate(_endings(slices).items()):
        tried = ruler.place(slices.trials(among, column)[0][:, column])
        style: dict[str, Any] = {"linestyle": "", "alpha": 0.6, "label": kind, **_MARKS[kind]}
        heights = np.full(len(tried), 0.03 + 0.04 * row)
        axes.plot(tried, heights, transform=axes.get_xaxis_transform(), **style)
    for start, end in np.flatnonzero(np.diff(np.pad(untried, 1))).reshape(-1, 2):
        axes.axvspan(ruler.edges[start], ruler.edges[end], zorder=0, **_UNTRIED)
    axes.set_xlim(limits)


def _endings(slices: Slices) -> dict[str, Bools]:
    """Those that the study has."""
    masks = slices.table.complete, slices.table.stopped, slices.table.failed
    return {kind: among for kind, among in zip(_MARKS, masks, strict=True) if among.any()}


def _span(slices: Slices, column: int, most: int) -> int:
    """Many choices need a wider panel."""
    choices = len(slices.effect(column)[0]) if slices.space.unordered[column] else 1
    return min(math.ceil(choices / (_PANEL // 2)), most)


def _places(spans: Sequence[int], across: int) -> list[tuple[int, int]]:
    places, row, left = [], 0, 0
    for span in spans:
        if left + span > across:
            row, left = row + 1, 0
        places.append((row, left))
        left += span
    return places


_LOG_RATIO = 30  # Positive values that span such a ratio get a logarithmic scale.


def plot_front(source: Any) -> Figure:
    """The points that are probably on the Pareto front, with their intervals and the compromise.

    There is a panel for each further objective. A constraint that binds is drawn as a line if it
    is a limit on an objective, and else gets a panel of its own.
    """
    if len((study := study_of(source)).signs) < 2:
        raise ValueError("plot_front needs a study with several objectives; this one has one.")
    front = Front(study, None, None)
    tables, tradeoffs = [ranks.table for ranks in front.rankings], front.tradeoffs()
    main, results = front.main, np.array([table.factor * table.values for table in tables])
    values, lows, highs = np.transpose([(t.values, t.lows, t.highs) for t in tradeoffs], (1, 2, 0))
    margins = np.nan_to_num(np.stack([values - lows, highs - values], axis=1), posinf=0, neginf=0)
    limits, loose = _limits(front, results)

    others = [index for index in range(len(tables)) if index != main]
    count = len(others) + len(loose)
    figure = pyplot.figure(figsize=(2.4 + 4.4 * count, 5), layout="constrained")
    panels = figure.subplots(1, count, sharey=True, squeeze=False)[0]
    eligible, complete = tables[0].eligible, tables[0].complete
    for axes, index in zip(panels, others, strict=False):
        _draw_trials(axes, results[index], results[main], eligible, complete)
        x, y, style = values[index], values[main], "o-" if len(tables) == 2 else "o"
        axes.errorbar(x, y, margins[main], margins[index], style, capsize=2, label="front")
        place = front.compromise
        axes.plot(x[place], y[place], "*", color="C3", markersize=16, zorder=4, label="compromise")
        for name, objective, limit in limits:
            if objective in (index, main):
                draw = axes.axvline if objective == index else axes.axhline
                draw(limit, color="C3", linestyle="--", label=f"constraint {wrapped(name, 30)}")
        if np.nanmax(results[index]) > _LOG_RATIO * np.nanmin(results[index]) > 0:
            axes.set_xscale("log")
        axes.set_xlabel(wrapped(tables[index].label, 40))
    for axes, (name, measured) in zip(panels[len(others) :], loose.items(), strict=True):
        _draw_trials(axes, measured, results[main], eligible, complete)
        axes.axvline(0, color="C3", linestyle="--")
        axes.set_xlabel(wrapped(f"constraint {name}, which is met at 0 or below", 44))
    panels[0].set_ylabel(wrapped(tables[main].label, 40))
    key = {k: v for axes in panels for v, k in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(key.values(), key, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw_trials(axes: Axes, x: Floats, y: Floats, eligible: Bools, complete: Bools) -> None:
    axes.plot(x[eligible], y[eligible], ".", color="0.7", label="trials")
    if (ruled_out := complete & ~eligible).any():
        axes.plot(x[ruled_out], y[ruled_out], "x", color="C1", markersize=4, label="ruled out")


def _limits(
    front: Front, results: Floats
) -> tuple[list[tuple[str, int, float]], dict[str, Floats]]:
    """The limits on objectives that a trial has broken: a name, an objective and its limit.

    And each trial's value in the other constraints that keep one off the front.
    """
    table = front.rankings[0].table
    rows = np.flatnonzero(table.complete & np.isfinite(results).all(axis=0))
    minimised = np.column_stack([ranks.table.values[rows] for ranks in front.rankings])
    limits, loose = [], {}
    for name in table.study.first_rows:
        measured = np.array([trial.constraints.get(name, np.nan) for trial in table.trials])
        if not (measured > 0).any():
            continue
        known = rows[np.isfinite(measured[rows])]
        for objective, values in enumerate(
            results[:, known] if len(set(measured[known])) > 2 else ()
        ):
            slope, limit = np.polyfit(measured[known], values, 1)
            if np.allclose(limit + slope * measured[known], values, 0, 1e-6 * np.ptp(values)):
                limits.append((name, objective, float(limit)))
                break
        else:
            if (measured[rows[count_dominators(minimised) == 0]] > 0).any():
                loose[name] = measured
    return limits, loose
