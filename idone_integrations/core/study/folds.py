"""Whether a trial's reports are the scores of folds, and whether it ran all of them."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..forecast.folds import Folds
from .estimates import Forecasts
from .observation import Ending, Observation, Outcome

_LATEST_TRIALS = 9


class FoldSteps:
    """A study's steps are folds if most of its latest complete trials' results were their means."""

    def __init__(self, trials: Sequence[Observation], forecasts: Forecasts) -> None:
        self._trials, self._forecasts = trials, forecasts
        self._had_folds: deque[bool] = deque(maxlen=_LATEST_TRIALS)

    @property
    def are_folds(self) -> bool:
        return 2 * sum(self._had_folds) > len(self._had_folds)

    def add(self, trial: Observation) -> None:
        """Equal reports show nothing either way."""
        folds = trial.reported_folds
        if trial.complete and trial.curve and (folds or np.ptp(trial.curve.values[:, 0])):
            self._had_folds.append(folds is not None)

    def resolve(self, outcome: Outcome) -> Outcome:
        """It keeps its `folds` only if they are such. Its ending and its value then follow them."""
        folds, values, ending = outcome.folds, outcome.values, outcome.ending
        if not folds or len(values) != 1 or outcome.has_folds is False:
            return replace(outcome, folds=None)
        if not folds.were_reported:
            return outcome
        whole, shows_folds = self._forecasts.most_folds(self._trials), False
        # Under Tune the result is the last report: a closing mean, or else just the last fold.
        is_last = outcome.ends_on_result and np.array_equal(folds.scores[-1:], values, True)
        own = folds.without_last() if is_last else folds
        is_fold = is_last and len(folds) == whole  # A last fold can equal the mean by chance.
        if ending is not Ending.STOPPED and own.sign_in(values[0]) and not is_fold:
            folds, shows_folds, is_last = own, own.vary, False
        may_lack_a_mean = ending is not Ending.COMPLETE or not folds.vary
        if not (outcome.has_folds or shows_folds or (self.are_folds and may_lack_a_mean)):
            return replace(outcome, folds=None)
        is_stopped = ending is Ending.STOPPED or (
            len(folds) < whole and (ending is not Ending.COMPLETE or self._was_stopped(folds))
        )
        values = [folds.mean] if is_last or ending is Ending.STOPPED else values
        ending = Ending.STOPPED if is_stopped else Ending.COMPLETE
        return replace(outcome, values=values, ending=ending, folds=folds)

    def _was_stopped(self, folds: Folds) -> bool:
        """Of a trial that returned the mean of only some folds, as WilcoxonPruner's users have it.

        A fold may also have failed. No pruner stops a trial that is ahead after half of them.
        """
        if not (self.are_folds and (race := self._forecasts.race(self._trials))):
            return False
        forecast = race.forecast(folds)
        return 2 * len(folds) < race.length or not (forecast and forecast.chance_to_win > 0.5)
