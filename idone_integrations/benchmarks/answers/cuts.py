"""Jobs with one range cut short of a clear optimum, and with a parameter that does nothing."""

from dataclasses import dataclass
from typing import Any

import optuna

IDLE = "idle"


@dataclass(frozen=True)
class Cut:
    name: str
    side: str
    end: float


# Each end lies where the job's good results seldom are.
CUTS = {
    "boosting": [Cut("learning_rate", "high", 0.01)],
    "network": [Cut("rate", "high", 3e-4)],
    "stock": [Cut("size0", "high", 5), Cut("point0", "high", 10)],
}


class CutTrial:
    """Stands in for a trial, and narrows one of the ranges that it is asked for."""

    def __init__(self, trial: optuna.Trial, cut: Cut) -> None:
        self._trial, self._cut = trial, cut

    def suggest_float(self, name: str, low: float, high: float, **options: Any) -> float:
        return self._trial.suggest_float(name, **self._range(name, low, high), **options)

    def suggest_int(self, name: str, low: int, high: int, **options: Any) -> int:
        return self._trial.suggest_int(name, **self._range(name, low, high), **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._trial, name)

    def _range(self, name: str, low: float, high: float) -> dict[str, Any]:
        cut = self._cut
        return {"low": low, "high": high} | ({cut.side: cut.end} if name == cut.name else {})
