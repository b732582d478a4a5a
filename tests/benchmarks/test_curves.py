"""The suite of recorded curves, and the command that fits the forecast."""

import gzip
import json

import numpy as np
import pytest
from scipy.special import log_expit
from scipy.stats import logistic

from idone_integrations.benchmarks.cli import main
from idone_integrations.benchmarks.fitting import command
from idone_integrations.benchmarks.fitting.examples import examples_of, lasting_gain
from idone_integrations.benchmarks.fitting.studies import live_curves, made_up_study
from idone_integrations.core.forecast.network import Network, fitted_network


def replay(tmp_path, *options):
    common = ["--suite", "curves", "--seeds", "3", "--workers", "1"]
    return main([*common, "--output", str(tmp_path / "out" / "results.jsonl"), *options])


def test_recorded_curves_are_replayed_under_each_pruner(tmp_path, capsys):
    floors = np.random.default_rng(0).random((80, 1))
    rows = [{"curve": curve} for curve in (floors + 1 / np.arange(1, 11)).tolist()]
    rows[0]["curve"] = [None] * 10
    (tmp_path / "own-a.json.gz").write_bytes(gzip.compress(json.dumps(rows).encode()))
    (tmp_path / "own-b.JSON").write_text(json.dumps(rows), "utf-16")
    replay(tmp_path, "--curves", str(tmp_path), "--problems", "own")
    rows = (line.split("|")[1:4] for line in capsys.readouterr().out.splitlines() if "|" in line)
    scores = {name.strip(): cell for name, _, cell in rows}
    ours, unpruned = (float(scores[f"{k} all"].split()[1]) for k in ("trend", "unpruned"))
    assert ours < unpruned - 0.2


@pytest.mark.parametrize(
    "text", ["", "[]", "{}", "[[1, 2]]", '[{"curve": [1, 2]}, {"curve": [1]}]', '[{"curve": "a"}]']
)
def test_a_bad_file_is_named(tmp_path, capsys, text):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(SystemExit, match="2"):
        replay(tmp_path, "--curves", str(tmp_path))
    assert "bad.json must be a list of" in capsys.readouterr().err


def held_out(network):
    """The chances that it gives in studies that no fit has seen, and who won."""
    rngs = map(np.random.default_rng, range(10**6, 10**6 + 80))
    found = (examples_of(made_up_study(rng), fitted_network(), rng) for rng in rngs)
    examples = np.vstack(list(filter(len, found)))
    correction, log_scale, _ = network.activations(examples[:, :-3])[-1].T
    middle, real = examples[:, -3] + correction, examples[:, -2]
    return logistic(middle, np.exp(log_scale)), real


def test_the_shipped_weights_know_their_odds():
    forecast, real = held_out(fitted_network())
    chances, places = forecast.cdf(0), forecast.cdf(real)
    for low, high in [(0, 0.05), (0.05, 0.3), (0.3, 1)]:
        within = (low <= chances) & (chances < high)
        assert (real < 0)[within].mean() == pytest.approx(chances[within].mean(), abs=0.03)
    assert 0.85 < np.mean(abs(places - 0.5) < 0.45) < 0.95


def test_the_command_fits_weights_of_the_shipped_shape(tmp_path):
    output = tmp_path / "new" / "weights.npz"
    command.main(["--size", "0.005", "--output", str(output), "--cache", str(tmp_path)])
    shapes = [[each.shape for each in n.layers] for n in (Network.read(output), fitted_network())]
    assert shapes[0] == shapes[1]


def test_live_curves_are_trained_once(tmp_path):
    curves = live_curves("control", 1, tmp_path)
    assert curves.shape == (64, 25)
    np.save(tmp_path / "control-1.npy", curves + 1)
    assert (live_curves("control", 1, tmp_path) == curves + 1).all()


def test_the_gradient_is_that_of_the_loss():
    rng = np.random.default_rng(0)
    layers = [rng.normal(0, 0.5, shape) for shape in [(4, 5), (6, 3)]]
    features, (plain, real), gain = rng.normal(size=(9, 3)), rng.normal(size=(2, 9)), rng.random(9)

    def loss():
        correction, log_scale, log_gain = Network(layers).activations(features)[-1].T
        middle, scale = plain + correction, np.exp(log_scale)
        density = logistic.logpdf(real, middle, scale + command._LEAST_SCALE)
        return np.mean(
            command._WEIGHT_OF_GAIN * (np.exp(log_gain) - gain * log_gain)
            - command._WEIGHT_OF_DENSITY * density
            - log_expit(np.sign(real) * middle / scale)
        )

    slopes, before = command.gradient(Network(layers), features, plain, real, gain), loss()
    for layer, slope in zip(layers, slopes, strict=True):
        for index in np.ndindex(layer.shape):
            layer[index] += 1e-7
            assert (loss() - before) / 1e-7 == pytest.approx(slope[index], abs=1e-4)
            layer[index] -= 1e-7


def test_a_lasting_gain_is_the_mean_over_simulated_futures():
    rng, others = np.random.default_rng(0), np.linspace(0.1, 1, 100)
    futures = [
        rng.choice(others[1:], count).min(initial=0.5) for count in rng.geometric(1 / 8, 9999)
    ]
    expected = np.log(np.array(futures) / 0.1).mean()
    assert lasting_gain(0.1, 0.5, 0, others, later=8) == pytest.approx(expected, rel=0.03)
