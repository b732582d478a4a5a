"""Driving IDONESearch as Tune does, without starting Ray."""

import signal
import uuid

from objectives import TARGET
from ray import train, tune
from ray.tune.search import Searcher

from idone_integrations import IDONESearch

# Until Ray 2.43 these were Train's.
reporting = tune if hasattr(tune, "RunConfig") else train
BOWL_DOMAINS = {name: tune.randint(0, 21) for name in TARGET}


def search_for(space=BOWL_DOMAINS, metric="loss", mode="min", seed=0, **options):
    return IDONESearch(space, metric, mode, seed=seed, **options)


def suggest_and_tell(search, objective, trials):
    """`objective` returns a loss, or a whole result."""
    configs = []
    for _ in range(trials):
        trial_id = uuid.uuid4().hex
        config = search.suggest(trial_id)
        if config == Searcher.FINISHED:
            break
        result = objective(config)
        search.on_trial_complete(trial_id, result if isinstance(result, dict) else {"loss": result})
        configs.append(config)
    return configs


def history_of(search):
    return search.get_state()["experiment"]["history"]


def interrupted_once(flag, when):
    """Settings for a job that gets Ctrl-C at the first result for which `when` holds."""

    class Interrupts(tune.Callback):
        def on_trial_result(self, iteration, trials, trial, result, **info):
            if not flag.exists() and when(result):
                flag.touch()
                signal.raise_signal(signal.SIGINT)

    return {"callbacks": [Interrupts()]}
