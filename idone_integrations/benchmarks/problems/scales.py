"""The yardsticks of a training task: its best and its median accuracy, and its usual seconds."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ...core.arrays import Floats
from ...core.candidates.moves import Moves
from ...core.space.encoding import Space
from .yahpo import Predictor, predictor

_RANDOM, _CLIMBS, _ROUNDS, _MUTATIONS = 3000, 8, 60, 64


@dataclass(frozen=True)
class Scale:
    best: float
    median: float
    mean_seconds: float
    median_seconds: float

    def score(self, accuracy: float) -> float:
        """log10 regret: 0 for the median configuration, and -3 at best."""
        regret = (self.best - accuracy) / (self.best - self.median)
        return float(np.log10(np.clip(regret, 0.001, 1)))


@cache
def scale_of(root: Path, family: str, task: str) -> Scale:
    """From `scales.json` in the data's folder. YAHPO's release has none: then it is measured."""
    model, path = predictor(root, family), root / "scales.json"
    if not path.exists():
        return _measure(model, task)
    try:
        return Scale(**json.loads(path.read_bytes())[model.family.folder][task])
    except (ValueError, LookupError, TypeError) as error:
        raise ValueError(
            f"{path} has no scale for {model.family.folder}'s task {task}: {error!r}. "
            "Remove the file, and the scales are measured."
        ) from error


def _measure(model: Predictor, task: str) -> Scale:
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
    return Scale(best, float(np.median(accuracy)), seconds.mean(), float(np.median(seconds)))
