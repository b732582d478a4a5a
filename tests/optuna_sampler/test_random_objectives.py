"""Random define-by-run objectives. HYPOTHESIS_PROFILE=long runs many more."""

import math
import sys
import zlib
from collections import Counter
from unittest.mock import patch

import optuna
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from objectives import new_study
from optuna.samplers import RandomSampler

from idone_integrations import IDONESampler
from idone_integrations.core.engine import Engine

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# A name keeps its kind, as Optuna demands; its range may be anything.
CHOICES = {
    "c0": ["a", "b", None],
    "c1": [1, True, 1.0, 0],
    "c2": [(1, 2), (3,), ()],
    "c3": [math.nan, math.inf, ""],
    "c4": ["only"],
}
NAMES = st.sampled_from([*CHOICES, "i0", "i1", "logint", "f0", "f1", "logfloat", "stepped"])
LOWS = st.sampled_from([0, 1, -3, 1000, "earlier"])
WIDTHS = st.sampled_from([0, 1e-9, 1, 2, 7, 1e6, "earlier"])
ENDINGS = st.sampled_from(["raise", "prune", "report", "nan", "inf", "penalty"])


def blocks(inner):
    block = st.lists(inner, min_size=1, max_size=3)
    return st.tuples(st.just("if"), st.lists(block, min_size=2, max_size=3)) | st.tuples(
        st.just("loop"), block
    )


ASKS = st.tuples(st.just("ask"), NAMES, LOWS, WIDTHS)
STEPS = st.recursive(ASKS | ASKS | st.tuples(st.just("end"), ENDINGS), blocks, max_leaves=8)
PROGRAMS = st.tuples(ASKS, st.lists(STEPS, min_size=1, max_size=5)).map(lambda p: [p[0], *p[1]])


class Objective:
    def __init__(self, program):
        self.program = program

    def __call__(self, trial):
        self.trial, self.last, self.total = trial, 0, 0.0
        self.run(self.program, "")
        return self.total

    def run(self, block, suffix):
        for kind, *details in block:
            draw = zlib.crc32(repr(self.last).encode())
            if kind == "ask":
                self.ask(*details, suffix)
            elif kind == "if":
                self.run(details[0][draw % len(details[0])], suffix)
            elif kind == "loop":
                for turn in range(draw % 3):
                    self.run(details[0], f"{suffix}.{turn}")
            elif draw % 3 == 0:
                self.end(details[0])

    def ask(self, kind, low, width, suffix):
        trial, name = self.trial, kind + suffix
        if name in trial.params:
            return
        earlier = abs(self.last) if isinstance(self.last, int | float) else 2
        earlier = min(earlier, 1e6) if math.isfinite(earlier) else 3
        low, width = (earlier if each == "earlier" else each for each in (low, width))
        log = kind.startswith("log")
        low = abs(low) + 1 if log else low
        if kind in CHOICES:
            value = trial.suggest_categorical(name, CHOICES[kind])
            assert any(repr(value) == repr(choice) for choice in CHOICES[kind])
        elif "i" in kind:
            value = trial.suggest_int(name, int(low), int(low) + int(width), log=log)
            assert type(value) is int
        else:
            step = 0.25 if kind == "stepped" else None
            value = trial.suggest_float(name, low, low + width, log=log, step=step)
            if step is None and width > 1e-12 * (1 + abs(low)):
                assert low < value < low + width
        distribution = trial.distributions[name]
        assert distribution._contains(distribution.to_internal_repr(value))
        self.last = value
        self.total += math.sin(value) if kind not in CHOICES else len(repr(value))

    def end(self, how):
        if how == "raise":
            raise ArithmeticError
        if how == "report":
            self.trial.report(self.total, len(self.trial.params))
        if how in ("prune", "report"):
            raise optuna.TrialPruned
        self.total += {"nan": math.nan, "inf": math.inf, "penalty": sys.maxsize}[how]


@settings(max_examples=settings.default.max_examples // 2)
@given(PROGRAMS, st.integers(0, 9), st.sampled_from(["pairwise"] * 4 + ["basic"]), st.booleans())
def test_what_runs_under_random_search_runs(program, seed, model, resume):
    check(optuna.storages.InMemoryStorage, program, seed, model, resume, trials=22)


@settings(max_examples=settings.default.max_examples // 8)
@given(PROGRAMS, st.integers(0, 9), st.booleans())
def test_it_runs_on_any_storage(new_storage, program, seed, resume):
    check(new_storage, program, seed, "pairwise", resume, trials=14)


@settings(max_examples=settings.default.max_examples // 20)
@given(PROGRAMS, st.integers(0, 9), st.booleans())
@pytest.mark.newest_only
def test_it_runs_long_too(program, seed, resume):
    check(optuna.storages.InMemoryStorage, program, seed, "pairwise", resume, trials=220)


def check(new_storage, program, seed, model, resume, trials):
    objective, proposals, propose = Objective(program), Counter(), Engine.propose

    def counted(engine, trial, request):
        proposals[trial] += 1
        return propose(engine, trial, request)

    study = new_study(model, seed, storage=new_storage())
    try:
        with patch.object(Engine, "propose", counted):
            study.optimize(objective, trials // 2, catch=ArithmeticError)
            if resume:
                study.sampler = IDONESampler(model=model, seed=seed)
            study.optimize(objective, trials // 2, catch=ArithmeticError)
    except Exception:
        assume(runs_under_random_search(objective, new_storage()))
        raise
    assert len(study.trials) == trials
    for trial in study.trials:
        continuous = any(getattr(d, "step", 1) is None for d in trial.distributions.values())
        discrete = sum(getattr(d, "step", 1) is not None for d in trial.distributions.values())
        assert proposals[trial.number] <= 3 + (discrete if continuous else len(trial.params))


def runs_under_random_search(objective, storage):
    try:
        study = new_study(sampler=RandomSampler(0), storage=storage)
        study.optimize(objective, 60, catch=ArithmeticError)
    except AssertionError:  # the checks of values are for our sampler
        return True
    except Exception:
        return False
    return True
