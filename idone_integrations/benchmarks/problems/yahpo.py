"""Two of YAHPO Gym's models, which predict a configuration's accuracy and its training time.

YAHPO Gym is the work of Pfisterer, Schneider, Moosbauer, Binder and Bischl (2022).
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import optuna

from ...core.acquisition.moves import Moves
from ...core.arrays import Floats
from ...core.space.axes import Axis, Choice, Float, Int
from ...core.space.encoding import Params, Space
from ..samplers import suggest

WHERE_TO_GET_IT = (
    "The simulated jobs need YAHPO Gym's data: download release 1.0.2 of "
    "https://github.com/slds-lmu/yahpo_data, and give its folder as --yahpo."
)
_FILES = ("model.onnx", "encoding.json", "config_space.json")


@dataclass(frozen=True)
class Family:
    folder: str
    tasks: tuple[str, ...]  # On these the model has no false spikes.
    # These are the model's inputs in order, and the first names the task.
    categories: tuple[str, ...]
    numbers: tuple[str, ...]
    held: dict[str, int]
    columns: tuple[int, int]  # These hold the accuracy and the seconds.


FAMILIES = {
    "lcbench": Family(
        "lcbench",
        ("3945", "34539", "167152", "167149", "167184", "189905", "126029", "167190"),
        ("OpenML_task_id",),
        (
            *("epoch", "batch_size", "learning_rate", "momentum", "weight_decay"),
            *("num_layers", "max_units", "max_dropout"),
        ),
        {"epoch": 52},
        (1, 0),
    ),
    "xgboost": Family(
        "rbv2_xgboost",
        ("46", "377", "40670", "307", "38", "1479", "44", "29"),
        ("task_id", "booster", "num.impute.selected.cpo"),
        (
            *("nrounds", "eta", "gamma", "lambda", "alpha", "subsample", "max_depth"),
            *("min_child_weight", "colsample_bytree", "colsample_bylevel", "rate_drop"),
            *("skip_drop", "trainsize", "repl"),
        ),
        {"trainsize": 1, "repl": 10},
        (0, 6),
    ),
}


@dataclass(frozen=True)
class ConditionalSpace:
    axes: dict[str, Axis]
    # Each child has a parent, and that one's values which bring it.
    conditions: dict[str, tuple[str, list[str]]]

    def is_active(self, name: str, params: Params) -> bool:
        parent, values = self.conditions.get(name, (None, []))
        return parent is None or params[parent] in values

    def suggest(self, trial: optuna.Trial) -> Params:
        params: Params = {}
        for name, axis in self.axes.items():
            if self.is_active(name, params):
                params[name] = suggest(trial, name, axis)
        return params


class Predictor:
    def __init__(self, root: Path, family: Family) -> None:
        import onnxruntime

        model, encoding, space = (root / family.folder / name for name in _FILES)
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        try:
            self._session = onnxruntime.InferenceSession(str(model), options)
            self._codes = json.loads(encoding.read_bytes())
            self.space = _read_space(json.loads(space.read_bytes()), family)
        except Exception as error:  # onnxruntime's errors share no other base.
            raise ValueError(f"Cannot read {model.parent}: {error!r}. {WHERE_TO_GET_IT}") from error
        self.family = family

    def predict(self, task: str, configs: Sequence[Params]) -> tuple[Floats, Floats]:
        """Accuracy and seconds. A parameter that a config lacks, or does not use, counts as 0."""
        family = self.family
        rows = [
            {family.categories[0]: task, **family.held}
            | {name: value for name, value in c.items() if self.space.is_active(name, c)}
            for c in configs
        ]
        codes = [[self._codes[name][row[name]] for name in family.categories] for row in rows]
        numbers = [[row.get(name, 0) for name in family.numbers] for row in rows]
        inputs = {"x_cat": np.array(codes, np.int32), "x_cont": np.array(numbers, np.float32)}
        accuracy, seconds = self._session.run(None, inputs)[0][:, family.columns].astype(float).T
        return accuracy, np.maximum(seconds, 0.001)


@cache
def predictor(root: Path, family: str) -> Predictor:
    return Predictor(root, FAMILIES[family])


@cache
def yahpo_digest(root: Path | None, family: str) -> str:
    """Tells apart the results of two copies of the data, and says so if there is none."""
    if root is None:
        raise ValueError(WHERE_TO_GET_IT)
    files = [root / FAMILIES[family].folder / name for name in _FILES]
    if missing := [str(file) for file in files if not file.is_file()]:
        raise ValueError(f"{missing[0]} is missing. {WHERE_TO_GET_IT}")
    files += root.glob("scales.json")
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def _read_space(listed: dict[str, Any], family: Family) -> ConditionalSpace:
    axes: dict[str, Axis] = {}
    for entry in listed["hyperparameters"]:
        if entry["name"] in (family.categories[0], *family.held):
            continue
        if entry["type"] == "categorical":
            axes[entry["name"]] = Choice(entry["choices"])
        else:
            kind = Int if entry["type"] == "uniform_int" else Float
            axes[entry["name"]] = kind(entry["lower"], entry["upper"], log=entry["log"])
    conditions = {
        entry["child"]: (entry["parent"], entry.get("values") or [entry["value"]])
        for entry in listed["conditions"]
    }
    return ConditionalSpace(axes, conditions)


_RANDOM, _CLIMBS, _ROUNDS, _MUTATIONS = 3000, 8, 60, 64


@dataclass(frozen=True)
class TaskScale:
    """A task's best and median accuracy, and its usual seconds."""

    best: float
    median: float
    mean_seconds: float
    median_seconds: float

    def score(self, accuracy: float) -> float:
        """log10 regret: 0 for the median configuration, and -3 at best."""
        regret = (self.best - accuracy) / (self.best - self.median)
        return float(np.log10(np.clip(regret, 0.001, 1)))


@cache
def scale_of(root: Path, family: str, task: str) -> TaskScale:
    """From `scales.json` in the data's folder. YAHPO's release has none: then it is measured."""
    model, path = predictor(root, family), root / "scales.json"
    if not path.exists():
        return _measure(model, task)
    try:
        return TaskScale(**json.loads(path.read_bytes())[model.family.folder][task])
    except (ValueError, LookupError, TypeError) as error:
        raise ValueError(
            f"{path} has no scale for {model.family.folder}'s task {task}: {error!r}. "
            "Remove the file, and the scales are measured."
        ) from error


def _measure(model: Predictor, task: str) -> TaskScale:
    space, rng = Space(model.space.axes), np.random.default_rng(0)

    def predict(points: Floats) -> tuple[Floats, Floats]:
        return model.predict(task, [space.decode(point) for point in points])

    points = space.from_quantiles(rng.random((_RANDOM, len(space))))
    accuracy, seconds = predict(points)
    moves, best = Moves(space, np.arange(len(space)), rng), accuracy.max()
    for point in points[np.argsort(-accuracy)[:_CLIMBS]]:
        for radius in np.geomspace(0.3, 0.01, _ROUNDS):
            near = moves.mutations(point[None], _MUTATIONS, radius)
            candidates = np.vstack([point, near])
            found = predict(candidates)[0]
            point, best = candidates[found.argmax()], max(best, found.max())
    return TaskScale(best, float(np.median(accuracy)), seconds.mean(), float(np.median(seconds)))
