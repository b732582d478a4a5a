"""What the forecast is fitted to: its views in replayed studies, and how those trials ended."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from ...core.arrays import Floats
from ...core.forecast.curves import Curve
from ...core.forecast.network import FURTHEST, Features, Forecast, Network
from ...core.pruning import StoppingPolicy
from ...core.space.conditions import DeclaredLayout
from ...core.study.observation import Ending, Outcome
from ...core.study.study import Study
from .studies import Training

_MOST_EXAMPLES = 100  # One study gives at most so many.
_WORKERS = (1, 1, 1, 1, 1, 1, 4, 8)
_UNSEEN_REGRET = 0.04  # The optimum lies this share of a usual regret beyond a study's best result.
_MOST_GAIN = 3.0


def examples_of(
    trials: Sequence[Training], network: Network | None, rng: np.random.Generator
) -> Floats:
    """A row has the features, the plain finish and the real one as forecast, and the gain."""
    rows = _Replay(trials, network, rng).run()
    chosen = rng.permutation(len(rows))[:_MOST_EXAMPLES]
    return np.asarray(np.array(rows, np.float32)[chosen])


def lasting_gain(result: float, best: float, optimum: float, others: Floats, later: float) -> float:
    """How much the result lowers the log of the final regret, where `best` is the record so far.

    About `later` trials follow, with results like the `others`. What they match is no gain.
    """
    if not result < best:
        return 0.0
    edges = np.sort(np.append(others[(others > result) & (others < best)], [result, best]))
    beaten = (np.sort(others).searchsorted(edges[:-1], "right") - 1).clip(0) / len(others)
    chance_to_last = (1 - beaten) / (1 - beaten + later * beaten)  # Their number is geometric.
    return min(float(np.diff(np.log(edges - optimum)) @ chance_to_last), _MOST_GAIN)


class _Replay:
    """Under a pruner of some boldness. Without a network it goes by the plain finish."""

    def __init__(
        self, trials: Sequence[Training], network: Network | None, rng: np.random.Generator
    ) -> None:
        self._trials, self._network, self._rng = trials, network, rng
        self._study = Study(DeclaredLayout({}))
        self._race = StoppingPolicy(self._study, self._forecast, math.exp(rng.uniform(-1.5, 0.5)))
        self._results = np.nan_to_num([trial.result for trial in trials], nan=np.inf)
        least, usual = np.percentile(self._results, [0, 60], method="lower")
        self._optimum = least - _UNSEEN_REGRET * (usual - least) - 1e-9
        self._running: dict[int, Curve] = {}
        self._view: Features | None = None
        self._rows: list[Floats] = []

    def run(self) -> list[Floats]:
        length = np.mean([len(trial.reports) for trial in self._trials])
        budget, workers = self._rng.uniform(4, 18) * length, self._rng.choice(_WORKERS)
        waiting, turns = deque(range(len(self._trials))), deque[Iterator[int]]()
        while budget > 0 and (waiting or turns):
            if waiting and len(turns) < workers:
                turns.append(self._train(waiting.popleft()))
            elif steps := next(turn := turns.popleft(), 0):
                budget -= steps
                turns.append(turn)
        return self._rows

    def _forecast(self, view: Features) -> Forecast:
        self._view = view
        if self._network is not None:
            return self._network(view)
        return Forecast(view, view.plain_place, scale=0.3, gain=0)

    def _train(self, number: int) -> Iterator[int]:
        """It is judged at ever longer intervals, and yields the steps of each."""
        trial, step = self._trials[number], 0
        reports = list(enumerate(trial.reports.tolist(), 1))
        while (later := step + 1 + int(step * self._rng.uniform(0.2, 0.7))) < len(reports):
            yield later - step
            step, self._view = later, None
            curve = Curve.of_numbers(dict(reports[:step]))
            self._running.pop(number, None)
            stops = self._race.should_stop(curve, lambda: list(self._running.values()))
            self._note(number)
            if stops:
                self._study.finish(number, Outcome({}, ending=Ending.STOPPED, curve=curve))
                return
            self._running[number] = curve
        yield len(reports) - step
        self._running.pop(number, None)
        self._study.finish(
            number, Outcome({}, [trial.result], curve=Curve.of_numbers(dict(reports)))
        )

    def _note(self, number: int) -> None:
        if (view := self._view) is None:
            return
        result = float(self._results[number])
        if incumbents := self._race.incumbents:
            best, gap = (
                incumbents.link.results[0],
                incumbents.link.to_finish(result) - view.best_finish,
            )
        else:
            best = min(self._results[list(self._running)].min(), np.finfo(float).max)
            gap = result - best
        places = np.clip([view.plain_place, math.asinh(gap / view.unit)], -FURTHEST, FURTHEST)
        others = self._results[max(number - 30, 0) : number + 70]
        gain = lasting_gain(result, best, self._optimum, others, later=8 + number / 2)
        self._rows.append(np.concatenate([view.features(), places, [gain]]))
