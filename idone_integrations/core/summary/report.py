"""`Summary`: what a study has shown, as numbers. `text` puts them into words."""

import html
from dataclasses import dataclass, field

from .. import checks
from ..study.study import Study
from .baseline import Baseline, Comparison, compare, find_baseline
from .constraints import hold_to_constraints
from .contenders import Contender, Ranking
from .effects import Lines, Side, importances, ranges_to_widen
from .front import Front, Tradeoff
from .progress import Outlook, outlook_of
from .table import TrialTable, index_of
from .text import Findings, in_words


@dataclass(frozen=True, repr=False)
class Summary:
    """What a study has shown. Print it to read that in a few sentences.

    With several objectives, all but `front` are about one of them: the one that was asked for, or
    else the first that is not exact.

    Attributes:
        contenders: The tried points that may be the best, the best first.
        baseline: What the advised point gains on the baseline. None if there is none, or if its
            runs were all stopped, failed or diverged by chance.
        front: With several objectives, the points that are probably on the Pareto front.
        noise: The standard deviation between reruns. None until a rerun has measured it.
        widen: The ranges that end too soon, each at "low" or "high".
        importances: Each parameter's share of the effect among the good trials, the greatest first.
    """

    contenders: list[Contender]
    noise: float | None
    widen: dict[str, Side]
    importances: dict[str, float]
    _outlook: Outlook = field(compare=False)
    _text: str = field(compare=False)
    baseline: Comparison | None = None
    front: list[Tradeoff] = field(default_factory=list)

    def expected_gain(self, n_trials: int) -> float:
        """By how much so many more trials would improve on the best, on average."""
        return self._outlook.gain(checks.integer("n_trials", n_trials, minimum=0))

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(self._text)}</pre>'


def summary_of(study: Study, objective: int | str | None, baseline: Baseline = None) -> Summary:
    index = None if objective is None else index_of(study, objective)
    if (before := find_baseline(study, baseline)) is None and baseline is not None:
        raise ValueError(f"No trial has run the baseline {baseline!r}. confirm would run it.")
    front, advised = None, 0
    if len(study.signs) > 1:
        front = Front(study, index, before)
        ranks, constraints = front.rankings[front.main], front.constraints
        advised = int(front.places[front.main, front.compromise]) if index is None else 0
    else:
        constraints = hold_to_constraints(table := TrialTable(study, index))
        ranks = Ranking(table, [before] if before else [])

    outlook, unit = outlook_of(ranks.table, ranks.by_point), abs(ranks.table.factor)
    contenders, shares, noise = ranks.contenders(), importances(ranks.model), ranks.estimates.noise
    widen = ranges_to_widen(ranks.model, Lines(ranks.model, ranks), outlook.typical_gap)
    outlook, noise = outlook.times(unit), noise and noise * unit
    gain = None if before is None else compare(ranks, advised, before)
    found = Findings(
        ranks, advised, contenders, before, gain, noise, widen, shares, outlook, constraints
    )
    text = in_words(found, front if index is None else None)
    tradeoffs = front.tradeoffs() if front else []
    return Summary(contenders, noise, widen, shares, outlook, text, gain, tradeoffs)
