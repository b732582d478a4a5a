"""Two of YAHPO Gym's models, which predict a configuration's accuracy and its training time."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import optuna

from ...core.arrays import Floats
from ...core.space.axes import Axis, Choice, Float, Int
from ...core.space.encoding import Params

WHERE_TO_GET_IT = (
    "The simulated jobs need YAHPO Gym's data: download release 1.0.2 of "
    "https://github.com/slds-lmu/yahpo_data, and give its folder as --yahpo."
)
_FILES = ("model.onnx", "encoding.json", "config_space.json")


@dataclass(frozen=True)
class Family:
    folder: str
    tasks: tuple[str, ...]  # those on which the model has no false spikes
    categories: tuple[str, ...]  # the model's inputs, in order; the first names the task
    numbers: tuple[str, ...]
    held: dict[str, int]
    columns: tuple[int, int]  # of accuracy and seconds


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
    conditions: dict[str, tuple[str, list[str]]]  # the parent, and its values that bring the child

    def is_active(self, name: str, params: Params) -> bool:
        parent, values = self.conditions.get(name, (None, []))
        return parent is None or params[parent] in values

    def suggest(self, trial: optuna.Trial) -> Params:
        params: Params = {}
        for name, axis in self.axes.items():
            if self.is_active(name, params):
                params[name] = suggest(trial, name, axis)
        return params


def suggest(trial: optuna.Trial, name: str, axis: Axis) -> Any:
    if isinstance(axis, Choice):
        return trial.suggest_categorical(name, axis.choices)
    if isinstance(axis, Int):
        return trial.suggest_int(name, axis.low, axis.high, log=axis.log)
    return trial.suggest_float(name, axis.low, axis.high, log=axis.log)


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
        except Exception as error:  # onnxruntime's errors share no other base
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
def digest(root: Path | None, family: str) -> str:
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
