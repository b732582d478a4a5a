import io
import itertools
import json
import math
from wsgiref.util import setup_testing_defaults

import numpy as np
import optuna
import optuna_dashboard
import pytest
from matplotlib import pyplot
from objectives import BOWL_SPACE, TARGET, bowl, bowl_at, drive, new_study, run
from searching import search_for, suggest_and_tell

from idone_integrations import Float, Optimizer, summarize
from idone_integrations.core.summary.slices import Slices
from idone_integrations.core.summary.table import TrialTable
from idone_integrations.plots.figures import plot_effects, plot_interactions, plot_surface
from idone_integrations.sources import study_of

PLOTS = [plot_effects, plot_interactions, plot_surface]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def accuracy(trial):
    rate = trial.suggest_float("rate", 1e-5, 1e-1, log=True)
    depth = trial.suggest_int("depth", 1, 9)
    bonus = {"relu": 2, "tanh": 0, None: 1}[
        trial.suggest_categorical("$act", ["relu", "tanh", None])
    ]
    return 90 + bonus - (math.log10(rate) + 3 + (depth - 4) / 4) ** 2 - (depth - 4) ** 2 / 4


@pytest.fixture(scope="module")
def study():
    return run(accuracy, 60, direction="maximize")


def test_effects_are_in_the_users_names_values_scales_and_direction(study):
    panels = {axes.get_xlabel(): axes for axes in plot_effects(study).axes}
    assert panels["rate"].get_xscale() == "log"
    assert [t.get_text() for t in panels[r"\$act"].get_xticklabels()] == ["relu", "tanh", "None"]
    rates, values = panels["rate"].lines[0].get_data()
    assert rates[values.argmax()] == pytest.approx(1e-3, rel=0.3)
    assert values.max() == pytest.approx(92, abs=0.1)


def test_the_pair_that_interacts_is_on_top(study):
    (axes,) = plot_interactions(study).axes
    assert axes.get_yticklabels()[-1].get_text() == "rate \N{MULTIPLICATION SIGN} depth"


def test_the_surface_carries_every_trial(study):
    axes = plot_surface(study, params=["depth", "rate"]).axes[0]
    drawn = sorted(map(tuple, axes.collections[1].get_offsets().tolist()))
    assert drawn == sorted((t.params["depth"], t.params["rate"]) for t in study.trials)


def test_every_source_shows_the_bowl():
    optimizer, search = Optimizer(BOWL_SPACE, seed=0), search_for()
    drive(optimizer, bowl_at, 50)
    suggest_and_tell(search, bowl_at, 50)
    for source in (optimizer, search, run(bowl, 80, sampler=optuna.samplers.TPESampler(seed=0))):
        for axes in plot_effects(source).axes:
            positions, values = axes.lines[0].get_data()
            assert positions[values.argmin()] == pytest.approx(TARGET[axes.get_xlabel()], abs=1)


def forty(trial):
    return sum(trial.suggest_float(f"x{i}", 0, 1) * (9 if i == 7 else 0.1) for i in range(40))


def branching(trial):
    if trial.suggest_categorical("kind", ["line", "bowl"]) == "line":
        return 50 + trial.suggest_float("slope", 0, 1)
    return bowl(trial) if trial.number % 9 else math.inf


@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize(("objective", "trials"), [(branching, 30), (bowl, 1)])
def test_awkward_studies_are_drawn(plot, objective, trials):
    figure = plot(run(objective, trials))
    figure.canvas.draw()
    assert np.asarray(figure.canvas.buffer_rgba()).std() > 5


def test_of_forty_parameters_the_strongest_comes_first():
    figure = plot_effects(run(forty, 60))
    assert (len(figure.axes), figure.axes[0].get_xlabel()) == (40, "x7")


def interacting(extra, trials, seed):
    def objective(trial):
        x = [trial.suggest_float(f"x{i}", 0, 1) for i in range(5)]
        bonus = trial.suggest_categorical("c", [0, 0.3, 1])
        return (x[0] - 0.3) ** 2 + abs(x[1] - 0.6) + math.exp(2 * x[2]) + x[3] + bonus + extra(x)

    (axes,) = plot_interactions(run(objective, trials, seed=seed)).axes
    return [label.get_text().split()[::2] for label in axes.get_yticklabels()]


@pytest.mark.parametrize(("trials", "seed"), [(40, 0), (60, 1), (90, 2)])
def test_a_plain_sum_has_no_pair(trials, seed):
    assert interacting(lambda x: 0, trials, seed) == []


@pytest.mark.parametrize("seed", range(2))
def test_the_planted_pair_is_the_one_that_is_found(seed):
    assert interacting(lambda x: 6 * (x[1] - 0.5) * (x[4] - 0.5), 70, seed) == [["x1", "x4"]]


def test_the_trials_and_the_gaps_between_them_are_marked():
    optimizer, tried = Optimizer({"x": Float(0, 1)}), np.linspace(0.5, 1, 12)
    for x in tried:
        optimizer.tell({"x": x}, (x - 0.7) ** 2)
    (axes,) = plot_effects(optimizer).axes
    (gap,) = axes.patches
    assert sorted(axes.lines[-1].get_xdata()) == tried.tolist()
    assert gap.get_x() <= 0 < 0.3 < gap.get_x() + gap.get_width() < 0.5
    band = axes.collections[0].get_paths()[0].vertices
    far, near = (np.ptp(band[np.abs(band[:, 0] - x) < 0.01, 1]) for x in (0, 0.7))
    assert far > 5 * near


