"""Racing on folds: live five-fold training, and the replay of other people's searches."""

import csv
import hashlib
import itertools
import json
import math
import re
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import optuna
from optuna import pruners
from optuna.trial import FrozenTrial, TrialState

from ... import IDONEPruner
from ...core.arrays import Floats
from ..report import Mean, means_of, rows_of, table
from ..runner import Problem, Result, Run, tenths
from ..samplers import optuna_sampler
from .jobs import JOBS, Step
from .real import Span
from .tables import Table, TableFile, split_into_folds

FOLDS, _FITS, _REPLAYED_TRIALS = 5, 150, 10
_REPLAYS_PER_SEED = 25  # A replay is quick, and mostly luck.
_SCORE_COLUMN = re.compile(r"split\d+_test_(.+)")


@dataclass
class EarlyStoppedCV(pruners.BasePruner):
    """Bergman and others (2024): stop once the mean so far is worse than a `bar`.

    The bar is a function of the best trial's losses on all folds, and on those that this one ran.
    """

    bar: Callable[[list[float], list[float]], float]

    def prune(self, study: optuna.Study, trial: FrozenTrial) -> bool:
        if not (complete := study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])):
            return False
        best = min(complete, key=lambda each: each.values[0]).intermediate_values
        own = trial.intermediate_values
        return bool(np.mean([*own.values()]) > self.bar([*best.values()], [best[k] for k in own]))


RULES: dict[str, Callable[[], pruners.BasePruner]] = {
    "race": IDONEPruner,
    "unpruned": pruners.NopPruner,
    "median": pruners.MedianPruner,  # It gets the running mean.
    "wilcoxon": partial(pruners.WilcoxonPruner, p_threshold=0.15),
    "aggressive": partial(EarlyStoppedCV, lambda every, same: float(np.mean(every))),
    "paired": partial(EarlyStoppedCV, lambda every, same: float(np.mean(same))),
    "forgiving": partial(EarlyStoppedCV, lambda every, same: max(every)),
}


def race(trial: optuna.Trial, rule: str, losses: Iterable[float], folds: int) -> list[float]:
    """The losses of the folds that it ran. The study is told how it ended."""
    seen: list[float] = []
    for fold, loss in enumerate(losses):
        seen.append(loss)
        trial.report(float(np.mean(seen)) if rule == "median" else loss, fold)
        if len(seen) < folds and trial.should_prune():
            break
    # WilcoxonPruner's manual has a stopped trial return its mean so far.
    if len(seen) == folds or rule == "wilcoxon":
        trial.study.tell(trial, float(np.mean(seen)))
    else:
        trial.study.tell(trial, state=TrialState.PRUNED)
    return seen


def train_folds(
    job: str, trial: optuna.Trial, folds: list[Table], rng: np.random.Generator, ends: list[Step]
) -> Iterator[float]:
    """Each fold's loss, under one training seed. `ends` gets the means to measure its test loss."""
    seed = int(rng.integers(2**31))
    for fold in folds:
        *_, end = JOBS[job].train(trial, fold, seed)
        ends.append(end)
        yield end.validation_loss


@dataclass(frozen=True)
class LiveFolds(Problem):
    """Its budget counts fits. Studies without a pruner get twice as many, to measure shares by."""

    job: str
    table: TableFile
    rule: str
    span: Span

    def __post_init__(self) -> None:
        name, fits = f"folds-{self.rule}:{self.job}:{self.table.name}", _FITS
        vars(self).update(name=name, digest=self.table.digest, requires=JOBS[self.job].requires)
        vars(self).update(trials=2 * fits if self.rule == "unpruned" else fits)

    @property
    def row(self) -> tuple[str, ...]:
        return self.rule, self.job, self.table.name

    def runs(self, samplers: Sequence[str], seeds: range) -> list[Run]:
        """The other rules are peers, and run with the last sampler."""
        return super().runs(samplers if self.rule == "race" else samplers[-1:], seeds)

    def measure(self, run: Run) -> Result:
        rng = np.random.default_rng(
            [run.seed, zlib.crc32(f"{self.job} {self.table.name}".encode())]
        )
        sampler = optuna_sampler(run.sampler, self.name)(seed=int(rng.integers(2**31)))
        study = optuna.create_study(sampler=sampler, pruner=RULES[self.rule]())
        improvements, best, start = [(0, math.inf)], list[Step](), time.process_time()
        spent, trials, folds = 0, 0, split_into_folds(self.table, FOLDS)
        while spent < run.trials:
            trial, ends = study.ask(), list[Step]()
            losses = race(trial, self.rule, train_folds(self.job, trial, folds, rng, ends), FOLDS)
            spent, trials = spent + len(losses), trials + (spent < _FITS)
            mean = float(np.mean(losses))
            if len(losses) == FOLDS and spent <= run.trials and mean < improvements[-1][1]:
                improvements.append((spent - 1, mean))
                best = ends if spent <= _FITS else best
        test_loss = float(np.mean([end.measure_test_loss() for end in best]))
        seconds = tenths([(time.process_time() - start) / len(study.trials)])
        return Result(run, improvements[1:], seconds, test_loss, {"trials": trials})

    def scored(self, result: Result) -> Result:
        scores = [(fit, self.span.score(loss)) for fit, loss in result.improvements]
        test = ((result.test_loss or 0) - self.span.best) / (self.span.median - self.span.best)
        return replace(result, improvements=[(0, 0.0), *scores], test_loss=test)


