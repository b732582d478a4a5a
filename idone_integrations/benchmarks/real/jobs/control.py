"""Tabular reinforcement learning on a slippery grid. Its curves are rough, and take off late."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import optuna

from ....core.arrays import Floats, Ints
from .losses import Step

EPOCHS = 25
_SIDE, _ACTIONS = 9, 4
_CELLS = _SIDE**2
_NEAR_PRIZE, _FAR_PRIZE = 21, 70  # cells; an episode starts in cell 0, and ends on any reward
_SLIP_CHANCE, _RESET_CHANCE, _HOLE_CHANCE = 0.15, 0.01, 0.1
_MOVES_PER_EPOCH, _MOVES_PER_EPISODE = 24, 32
_REPORTED_EPISODES, _FINAL_EPISODES, _TEST_EPISODES = 16, 200, 10**6


@dataclass(frozen=True)
class Lake:
    moves: Ints  # (cells, actions): where each action leads
    rewards: Floats  # (cells,)

    @classmethod
    def numbered(cls, number: int) -> "Lake":
        """The number places the holes."""
        rewards = np.where(np.random.default_rng(number).random(_CELLS) < _HOLE_CHANCE, -0.3, 0.0)
        rewards[[0, 1, _SIDE, _NEAR_PRIZE, _FAR_PRIZE]] = 0, 0, 0, 0.25, 1
        row, column = np.divmod(np.arange(_CELLS)[:, None], _SIDE)
        row, column = row + np.array([0, 1, 0, -1]), column + np.array([1, 0, -1, 0])
        return cls(row.clip(0, _SIDE - 1) * _SIDE + column.clip(0, _SIDE - 1), rewards)

    def loss(self, policy: Ints, episodes: int, rng: np.random.Generator) -> float:
        """The mean return of so many episodes, negated."""
        chances = np.where(np.eye(_ACTIONS)[policy], 1 - _SLIP_CHANCE, 0) + _SLIP_CHANCE / _ACTIONS
        transitions = np.zeros((_CELLS, _CELLS))
        np.add.at(transitions, (np.arange(_CELLS)[:, None], self.moves), chances)
        transitions = np.where(self.rewards[:, None] != 0, np.eye(_CELLS), transitions)
        ends = transitions[0]
        for _ in range(_MOVES_PER_EPISODE - 1):
            ends = ends @ transitions
        return float(-rng.multinomial(episodes, ends / ends.sum()) @ self.rewards / episodes)


LAKES = {f"lake{number}": Lake.numbered(number) for number in range(1, 5)}


def train(trial: optuna.Trial, lake: Lake, seed: int) -> Iterator[Step]:
    rate = trial.suggest_float("rate", 1e-3, 1, log=True)
    discount = 1 - trial.suggest_float("one_minus_gamma", 1e-3, 0.5, log=True)
    on_policy = trial.suggest_categorical("rule", ["q", "sarsa"]) == "sarsa"
    initial_value = trial.suggest_float("initial_value", -0.5, 1)
    fade = trial.suggest_float("fade", 0.5, 1)
    if softmax := trial.suggest_categorical("policy", ["epsilon", "softmax"]) == "softmax":
        exploration = trial.suggest_float("temperature", 1e-3, 1, log=True)
    else:
        exploration = trial.suggest_float("epsilon", 0.01, 1)
    agents = trial.suggest_categorical("agents", [8, 16, 32, 64])

    rng = np.random.default_rng(seed)
    q = initial_value + 1e-6 * rng.random((_CELLS, _ACTIONS))

    def at_random(chance: float, otherwise: Ints) -> Ints:
        return np.where(rng.random(agents) < chance, rng.integers(_ACTIONS, size=agents), otherwise)

    def choose(values: Floats, level: float) -> Ints:
        if softmax:
            return np.asarray((values + level * rng.gumbel(size=values.shape)).argmax(axis=1))
        return at_random(level, values.argmax(axis=1))

    cells = actions = np.zeros(agents, np.int64)
    for epoch in range(EPOCHS):
        for _ in range(_MOVES_PER_EPOCH):
            reached = lake.moves[cells, at_random(_SLIP_CHANCE, actions)]
            rewards = lake.rewards[reached]
            reached[(rewards != 0) | (rng.random(agents) < _RESET_CHANCE)] = 0
            chosen = choose(q[reached], exploration * fade**epoch)
            ahead = q[reached, chosen] if on_policy else q[reached].max(axis=1)
            targets = np.where(rewards != 0, rewards, discount * ahead)
            q[cells, actions] += rate * (targets - q[cells, actions])
            cells, actions = reached, chosen
        measure = partial(lake.loss, q.argmax(axis=1), rng=rng)
        episodes = _FINAL_EPISODES if epoch == EPOCHS - 1 else _REPORTED_EPISODES
        yield Step(measure(episodes), partial(measure, _TEST_EPISODES))
