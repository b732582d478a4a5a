"""The figure of a trade-off."""

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.arrays import Bools, Floats
from ..core.gp.targets import count_dominators
from ..core.summary.front import Front
from ..sources import study_of
from .rulers import wrapped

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
