from pathlib import Path

import optuna
import optunahub


def objective(trial: optuna.Trial) -> float:
    return (trial.suggest_int("layers", 1, 12) - 7) ** 2 + trial.suggest_float("dropout", 0, 1)


if __name__ == "__main__":
    # Once it is in the registry: optunahub.load_module("samplers/idone")
    registry = str(Path(__file__).resolve().parents[2])
    module = optunahub.load_local_module("samplers/idone", registry_root=registry)
    study = optuna.create_study(sampler=module.IDONESampler(seed=0))
    study.optimize(objective, n_trials=25)
    print(f"Best layers: {study.best_params['layers']}")