@dataclass(frozen=True)
class ReplayedFolds(Problem):
    """The rows and the folds come in a random order. The scale is the best and the median mean."""

    path: Path
    rule: str

    def __post_init__(self) -> None:
        losses = read_search(self.path)
        digest = hashlib.sha256(losses.tobytes()).hexdigest()[:12]
        vars(self).update(name=f"folds-{self.rule}:{self.path.stem}", digest=digest, trials=1)

    @property
    def row(self) -> tuple[str, ...]:
        return self.rule, self.path.stem

    def runs(self, samplers: Sequence[str], seeds: range) -> list[Run]:
        many = range(seeds.start * _REPLAYS_PER_SEED, seeds.stop * _REPLAYS_PER_SEED)
        return super().runs(["random"], many)

    def measure(self, run: Run) -> Result:
        rng, start = np.random.default_rng([run.seed, int(self.digest, 16)]), time.process_time()
        rows = rng.permutation(rng.permutation(read_search(self.path)), axis=1)
        means, folds = rows.mean(axis=1), rows.shape[1]
        sampler = optuna.samplers.RandomSampler(0)
        study = optuna.create_study(sampler=sampler, pruner=RULES[self.rule]())
        best, spent = math.inf, 0
        for losses, mean in zip(rows.tolist(), means, strict=True):
            count = len(race(study.ask(), self.rule, losses, folds))
            if (spent := spent + count) > _REPLAYED_TRIALS * folds:
                break
            best = min(best, mean) if count == folds else best
        score = Span(means.min(), float(np.median(means))).score(best)
        return Result(
            run, [(0, score)], tenths([(time.process_time() - start) / len(study.trials)])
        )


@cache
def read_search(path: Path) -> Floats:
    """(settings, folds): losses, from the first test score in a scikit-learn `cv_results_`."""
    try:
        rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
        found = [match for name in rows[0] if (match := _SCORE_COLUMN.fullmatch(name or ""))]
        names = [match[0] for match in found if match[1] == found[0][1]]
        losses = -np.array([[row[name] or "nan" for name in names] for row in rows], float)
        losses = losses[np.isfinite(losses).all(axis=1)]  # The others' fits failed.
        if min(losses.shape) < 2:
            raise ValueError("it has under two settings, or under two folds")
    except (ValueError, IndexError, csv.Error) as error:
        raise ValueError(
            f"{path} must be a cv_results_ table, with columns such as split0_test_score: {error}."
        ) from error
    return np.asarray(losses)


def fold_problems(folder: Path | None, tables: Sequence[TableFile]) -> list[Problem]:
    """Every search in the folder is replayed. A job runs live on each table that has a scale."""
    if folder is None or not folder.is_dir():
        raise ValueError(f"--folds must name a folder of searches and scales, got {folder}.")
    path = folder / "scales.json"
    try:
        listed = json.loads(path.read_bytes()) if path.exists() else {}
        spans = {key: Span.of(pair) for key, pair in listed.items()}
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(f'{path} must map each "job table" to [best, median]: {error}.') from error
    searches = sorted(folder.glob("[!.]*.csv"))
    problems: list[Problem] = [ReplayedFolds(path, rule) for rule in RULES for path in searches]
    for rule, job, each in itertools.product(RULES, JOBS, tables):
        if span := spans.get(f"{job} {each.name}"):
            problems.append(LiveFolds(job, each, rule, span))
    return problems


def folds_report(results: Sequence[tuple[Problem, Result]]) -> str:
    live = [(p, p.scored(result)) for p, result in results if isinstance(p, LiveFolds)]
    replayed = [pair for pair in results if isinstance(pair[0], ReplayedFolds)]
    tables = [live and _live_table(live), replayed and _replay_table(replayed)]
    return "\n\n".join(text for text in tables if isinstance(text, str))


def _live_table(results: Sequence[tuple[Problem, Result]]) -> str:
    rows = rows_of(results)
    scores = means_of(rows, Result.curve)
    others = means_of(rows, lambda result: [(result.figures or {})["trials"], result.test_loss])
    unpruned: Mean | None = next(iter(scores.get(("unpruned",), {}).values()), None)
    lines = []
    for rule in RULES:
        for sampler, mean in scores.get((rule,), {}).items():
            reached = np.flatnonzero(mean.curve <= (unpruned.curve[-1] if unpruned else -np.inf))
            share = f"{(reached[0] + 1) / (2 * _FITS):.2f}" if len(reached) else "over 0.5"
            own, name = others[rule,][sampler], f"{sampler}, {rule}"
            cells = mean.at(_FITS - 1, 2), f"{own.curve[0]:.0f}", share, own.at(1, 3)
            lines.append([name, str(mean.runs), *cells])
    header = ["live", "runs", f"after {_FITS} fits", "trials", "share", "test regret"]
    goal = unpruned and f"\n\nA share is of {2 * _FITS} unpruned fits: {unpruned.at(-1, 2)}."
    return table(header, lines) + (goal or "")


def _replay_table(results: Sequence[tuple[Problem, Result]]) -> str:
    means = means_of(rows_of(results), Result.curve)
    files = list(dict.fromkeys(problem.row[1:] for problem, _ in results))
    lines = (
        [rule, *(means[(rule, *file)]["random"].at(0, 2) for file in (*files, ()))]
        for rule in RULES
        if all((rule, *file) in means for file in files)
    )
    return table(["replayed", *(name for (name,) in files), "mean"], lines)