@pytest.fixture(scope="module")
def crowded():
    def objective(trial):
        value = trial.suggest_int("model.encoder.attention_probs_dropout_prob", 16, 512, log=True)
        value += len(trial.suggest_categorical("kind", [f"a long name {i**2}" for i in range(50)]))
        if trial.suggest_categorical("branch", [True, False]):
            value += trial.suggest_float("w" * 120, 1e5, 9e5) / 1e4
        return value + sum(trial.suggest_float(f"x{i}", 1e-6, 3e-6, log=True) for i in range(26))

    return run(objective, 25)


@pytest.mark.parametrize("plot", PLOTS)
def test_no_text_overlaps_or_leaves_the_figure(plot, crowded):
    figure = plot(crowded)
    figure.canvas.draw()
    texts = []
    for ruler in (ruler for axes in figure.axes for ruler in (axes.xaxis, axes.yaxis)):
        low, high = sorted(ruler.get_view_interval())
        ticks = [*ruler.get_major_ticks(), *ruler.get_minor_ticks()]
        texts += [ruler.label, *(tick.label1 for tick in ticks if low <= tick.get_loc() <= high)]
    boxes = [text.get_window_extent() for text in texts if text.get_visible() and text.get_text()]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.get_points())
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_bad_arguments_are_named(study):
    with pytest.raises(ValueError, match=r"params is \['width'\].*'rate', 'depth'"):
        plot_effects(study, params=["width"])
    with pytest.raises(ValueError, match="expected two parameters"):
        plot_surface(study, params=["rate"])
    with pytest.raises(ValueError, match="source must be a Study"):
        plot_effects(study.sampler)


@pytest.mark.parametrize("name", ["optimization_history", "slice", "contour", "rank", "edf"])
def test_optunas_own_plots_show_the_trials(study, name):
    figure = getattr(optuna.visualization, f"plot_{name}")(study)
    assert max(len(trace.x) for trace in figure.data if trace.x is not None) >= 60


def test_optuna_dashboard_serves_the_study(tmp_path):
    storage = optuna.storages.RDBStorage(f"sqlite:///{tmp_path}/study.db")
    study = run(accuracy, 12, storage=storage)

    def get(path):
        request = {"PATH_INFO": path, "wsgi.errors": io.StringIO()}
        setup_testing_defaults(request)
        return json.loads(b"".join(optuna_dashboard.wsgi(storage)(request, lambda *_: None)))

    assert [t["values"] for t in get("/api/studies/1")["trials"]] == [
        t.values for t in study.trials
    ]
    assert len(get("/api/studies/1/param_importances")["param_importances"][0]) == 3


def test_pruned_trials_show_what_they_showed_and_are_marked():
    def train(trial):
        rate = trial.suggest_float("rate", 1e-5, 1e-1, log=True)
        for epoch in range(1, 21):
            trial.report(loss := rate + math.exp(-100 * epoch * rate), epoch)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    study = new_study(
        sampler=optuna.samplers.RandomSampler(0), pruner=optuna.pruners.MedianPruner(3)
    )
    for rate in (0.003, 0.01, 0.03):
        study.enqueue_trial({"rate": rate})
    study.optimize(train, 50)
    (axes,) = plot_effects(study).axes
    _, values = axes.lines[0].get_data()
    assert values[:10].min() > 0.3 > 0.1 > values[-15:].max()  # really 0.9, and under 0.1
    stopped = [t.params["rate"] for t in study.trials if t.state.name == "PRUNED"]
    marks = {line.get_label(): sorted(line.get_xdata()) for line in axes.lines}
    assert (marks["stopped early"], list(axes.patches)) == (sorted(stopped), [])


def test_of_a_thousand_choices_those_that_matter_are_named():
    def objective(trial):
        names = [f"n{i}" for i in range(1000)]
        return sum(int(trial.suggest_categorical(name, names)[1:]) for name in "ab")

    study = run(objective, 60, sampler=optuna.samplers.RandomSampler(0))
    for axes in (*plot_effects(study).axes, plot_surface(study).axes[0]):
        labels = [label.get_text() for label in axes.get_xticklabels()]
        assert (len(labels), labels[0]) == (25, study.best_params[axes.get_xlabel()[0]])
    assert axes.collections[0].get_array().size == 25 * 25


def three_models(trial):
    model = trial.suggest_categorical("model", ["linear", "svc", "tree"])
    if model == "svc":
        c, gamma = (math.log10(trial.suggest_float(k, 1e-4, 1e4, log=True)) for k in ("c", "gamma"))
        return 0.98 if c > 0 and gamma < -1 else 0.4
    if model == "linear":
        return 0.98 - 0.02 * (trial.suggest_float("penalty", 0, 1) > 0.5)
    return 0.9 + trial.suggest_int("depth", 1, 9) / 200


@pytest.mark.parametrize("seed", range(2))
def test_each_branch_is_drawn_at_its_own_best_and_the_star_is_the_advice(seed):
    study = run(three_models, 70, sampler=optuna.samplers.RandomSampler(seed), direction="maximize")
    (axes,) = plot_effects(study, params=["model"]).axes
    assert axes.lines[0].get_ydata()[:2] == pytest.approx([0.98, 0.98], abs=0.03)
    summary = summarize(study)
    axes, params = plot_surface(study).axes[0], summary.contenders[0].params
    star = dict(
        zip((axes.get_xlabel(), axes.get_ylabel()), axes.lines[0].get_xydata()[0], strict=True)
    )
    star |= {"model": ["linear", "svc", "tree"][int(star["model"])]} if "model" in star else {}
    assert star.items() <= params.items()
    assert "model" in str(summary).split("\n\n")[1]


def test_a_branch_that_lacks_the_other_parameter_is_not_called_untried():
    study = run(three_models, 60, sampler=optuna.samplers.RandomSampler(0), direction="maximize")
    slices = Slices(TrialTable(study_of(study), 0))
    *_, untried = slices.surface(*slices.columns(["model", "penalty"]))
    assert not untried[1:].any()
