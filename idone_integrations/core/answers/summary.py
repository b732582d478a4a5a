"""What a study has shown."""

import html
import math
from dataclasses import dataclass, field, replace

import numpy as np

from .. import checks
from .contenders import Contender, Standings
from .estimate import Estimate
from .importances import importances
from .lines import Lines
from .outlook import Outlook
from .penalties import without_penalties
from .ranges import Side, ranges_to_widen
from .view import StudyView
from .wording import Findings, in_words


@dataclass(frozen=True, repr=False)
class Summary:
    """What a study has shown. Print it to read that in a few sentences.

    Attributes:
        contenders: The tried points that may be the best, the best first.
        noise: The standard deviation between reruns. None until a rerun has measured it.
        widen: The ranges that end too soon, each at "low" or "high".
        importances: Each parameter's share of the effect, the greatest first.
    """

    contenders: list[Contender]
    noise: float | None
    widen: dict[str, Side]
    importances: dict[str, float]
    _outlook: Outlook = field(compare=False)
    _text: str = field(compare=False)

    def expected_gain(self, n_trials: int) -> float:
        """By how much so many more trials would improve on the best, on average."""
        return self._outlook.gain(checks.integer("n_trials", n_trials, minimum=0))

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(self._text)}</pre>'


def summary_of(view: StudyView) -> Summary:
    view.require_a_standing_trial()
    estimate = Estimate(view)
    standings, outlook, unit = Standings(estimate), _outlook(estimate), abs(view.factor)
    contenders, shares = standings.contenders(), importances(estimate)
    widen = ranges_to_widen(estimate, Lines(estimate, standings), shares, outlook.typical_gap)
    outlook, noise = outlook.times(unit), estimate.tally.noise
    noise = noise and noise * unit
    text = in_words(Findings(estimate, standings, contenders, noise, widen, shares, outlook))
    return Summary(contenders, noise, widen, shares, outlook, text)


def _outlook(estimate: Estimate) -> Outlook:
    view, tally = estimate.view, estimate.tally
    values, _ = without_penalties(view)
    for rows, mean in zip(tally.runs, tally.means, strict=True):
        values[rows] = mean
    outlook, space = Outlook.of(view, values), view.space
    if np.isnan(view.points).any():  # in a space with branches, the product says nothing
        return outlook
    tried = len(set(space.fingerprints(view.points)))
    return replace(outlook, untried=max(math.prod(space.levels.tolist()) - tried, 0))
