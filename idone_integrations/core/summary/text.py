"""A summary in a few sentences, the most important first, and a table."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools
from ..space.axes import same_value
from ..study.observation import Observation
from .baseline import Comparison
from .constraints import Constraint
from .contenders import Contender, Ranking
from .effects import Side
from .front import Front
from .outliers import where_most
from .progress import Outlook, has_improved, is_on_plateau
from .table import TrialTable, without_penalties

_WIDTH, _LONGEST_VALUE = 96, 40  # They count characters.
_MOST_PARAMETERS, _MOST_NAMED, _LEAST_NAMED_SHARE = 12, 3, 0.05
_MOST_ROWS, _NOTABLE_SHARE, _FEWEST_ALIKE = 12, 0.2, 3


@dataclass(frozen=True)
class Findings:
    """`advised` is a place in the ranking, and `gain` is its own on the `baseline`."""

    ranks: Ranking
    advised: int
    contenders: Sequence[Contender]
    baseline: Observation | None
    gain: Comparison | None
    noise: float | None
    widen: dict[str, Side]
    importances: dict[str, float]
    outlook: Outlook
    constraints: Sequence[Constraint]


def in_words(findings: Findings, front: Front | None) -> str:
    """With a `front`, it tells of the trade-off in the place of one objective's best."""
    w = _Writer(findings)
    if w.are_all_alike:
        return _paragraphs(w.failures(), w.all_alike(), w.basis(front))
    advice = (w.compromise(front),) if front else (w.worth(), w.luck())
    first = w.failures(), w.penalties(), w.change(), w.choice(), *advice, w.divergence()
    further = (w.noise(),) if front else (w.excluded(), [*w.ties(), *w.noise()], w.effects())
    last = w.future() if front is None else ()
    text = _paragraphs(*first, w.baseline(), w.limits(), *further, last, w.basis(front))
    return "\n".join([text, "", *(w.front_rows(front) if front else w.rows())])


def _paragraphs(*topics: Iterator[str] | Sequence[str]) -> str:
    texts = filter(None, map(" ".join, topics))
    return "\n".join(textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in texts)


