"""The paper's route problem, on generated cities: every leg takes a random time longer.

`study.best_params` is the tour that was luckiest once. `recommend` weighs all the evidence.
"""

import numpy as np
import optuna

from idone_integrations import IDONESampler, confirm

CITIES, MOST_DELAY = 8, 15
RNG = np.random.default_rng(0)
PLACES = RNG.uniform(0, 40, (CITIES, 2))
DISTANCES = np.linalg.norm(PLACES[:, None] - PLACES, axis=2)


def length(picks: dict[str, int]) -> float:
    """Each pick names the next city among those that are left."""
    left = list(range(1, CITIES))
    tour = [0, *(left.pop(pick) for pick in picks.values()), *left, 0]
    return float(DISTANCES[tour[:-1], tour[1:]].sum())


def travel_time(trial: optuna.Trial) -> float:
    picks = {
        f"stop{i}": trial.suggest_int(f"stop{i}", 0, CITIES - 1 - i) for i in range(1, CITIES - 1)
    }
    return length(picks) + RNG.uniform(0, MOST_DELAY, CITIES).sum()


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = IDONESampler(seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(travel_time, n_trials=200, show_progress_bar=True)
    confirm(study, travel_time)  # on so rugged an objective, only reruns show what is noise
    best, usual_delay = sampler.recommend(study), CITIES * MOST_DELAY / 2
    print(f"Luckiest tour: measured {study.best_value:.1f},", end=" ")
    print(f"true mean {length(study.best_params) + usual_delay:.1f}")
    print(f"Recommended tour: estimated {best.value:.1f} +- {best.uncertainty:.1f},", end=" ")
    print(f"true mean {length(best.params) + usual_delay:.1f}")
