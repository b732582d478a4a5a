"""`Summary`: what a study has shown, as numbers and as a few sentences."""

import html
import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .. import checks
from .constraints import Constraint, hold_to_constraints
from .contenders import Contender, Ranking
from .effects import Lines, Side, importances, ranges_to_widen
from .model import SummaryModel
from .progress import Outlook, is_on_plateau
from .table import TrialTable, without_penalties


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


def summary_of(table: TrialTable) -> Summary:
    table.require_an_eligible_trial()
    constraints = hold_to_constraints(table)
    model = SummaryModel(table)
    ranks, outlook, unit = Ranking(model), _outlook(model), abs(table.factor)
    contenders, shares = ranks.contenders(), importances(model)
    widen = ranges_to_widen(model, Lines(model, ranks), shares, outlook.typical_gap)
    outlook, noise = outlook.times(unit), model.by_point.noise
    noise = noise and noise * unit
    text = in_words(Findings(model, ranks, contenders, noise, widen, shares, outlook, constraints))
    return Summary(contenders, noise, widen, shares, outlook, text)


def _outlook(model: SummaryModel) -> Outlook:
    table, by_point = model.table, model.by_point
    values, _ = without_penalties(table)
    for rows, mean in zip(by_point.runs, by_point.means, strict=True):
        values[rows] = mean
    outlook, space = Outlook.of(table, values), table.space
    # With branches, the product of the levels is no count of points.
    if np.isnan(table.points).any():
        return outlook
    tried = len(set(space.fingerprints(table.points)))
    return replace(outlook, untried=max(math.prod(space.levels.tolist()) - tried, 0))


_WIDTH, _LONGEST_VALUE = 96, 40  # They count characters.
_MOST_PARAMETERS, _MOST_NAMED, _LEAST_NAMED_SHARE = 12, 3, 0.05
_NOTABLE_FAILED_SHARE = 0.2


@dataclass(frozen=True)
class Findings:
    model: SummaryModel
    ranks: Ranking
    contenders: Sequence[Contender]
    noise: float | None
    widen: dict[str, Side]
    importances: dict[str, float]
    outlook: Outlook
    constraints: Sequence[Constraint]


def in_words(findings: Findings) -> str:
    writer = _Writer(findings)
    topics = (
        writer.choice,
        writer.worth,
        writer.limits,
        writer.excluded,
        writer.ties,
        writer.effects,
        writer.future,
    )
    paragraphs = (" ".join(topic()) for topic in (writer.failures, *topics))
    lines = [textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in paragraphs if text]
    return "\n".join([*lines, "", *writer.rows()])


