"""Whether tuning has helped: the advised point against the one that the user had before."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ..space.axes import same_value
from ..study.observation import Observation
from ..study.study import Study
from .contenders import Ranking, interval_of

Baseline = int | str | Mapping[str, Any] | None


@dataclass(frozen=True)
class Comparison:
    """What the advised point gains on the baseline. A gain has been shown if `low` is above 0.

    Attributes:
        trial: The baseline's number or id.
        params: The baseline's parameters.
        gain: In the objective's units, with luck taken out. More is better in either direction.
        low: With `high`, an interval that holds the true gain nine times in ten.
        high: The interval's upper end.
    """

    trial: int | str
    params: dict[str, Any]
    gain: float
    low: float
    high: float


def find_baseline(study: Study, baseline: Baseline) -> Observation | None:
    """None if there is none by default, or if no trial has run the parameters that are given."""
    if baseline is None:
        return None if study.baseline is None else study.find(study.baseline)
    if isinstance(baseline, Mapping) and baseline:
        forms = ((trial, (trial.params, study.config_of(trial))) for trial in study.trials)
        found = [trial for trial, both in forms if any(_has(each, baseline) for each in both)]
        return min(found, key=lambda trial: not trial.complete, default=None)
    if isinstance(baseline, Integral | str) and not isinstance(baseline, bool):
        for trial in study.trials:
            if str(study.id_of(trial)) == str(baseline):
                return trial
    raise ValueError(
        f"baseline is {baseline!r}; expected the number or the id of a trial that has ended, or a "
        "dict of its parameters."
    )


def _has(config: Any, wanted: Any) -> bool:
    if isinstance(config, Mapping) and isinstance(wanted, Mapping):
        return all(key in config and _has(config[key], part) for key, part in wanted.items())
    return same_value(config, wanted, strict=False)


def compare(ranks: Ranking, advised: int, baseline: Observation) -> Comparison | None:
    """`advised` is a place in the ranking. None if the baseline has no complete, sound run."""
    if (place := ranks.place_of(baseline)) is None:
        return None
    index, other, folds = int(ranks.indices[advised]), int(ranks.indices[place]), ranks.folds
    gain = float(ranks.values[place]) - float(ranks.values[advised])
    if place == advised or not math.isfinite(gain):
        gain = 0.0 if place == advised or math.isnan(gain) else gain
        draws = np.array([gain])
    elif folds:
        # The baseline was named beforehand, so its own mean has no luck to take out.
        gain = (
            ranks.by_point.means[other] - ranks.values[advised] if other in folds.scores else gain
        )
        draws = gain + folds.errors(folds.error(index, other if other in folds.scores else None))
    else:
        draws = ranks.draws[:, place] - ranks.draws[:, advised]
    study, unit = ranks.table.study, abs(ranks.table.factor)
    low, high = interval_of(np.array(gain), draws).tolist()
    if not ranks.is_bounded and place != advised:
        low, high = -np.inf, np.inf
    name, params = study.id_of(baseline), study.config_of(baseline)
    return Comparison(name, params, unit * float(gain), unit * low, unit * high)