class _Writer:
    """Each topic yields its sentences."""

    def __init__(self, findings: Findings) -> None:
        self._found, self._ranks = findings, findings.ranks
        self._table, self._by_point = table, by_point = self._ranks.table, self._ranks.by_point
        self._best, self._trial = findings.contenders[0], self._ranks.trial_at(findings.advised)
        self._rows = by_point.runs[self._ranks.indices[findings.advised]]
        self._digits = _digits_for(self._best.value, self._best.high - self._best.low)
        self._label = _text(table.label)
        self._is_penalty = without_penalties(table)[1] & table.complete
        if divergence := self._ranks.estimates.divergence:
            self._is_penalty &= ~divergence.diverged
        results = {trial.values for trial in table.trials if trial.complete}
        self.are_all_alike = len(results) == 1 and by_point.is_complete.sum() >= _FEWEST_ALIKE

    def failures(self) -> Iterator[str]:
        table, unseen = self._table, self._table.study.count_unseen_failures
        failed, count = table.failed.sum() + unseen, len(table.trials) + unseen
        if failed > count / 2:
            yield f"Most trials failed: {failed} of {count}."
        elif failed >= _NOTABLE_SHARE * count:
            yield f"{failed} of the {count} trials failed."
        if failed >= _NOTABLE_SHARE * count:
            yield from self._where(table.failed, np.ones(len(table.trials), dtype=bool))
        if failed > count / 2:
            yield "Mend that first, for what follows rests on the few others."

    def all_alike(self) -> Iterator[str]:
        count, value = self._table.complete.sum(), self._number(self._best.value)
        yield f"All {count} complete trials returned the same value, {value}, wherever they lay."
        yield "That may be a penalty for an error, or a plateau, or the objective may ignore its"
        yield "parameters. Check that first: no trial can be advised over another."

    def penalties(self) -> Iterator[str]:
        table, count = self._table, self._is_penalty.sum()
        if count >= max(_NOTABLE_SHARE * table.complete.sum(), _FEWEST_ALIKE):
            values, start = table.values[self._is_penalty], self._number(self._least_penalty)
            yield f"{count} of the {table.complete.sum()} complete trials returned {start}"
            is_one = values.min() == values.max()
            yield "and look like penalties." if is_one else "or worse, far behind all the others."
            yield from self._where(self._is_penalty, table.complete)
            if self._mostly_went_wrong:
                yield "Mend that first, for what follows rests on the few others."

    def change(self) -> Iterator[str]:
        if change := self._by_point.change:
            table, size = self._table, change.size * abs(self._table.factor)
            names = [str(table.study.id_of(table.trials[row])) for row in change.rows]
            yield f"The objective changed during the study, near trial{_s(names)} {_some(names)}:"
            yield f"the same parameters gave results up to {size:.2g} apart, and otherwise repeat."
            later = np.flatnonzero(table.eligible[change.rows[-1] :]) + change.rows[-1]
            if self._rows[0] < change.rows[-1] and len(later):
                best = later[table.values[later].argmin()]
                yield f"The best since then is {self._result_of(best)}."
                yield "The advice below is from before, so run it again."

    def choice(self) -> Iterator[str]:
        table, trial = self._table, self._trial
        names = [name for name in self._found.importances if name in trial.params]
        shown = [name for name in trial.params if name in names[:_MOST_PARAMETERS]]
        values = [f"{_text(name)}={_value(trial.params[name])}" for name in shown]
        values += [f"and {len(names) - len(shown)} more"] * (len(names) > len(shown))
        yield f"Use trial {table.study.id_of(trial)}: {', '.join(values)}."
        if trial.is_anomalous:
            yield "But check it for a bug: its learning curve does not lead to its result."
        if failed := int((table.failed & (table.keys == table.keys[self._rows[0]])).sum()):
            yield f"It failed in {failed} of its {failed + len(self._rows)} runs."

    def worth(self) -> Iterator[str]:
        best, number, study = self._best, self._number, self._table.study
        start = f"Expect {self._label} = {number(best.value)}"
        ends = f"nine times in ten it is between {number(best.low)} and {number(best.high)}"
        if not self._ranks.is_bounded:
            yield f"It gave {self._label} = {number(best.value)}."
            yield "The trials are too few to tell how much of that is luck."
        elif self._ranks.folds:
            yield f"{start} on new data: {ends}."
        elif best.low == best.high:
            yield f"{start} on the same validation data."
        else:
            yield f"{start} on average over seeds: {ends}."
            yield "That is on the same validation data, and new data may give worse."
        names = study.names or [f"objective {index}" for index in range(len(study.signs))]
        others = [
            f"{_text(name)} = {sign * value:.4g}"
            for name, sign, value in zip(names, study.signs, self._trial.values, strict=True)
        ]
        del others[self._table.objective]
        if others:
            yield f"It also gave {_listed(others)}."

    def luck(self) -> Iterator[str]:
        table, ranks = self._table, self._ranks
        row = np.flatnonzero(table.eligible)[table.values[table.eligible].argmin()]
        own, least = ranks.by_point.results[ranks.indices[0]], table.values[row]
        expected = self._number(self._best.value)
        if ranks.folds:
            mean = self._number(table.factor * ranks.by_point.means[ranks.indices[0]])
            if mean != expected:
                yield f"Its folds gave {mean}, but it was chosen for doing well on them."
        if least == own and (ranks.folds or self._number(table.factor * least) == expected):
            return
        if ranks.by_point.repeats_differ:
            yield f"The best single result, {self._result_of(row)}, may be partly luck."
        elif least < own:
            yield f"The best single result is {self._result_of(row)}, but the trials near it make"
            yield "that look like luck. If the objective is exact, use that trial: this advice then"
            yield f"costs {abs(table.factor) * (own - least):.2g}."
        elif least < ranks.values[0]:
            yield f"It gave {self._number(table.factor * own)}, which holds if there is no noise."

    def compromise(self, front: Front) -> Iterator[str]:
        tradeoffs, labels = front.tradeoffs(), [_text(r.table.label) for r in front.rankings]
        advised, best = tradeoffs[front.compromise], tradeoffs[0]
        others = _listed([label for i, label in enumerate(labels) if i != front.main])
        if len(tradeoffs) == 1:
            yield "No other point beats it in any objective."
        elif not front.compromise:
            yield f"It is the best in {self._label}, and no point that is better in {others} ties."
        elif front.compromise_ties:
            yield f"It is the best in {others} of the points that cannot be told in {self._label}"
            yield f"from the best, trial {best.trial}."
        else:
            yield "It is the compromise that stays nearest to the best in every objective."
        cells = map(_with_interval, advised.values, advised.lows, advised.highs)
        yield f"Expect {_listed([f'{k} = {v}' for k, v in zip(labels, cells, strict=True)])}."
        if advised.lows != advised.highs:
            yield "An interval holds the mean over seeds nine times in ten, on the same validation"
            yield "data."

    def divergence(self) -> Iterator[str]:
        if divergence := self._ranks.estimates.divergence:
            table, (diverged, runs), count = self._table, divergence, divergence.diverged.sum()
            usual = table.factor * float(np.median(table.values[diverged]))
            yield f"{count} of the {runs} runs nearest to the best ({count / runs:.0%}) diverged,"
            yield f"to about {usual:.3g}, seemingly by chance. The expected values allow for that."

    def baseline(self) -> Iterator[str]:
        study, before, gain = self._table.study, self._found.baseline, self._found.gain
        if before is None:
            return
        name = f"the baseline, trial {study.id_of(before)}"
        if gain is None:
            fate = "diverged" if self._table.runs_of(before) else "did not run to its end"
            yield f"No gain has been shown on {name}, which {fate}. confirm would run it."
        elif self._ranks.place_of(before) == self._found.advised:
            yield "That is the baseline, so no gain has been shown."
        elif gain.low == gain.high or math.isinf(gain.low):
            shown = f"It gains {gain.gain:.3g} on" if gain.low > 0 else "No gain has been shown on"
            yield f"{shown} {name}."
        else:
            ends = f"between {gain.low:.2g} and {gain.high:.2g}"
            if gain.low > 0:
                yield f"It gains {gain.gain:.2g} on {name}: nine times in ten the gain is {ends}."
            else:
                yield f"No gain has been shown on {name}: the gain is {ends}."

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
        if ties := list(map(str, self._ranks.ties())):
            is_sure = self._best.low == self._best.high
            verb = ("are" if len(ties) > 1 else "is") if is_sure else "may be"
            yield f"Trial{_s(ties)} {_some(ties)} {verb} as good."
        elif len(self._found.contenders) > 1:
            yield "No other trial ties with it."

    def noise(self) -> Iterator[str]:
        noise, by_point = self._found.noise, self._by_point
        if noise:
            yield f"Reruns differ by about {noise:.2g}."
            if not self._ranks.folds and (self._ranks.ties() or self._best.n_runs == 1):
                yield "More of them, with confirm, would narrow this down."
        elif by_point.change or self._ranks.folds or math.isinf(self._best.value):
            return
        elif noise is not None and len(self._table.study.signs) > 1:
            yield f"Reruns gave the very same {self._label}."
        elif noise is not None:
            yield "Reruns gave the very same values, so the objective is exact or its seed is"
            yield "fixed. If it is the seed, let it vary: another may give a worse result."
        elif self._ranks.estimates.is_exact:
            yield "The trials show no noise."
        elif by_point.has_repeats and not by_point.repeats_differ:
            yield "Repeats gave the very same values, as they would from a cache or a fixed seed,"
            yield "so the noise has not been measured. Let the seed vary, and call confirm."
        else:
            yield "No rerun has measured the noise yet: confirm would do that."

    def effects(self) -> Iterator[str]:
        shares = self._found.importances
        if not self._ranks.model.explains_something:
            yield "The model explains nothing of the results, so it cannot say what matters:"
            yield "the trials are too few, or noise drowns what the parameters do."
        elif len(shares) > 1:
            own = ((k, share) for k, share in shares.items() if k in self._trial.params)
            named = [f"{_text(k)} ({share:.0%})" for k, share in own if share >= _LEAST_NAMED_SHARE]
            listed = _listed(named[:_MOST_NAMED])
            yield f"What mattered most: {listed}." if named else "No parameter stands out."
        if widen := self._found.widen:
            ends = [f"{_text(name)} at its {side} end" for name, side in widen.items()]
            yield f"If you can, widen the range of {_listed(ends)}:"
            yield "results were still improving there."

    def future(self) -> Iterator[str]:
        outlook = self._found.outlook
        more = int(min(outlook.horizon, outlook.untried))
        gain = f"{more} more trial{'s' * (more > 1)} would gain about {outlook.gain(more):.2g}"
        if self._mostly_went_wrong or self._by_point.change:
            return
        if not more:
            yield "Every point has been tried, so there is nothing left to search."
        elif outlook.is_early:
            yield "Go on: the trials are too few to tell what more of them would gain."
        elif is_on_plateau(self._table):
            yield f"At this pace {gain}."
            if not has_improved(self._table):
                yield "But the latest trials are no better than the first, as in a random search or"
                yield "on a plateau, so a better region may lie undiscovered."
        elif outlook.has_converged(outlook.worthwhile_gain):
            unless = " within these ranges" * bool(self._found.widen)
            yield f"You can stop searching{unless}: {gain}."
        else:
            yield f"{gain}, so go on if that matters to you."

    def basis(self, front: Front | None) -> Iterator[str]:
        table, unseen = self._table, self._table.study.count_unseen_failures
        counts = table.complete.sum(), table.stopped.sum(), table.failed.sum() + unseen
        kinds = zip(counts, ("complete", "stopped early", "failed"), strict=True)
        parts = f" ({', '.join(f'{n} {kind}' for n, kind in kinds if n)})" * any(counts[1:])
        yield f"This rests on {sum(counts)} trial{'s' * int(sum(counts) > 1)}{parts}."
        if front:
            aims = (f"{_aim(ranks.table)} {_text(ranks.table.label)}" for ranks in front.rankings)
            yield f"The study {_listed(list(aims))}."
        else:
            better = "lower" if table.factor > 0 else "higher"
            yield f"The study {_aim(table)}, so {better} is better."

    def rows(self) -> list[str]:
        rows = [["trial", "expect", "low", "high", "chance best", "runs"]]
        for each in self._found.contenders:
            numbers = map(self._number, (each.value, each.low, each.high))
            rows.append([str(each.trial), *numbers, f"{each.chance_best:.0%}", str(each.n_runs)])
        listed = list(map(self._ranks.trial_at, self._ranks.listed()))
        return self._with_parameters(rows, listed)

    def front_rows(self, front: Front) -> list[str]:
        tradeoffs = front.tradeoffs()
        spread = np.linspace(0, len(tradeoffs) - 1, _MOST_ROWS - 1).round().astype(int).tolist()
        places = sorted({front.compromise, *spread})
        rows = [["trial", *(_text(ranks.table.label) for ranks in front.rankings), "runs"]]
        for each in (tradeoffs[place] for place in places):
            cells = map(_with_interval, each.values, each.lows, each.highs)
            rows.append([str(each.trial), *cells, str(each.n_runs)])
        some = f"{len(places)} of the " * (len(places) < len(tradeoffs))
        title = f"{some}{len(tradeoffs)} point{_s(tradeoffs)} probably on the front:"
        return [title, *self._with_parameters(rows, list(map(front.trial_at, places)))]

    def _with_parameters(self, rows: list[list[str]], trials: list[Observation]) -> list[str]:
        """With the parameters in which the rows differ: choices first, and as many as fit."""
        space, first = self._table.space, trials[0].params
        names = sorted(self._found.importances, key=lambda k: not space.unordered[space.column[k]])
        columns = list(zip(*rows, strict=True))
        for name in names:
            if not all(same_value(trial.params.get(name), first.get(name)) for trial in trials):
                cells = (_value(t.params[name]) if name in t.params else "-" for t in trials)
                wider = [*columns, (_value(name), *cells)]
                fits = sum(2 + max(map(len, column)) for column in wider) <= _WIDTH
                columns = wider if fits or len(columns) == len(rows[0]) else columns
        widths = [max(map(len, column)) for column in columns]
        return ["  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True)]

    def _where(self, bad: Bools, among: Bools) -> Iterator[str]:
        if split := where_most(self._table, bad, among):
            value = _value(self._table.trials[split.row].params[split.name])
            inside, outside = split.within, among & ~split.within
            yield f"Where {_text(split.name)} is {f'{split.relation} {value}'.strip()},"
            yield f"{bad[inside].sum()} of {inside.sum()} did, and elsewhere {bad[outside].sum()}"
            yield f"of {outside.sum()}."

    @property
    def _least_penalty(self) -> float:
        return self._table.factor * float(self._table.values[self._is_penalty].min())

    @property
    def _mostly_went_wrong(self) -> bool:
        return bool(self._is_penalty.sum() > self._table.complete.sum() / 2)

    def _result_of(self, row: int) -> str:
        table = self._table
        value = self._number(table.factor * table.values[row])
        return f"{value} in trial {table.study.id_of(table.trials[row])}"

    def _number(self, value: float) -> str:
        return _rounded(value, self._digits)


def _aim(table: TrialTable) -> str:
    return "minimises" if table.factor > 0 else "maximises"


def _digits_for(value: float, width: float) -> int:
    """Enough to give an interval's width to a tenth."""
    if not (0 < width < math.inf and 0 < abs(value) < math.inf):
        return 6
    return min(max(math.ceil(math.log10(abs(value)) - math.log10(width)) + 2, 2), 12)


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}') + 0:.12g}"


def _with_interval(value: float, low: float, high: float) -> str:
    value_, low_, high_ = (
        _rounded(each, _digits_for(value, high - low)) for each in (value, low, high)
    )
    return value_ if low == high else f"{value_} ({low_} to {high_})"


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _some(items: list[str]) -> str:
    left = len(items) - _MOST_NAMED
    return _listed([*items[:_MOST_NAMED], *[f"{left} more"] * (left > 0)])


def _s(items: Sequence[object]) -> str:
    return "s" * (len(items) > 1)


def _text(name: object) -> str:
    """A line break or an escape code in a name must not act on the terminal."""
    return text if (text := str(name)).isprintable() else repr(text)


def _value(value: object) -> str:
    text = f"{value:.4g}" if isinstance(value, float) else _text(getattr(value, "__name__", value))
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 3]}..."
