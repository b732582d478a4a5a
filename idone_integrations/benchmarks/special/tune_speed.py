"""IDONESearch, called as Tune calls it. No cluster is started, for that would drown its time."""

from typing import Any

from ray import tune

from ...ray_searcher.searcher import IDONESearch

_ITERATIONS = 5


class Job:
    """Every trial is ended from outside, by `stop` or else as by a scheduler."""

    def __init__(self, *, by_stop: bool) -> None:
        self._search, self._count = IDONESearch(seed=0), 0
        space = {f"x{i}": tune.uniform(0, 1) for i in range(4)}
        stop = {"training_iteration": _ITERATIONS} if by_stop else {}
        self._search.set_search_properties("loss", "min", space, stop=stop)

    def run(self, trials: int) -> None:
        for trial in map(str, range(self._count, self._count + trials)):
            final = sum((x - 0.3) ** 2 for x in self._search.suggest(trial).values())
            results: list[dict[str, Any]] = [
                {"loss": final + 1 / step, "training_iteration": step}
                for step in range(1, _ITERATIONS + 1)
            ]
            for result in results[:-1]:
                self._search.on_trial_result(trial, result)
            self._search.on_trial_complete(trial, results[-1] | {"done": True})
        self._count += trials
