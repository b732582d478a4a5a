"""Made-up learning curves. Each trial has a floor, a pace, and a third trait of its own."""

import numpy as np

START = 1.2


def sigmoid(x):
    return 1 / (1 + np.exp(-x))


class Curves:
    def __init__(self, rng, steps=30):
        a, b, self.pace, self.trait = rng.random(4)
        self.floor = 0.1 + (a - 0.3) ** 2 + (b - 0.6) ** 2
        self.merit = np.exp((0.1 - self.floor) / 0.15)  # 1 for the best floor
        self.t, self.noise = np.arange(1, steps + 1) / steps, rng.normal(size=steps)

    def falling(self, left):
        return self.floor + (START - self.floor) * left

    def smooth(self):
        return self.falling(np.exp(-4 * 5**self.pace * self.t))

    def power_law(self):
        return self.falling((self.t / self.t[0]) ** -(0.4 + 0.6 * self.pace))

    def straight(self):
        return self.falling(1 - self.t)

    def warm_up(self):
        return self.falling(np.exp(-10 * np.maximum(self.t - 0.2, 0)))

    def the_best_start_last(self):
        return self.falling(sigmoid(20 * (0.05 + 0.45 * self.merit - self.t)))

    def the_best_are_slowest(self):
        return self.falling(np.exp(-(29 - 25 * self.merit) * self.t))

    def overfitting(self):
        return self.smooth() + 0.6 * self.pace * self.t**2

    def late_drop(self):
        return self.smooth() + 0.3 * (self.t < 0.7)

    def the_best_drop_most(self):
        return self.smooth() + (0.05 + 0.35 * self.merit) * (self.t < 0.7)

    def two_drops(self):
        return self.smooth() + (0.05 + 0.15 * self.trait) * np.digitize(-self.t, [-0.75, -0.5])

    def noisy(self):
        return self.smooth() + 0.02 * self.noise

    def cosine(self):
        rate = (1 + np.cos(np.pi * self.t)) / 2
        return self.smooth() + 0.4 * self.trait * rate * (1 + 0.15 * self.noise)

    def warm_restarts(self):
        rate = np.cos(np.pi / 2 * (1 - (3 - 3 * self.t + 1e-9) % 1)) ** 2
        return self.smooth() + (0.1 + 0.3 * self.trait) * rate

    def one_cycle(self):
        return self.smooth() + (0.1 + 0.4 * self.trait) * np.sin(np.pi * self.t) ** 2

    def double_descent(self):
        return self.smooth() + 0.3 * self.trait * np.exp(-(((self.t - 0.45) / 0.12) ** 2))

    def spikes(self):
        return self.smooth() + 0.7 * ((self.noise > 1.5) & (self.t < 1))

    def rounded(self):
        return np.round(self.smooth() + 0.01 * self.noise, 2)


SHAPES = [name for name in vars(Curves) if not name.startswith("_") and name != "falling"]
