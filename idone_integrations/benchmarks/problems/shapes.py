"""Trivial objectives on spaces of awkward shapes, for timing."""

import optuna

_TUPLES = [(i, i % 7) for i in range(2000)]


def eight_floats(trial: optuna.Trial) -> float:
    bowl = sum((trial.suggest_float(f"x{i}", 0, 1) - (i + 1) / 10) ** 2 for i in range(8))
    return bowl + trial.suggest_categorical("kind", [0.0, 0.1, 0.2])


def many_choices(trial: optuna.Trial) -> float:
    return float(sum(trial.suggest_categorical("pair", _TUPLES)))  # type: ignore[arg-type, call-overload]


def many_branches(trial: optuna.Trial) -> float:
    branch = trial.suggest_categorical("branch", range(200))
    return branch / 200 + sum(trial.suggest_float(f"{branch}.{i}", 0, 1) for i in range(4))


def deep_tree(trial: optuna.Trial) -> float:
    path = ""
    for _ in range(8):
        path += trial.suggest_categorical(f"turn after {path}", ["l", "r"])
    return path.count("l") + trial.suggest_float(f"leaf {path}", 0, 1)


def new_names(trial: optuna.Trial) -> float:
    return sum(trial.suggest_float(f"{trial.number}.{i}", 0, 1) for i in range(5))


def until_small(trial: optuna.Trial) -> float:
    """It asks for new names until it gets two small values."""
    count = 0
    while trial.suggest_float(f"a{count}", 0, 1) + trial.suggest_float(f"b{count}", 0, 1) >= 0.5:
        count += 1
    return count


CHANGING_SHAPES = {
    "200 branches of four floats": many_branches,
    "five new names in each trial": new_names,
}
SHAPES = {
    "eight floats and a category": eight_floats,
    "2,000 tuples as choices": many_choices,
    "a tree of depth 8": deep_tree,
    "a loop of unknown length": until_small,
    **CHANGING_SHAPES,
}
