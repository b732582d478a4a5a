"""Pictures of what the trials say about the objective.

Each function takes an Optuna study, an `IDONESearch` or an `Optimizer`, and returns a Matplotlib
figure. All show the model around the recommended point, the other parameters held there: that is
where the trials are. With several objectives, `objective` is the index of the one to show.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .core import checks
from .core.answers.slices import Slices
from .core.arrays import Floats
from .core.space.axes import Choice, Int

try:
    from matplotlib import pyplot, ticker
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
except ImportError as error:
    raise ImportError(
        "idone_integrations.plots needs Matplotlib. Install this project's `plots` extra: run "
        '`pip install ".[plots]"` in its checkout, or `pip install matplotlib`.'
    ) from error

__all__ = ["plot_effects", "plot_interactions", "plot_surface"]


def plot_effects(
    source: Any, *, params: Sequence[str] | None = None, objective: int | None = None
) -> Figure:
    """Each parameter's effect, with two standard deviations. By default all, strongest first."""
    slices = _slices(source, objective)
    columns = slices.ranked() if params is None else slices.columns(params)
    across = min(len(columns), 3 if len(columns) <= 9 else 5)
    down = math.ceil(len(columns) / across)
    figure = pyplot.figure(figsize=(3 * across + 0.6, 2.3 * down + 0.7), layout="constrained")
    for i, column in enumerate(columns):
        axes = figure.add_subplot(down, across, i + 1, sharey=figure.axes[0] if i else None)
        positions, (low, mean, high) = slices.effect(column)
        if slices.space.unordered[column] or len(positions) <= 2:
            axes.errorbar(positions, mean, np.abs([mean - low, high - mean]), fmt="o", capsize=4)
            axes.margins(x=0.25)
        else:
            axes.plot(positions, mean)
            axes.fill_between(positions, low, high, alpha=0.25)
        axes.axvline(slices.centre(column)[column], color="C3", linestyle=":")
        axes.tick_params(labelleft=i % across == 0)
        _label(axes.xaxis, slices, column)
    _spare_the_extremes(figure)
    figure.supylabel(f"estimated {slices.label}")
    figure.suptitle("Effects, around the best point (dotted)")
    return figure


def plot_interactions(source: Any, *, top: int = 10, objective: int | None = None) -> Figure:
    """The `top` pairs of parameters whose joint effect is least the sum of their own."""
    top = checks.integer("top", top, minimum=1)
    slices = _slices(source, objective)
    # Parameters with little effect of their own can still interact, so look well past `top`.
    pairs = itertools.combinations(sorted(slices.ranked()[:40]), 2)
    strengths = {pair: slices.interaction(*pair) for pair in pairs if slices.coexist(*pair)}
    if not strengths:
        raise ValueError("Interactions need two parameters that vary in the same trials.")
    shown = sorted(strengths, key=strengths.__getitem__)[-top:]
    figure = pyplot.figure(figsize=(7, 0.35 * len(shown) + 1.4), layout="constrained")
    axes = figure.add_subplot(title="Strongest interactions")
    names = [" \N{MULTIPLICATION SIGN} ".join(slices.space.names[c] for c in p) for p in shown]
    axes.barh([_literal(name) for name in names], [strengths[pair] for pair in shown])
    axes.set_xlabel(f"{slices.label} that the two effects leave unexplained (root mean square)")
    return figure


def plot_surface(
    source: Any, *, params: Sequence[str] | None = None, objective: int | None = None
) -> Figure:
    """The model over two parameters, with the trials on it. By default the strongest two."""
    slices = _slices(source, objective)
    columns = slices.ranked() if params is None else slices.columns(params)
    pair = next((p for p in itertools.combinations(columns, 2) if slices.coexist(*p)), None)
    if pair is None or (params is not None and len(columns) != 2):
        raise ValueError(
            f"params is {params!r}; expected two parameters that vary in the same trials, "
            f"from {slices.space.names}."
        )
    x, y = pair
    xs, ys, values = slices.surface(x, y)
    figure = pyplot.figure(figsize=(7, 5.2), layout="constrained")
    axes = figure.add_subplot()
    _label(axes.xaxis, slices, x)
    _label(axes.yaxis, slices, y)
    colours = "viridis_r" if slices.sign > 0 else "viridis"  # bright is good
    mesh = axes.pcolormesh(_edges(xs, slices, x), _edges(ys, slices, y), values.T, cmap=colours)
    tried, observed = slices.trials()
    dots: dict[str, Any] = {"cmap": colours, "norm": mesh.norm, "edgecolors": "black", "s": 28}
    axes.scatter(tried[:, x], tried[:, y], c=observed, label="trials", **dots)
    centre = slices.centre(x, y)
    axes.plot(centre[x], centre[y], "*", color="C3", markersize=15, label="best point")
    figure.colorbar(mesh, label=f"estimated {slices.label}")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _slices(source: Any, objective: int | None) -> Slices:
    if hasattr(source, "_results"):
        return Slices(source._results(objective))
    from optuna import Study

    from .optuna_sampler.sampler import IDONESampler

    if not isinstance(source, Study):
        raise ValueError(f"source must be a Study, an IDONESearch or an Optimizer, got {source!r}.")
    sampler = source.sampler if isinstance(source.sampler, IDONESampler) else IDONESampler()
    return Slices(sampler._results_of(source, objective))


def _label(ruler: Axis, slices: Slices, column: int) -> None:
    axis, horizontal = slices.space.axes[column], ruler is ruler.axes.xaxis
    ruler.set_label_text(_literal(slices.space.names[column]))
    if isinstance(axis, Choice):
        labels = [str(getattr(choice, "__name__", choice)) for choice in axis.choices]
        labels = [_literal(text if len(text) <= 24 else f"{text[:21]}...") for text in labels]
        crowded = horizontal and sum(map(len, labels)) > 26
        style: dict[str, Any] = {"rotation": 35, "ha": "right"} if crowded else {}
        every = math.ceil(len(labels) / 20)
        ruler.set_ticks(range(0, len(labels), every), labels[::every], **style)
    elif axis.log:
        (ruler.axes.set_xscale if horizontal else ruler.axes.set_yscale)("log")
        if axis.high < 30 * axis.low:  # too few powers of ten to read the scale from
            ruler.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            ruler.set_major_formatter("{x:g}")
            ruler.set_minor_formatter(ticker.NullFormatter())
    elif slices.space.levels[column] <= 6:
        ruler.set_ticks(slices.space.ladder(column, 6))
    elif isinstance(axis, Int):
        ruler.set_major_locator(ticker.MaxNLocator(nbins="auto", integer=True))


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def _edges(positions: Floats, slices: Slices, column: int) -> Floats:
    """Cell borders, half-way between the positions on the axis' own scale."""
    log = getattr(slices.space.axes[column], "log", False)
    scaled = np.log(positions) if log else positions
    middles = (scaled[1:] + scaled[:-1]) / 2
    edges = np.concatenate([[2 * scaled[0] - middles[0]], middles, [2 * scaled[-1] - middles[-1]]])
    return np.exp(edges) if log else edges


def _spare_the_extremes(figure: Figure) -> None:
    """One wide band must not flatten every curve."""
    means = np.concatenate([np.asarray(axes.lines[0].get_ydata(), float) for axes in figure.axes])
    (bottom, top), room = figure.axes[0].get_ylim(), np.ptp(means) / 2
    if room > 0:
        figure.axes[0].set_ylim(max(bottom, means.min() - room), min(top, means.max() + room))