class _Writer:
    """Each topic yields its sentences."""

    def __init__(self, findings: Findings) -> None:
        self._found, self._model = findings, findings.model
        self._table, self._best = findings.model.table, findings.contenders[0]
        self._rows = findings.model.by_point.runs[findings.ranks.indices[0]]
        width, size = self._best.high - self._best.low, abs(self._best.value)
        is_known = 0 < width < math.inf and 0 < size < math.inf
        # It shows enough digits to give the interval's width to a tenth.
        self._digits = (
            max(math.ceil(math.log10(size) - math.log10(width)) + 2, 2) if is_known else 6
        )

    def failures(self) -> Iterator[str]:
        unseen = self._table.study.count_unseen_failures
        failed, count = self._table.failed.sum() + unseen, len(self._table.trials) + unseen
        if failed > count / 2:
            yield f"Most trials failed: {failed} of {count}."
            yield "Mend that first, for what follows rests on the few others."
        elif failed >= _NOTABLE_FAILED_SHARE * count:
            yield f"{failed} of the {count} trials failed."

    def choice(self) -> Iterator[str]:
        table, trial = self._table, self._table.trials[self._rows[0]]
        names = [name for name in self._found.importances if name in trial.params]
        shown = [name for name in trial.params if name in names[:_MOST_PARAMETERS]]
        values = [f"{_text(name)}={_value(trial.params[name])}" for name in shown]
        values += [f"and {len(names) - len(shown)} more"] * (len(names) > len(shown))
        yield f"Use trial {self._best.trial}: {', '.join(values)}."
        if trial.is_anomalous:
            yield "But check it for a bug: its learning curve does not lead to its result."
        keys = np.array(table.space.fingerprints(table.points), dtype=np.uint64)
        if failed := int((table.failed & (keys == keys[self._rows[0]])).sum()):
            yield f"It failed in {failed} of its {failed + len(self._rows)} runs."

    def worth(self) -> Iterator[str]:
        table, best, number = self._table, self._best, self._number
        start = f"Expect {_text(table.label)} ="
        if not self._found.ranks.is_bounded:
            yield f"It gave {_text(table.label)} = {number(best.value)}."
            yield "The trials are too few to tell how much of that is luck."
        elif best.low == best.high:
            yield f"{start} {number(best.value)}."
        else:
            ends = f"between {number(best.low)} and {number(best.high)}"
            yield f"{start} {number(best.value)} on average: nine times in ten it is {ends}."
            least = float(table.values[table.eligible].min())
            luckiest = table.factor * least
            if least < self._found.ranks.values[0] and number(luckiest) != number(best.value):
                certainty = "may be" if best.low <= luckiest <= best.high else "is"
                yield f"The best single result, {number(luckiest)}, {certainty} partly luck."

    def limits(self) -> Iterator[str]:
        """A constraint that says only yes or no has no distance to tell of."""
        row = self._rows[0]
        known = (each for each in self._found.constraints if math.isfinite(each.means[row]))
        graded = [each for each in known if len(np.unique(each.means)) > 3]
        for each in graded[:_MOST_NAMED]:
            start, mean = f"Its constraint {each.name!r}", f"{each.means[row]:.3g}"
            if not each.noise:
                yield f"{start} is {mean}, where 0 is the limit."
                continue
            yield f"{start} is about {mean} on average, where 0 is the limit, and single runs vary"
            yield f"by about {each.noise:.2g}."

    def excluded(self) -> Iterator[str]:
        """The user may know of a better trial, and wonder why it is not the advice."""
        table = self._table
        feasible = table.complete & [not trial.violation for trial in table.trials]
        row = np.flatnonzero(feasible)[table.values[feasible].argmin()]
        objection = table.study.objection(table.trials[row])
        if table.values[row] < table.values[table.eligible].min():
            reason = objection.value if objection else "may have met a constraint by luck"
            name, value = table.study.id_of(table.trials[row]), table.factor * table.values[row]
            yield f"Trial {name} did better, with {self._number(value)}, but {reason}."

    def ties(self) -> Iterator[str]:
        ties, noise, is_exact = self._found.ranks.ties(), self._found.noise, self._is_exact
        if ties:
            listed = [str(trial) for trial in ties[:_MOST_NAMED]]
            listed += [f"{len(ties) - _MOST_NAMED} more"] * (len(ties) > _MOST_NAMED)
            verb = ("are" if len(ties) > 1 else "is") if is_exact else "may be"
            yield f"Trial{'s' * (len(ties) > 1)} {_listed(listed)} {verb} as good."
        elif len(self._found.contenders) > 1:
            yield "No other trial ties with it."
        if noise:
            yield f"Reruns differ by about {noise:.2g}."
            if ties or self._best.n_runs == 1:
                yield "More of them, with confirm, would narrow this down."
        elif noise is not None:
            yield "Reruns gave the very same values, so the objective is exact or its seed is"
            yield "fixed. If it is the seed, let it vary: another may give a worse result."
        elif is_exact:
            yield "The trials show no noise."
        elif self._model.by_point.has_repeats:
            yield "A few repeats gave the very same values, as from a cache or a fixed seed, so"
            yield "the noise has not been measured: confirm would do that."
        else:
            yield "No rerun has measured the noise yet: confirm would do that."

    def effects(self) -> Iterator[str]:
        shares = self._found.importances
        if not self._model.explains_something:
            yield "The model explains nothing of the results, so it cannot say what matters:"
            yield "the trials are too few, or noise drowns what the parameters do."
        elif len(shares) > 1:
            named = [item for item in shares.items() if item[1] >= _LEAST_NAMED_SHARE]
            listed = _listed([f"{_text(k)} ({share:.0%})" for k, share in named[:_MOST_NAMED]])
            yield f"What mattered most: {listed}." if named else "No parameter stands out."
        if widen := self._found.widen:
            ends = [f"{_text(name)} at its {side} end" for name, side in widen.items()]
            yield f"If you can, widen the range of {_listed(ends)}:"
            yield "results were still improving there."

    def future(self) -> Iterator[str]:
        outlook = self._found.outlook
        more = int(min(outlook.horizon, outlook.untried))
        gain = f"{more} more trial{'s' * (more > 1)} would gain about {outlook.gain(more):.2g}"
        if not more:
            yield "Every point has been tried, so there is nothing left to search."
        elif outlook.is_early:
            yield "Go on: the trials are too few to tell what more of them would gain."
        elif is_on_plateau(self._table):
            yield f"At this pace {gain}. But the latest trials are no better than the first, as"
            yield "in a random search or on a plateau, so a better region may lie undiscovered."
        elif outlook.has_converged(outlook.worthwhile_gain):
            unless = " within these ranges" * bool(self._found.widen)
            yield f"You can stop searching{unless}: {gain}, little beside the gain so far."
        else:
            yield f"{gain}, so go on if that matters to you."

    def rows(self) -> list[str]:
        rows = [["trial", "expect", "low", "high", "chance best", "runs"]]
        for each in self._found.contenders:
            numbers = map(self._number, (each.value, each.low, each.high))
            rows.append([str(each.trial), *numbers, f"{each.chance_best:.0%}", str(each.n_runs)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return ["  ".join(map(str.rjust, row, widths)) for row in rows]

    @property
    def _is_exact(self) -> bool:
        return self._model.is_exact or math.isinf(self._best.value)

    def _number(self, value: float) -> str:
        return f"{float(f'{value:.{min(self._digits, 12)}g}') + 0:.12g}"


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _text(name: object) -> str:
    """A line break or an escape code in a name must not act on the terminal."""
    return text if (text := str(name)).isprintable() else repr(text)


def _value(value: object) -> str:
    text = f"{value:.4g}" if isinstance(value, float) else _text(getattr(value, "__name__", value))
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 3]}..."
