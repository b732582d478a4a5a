"""The paper's basis functions (Algorithms 1 and 2), and the minima of their weighted sums.

A variable is counted in levels, so its lower bound is 0 and its upper bound is `top`.
"""

import numpy as np
from scipy.optimize import minimize

from ..arrays import Bools, Floats, Ints


class Basis:
    """z_k(x) = sign_k * (x[first_k] - x[second_k] - kink_k), where x[d] is always 0."""

    def __init__(self, top: Ints, *, diagonals: bool) -> None:
        self.top, self._diagonals = top, diagonals
        d = len(top)
        terms = [(i, d, 0, top[i]) for i in range(d)]  # Algorithm 1
        if diagonals:
            terms += [(i, i - 1, -top[i - 1], top[i]) for i in range(1, d)]  # Algorithm 2
        rows = [(d, d, 1, -1)]  # the bias
        for first, second, lowest, highest in terms:
            for kink in range(lowest, highest + 1):
                rows += [(first, second, 1, kink)] * int(kink < highest)
                rows += [(first, second, -1, kink)] * int(kink > lowest)
        self._first, self._second, self._sign, self._kink = np.array(rows).T

    def __len__(self) -> int:
        return len(self._sign)

    def initial_weights(self) -> Floats:
        """c_0 = [0, 1, ..., 1], which makes the model convex."""
        return np.minimum(np.arange(len(self)), 1.0)

    def features(self, levels: Floats) -> Floats:
        """(c, D): the ReLUs of equation 2. Those of an absent variable are 0."""
        return np.asarray(np.fmax(self._z(levels), 0))

    def exact_minimum(self, weights: Floats, fixed: Floats) -> Ints:
        """Equation 5 with the `fixed` levels (NaN where free), by dynamic programming."""
        d, top = len(self.top), self.top
        costs = self._tables(weights, self._second == d, np.zeros(d, dtype=int), top)
        for i in np.flatnonzero(~np.isnan(fixed)).tolist():
            costs[i] = np.where(np.arange(top[i] + 1) == round(fixed[i]), costs[i], np.inf)
        if not self._diagonals:
            return np.array([cost.argmin() for cost in costs])
        lowest = np.concatenate([[0], -top[:-1]])
        links = self._tables(weights, self._second < d, lowest, top)
        best_previous = []
        for i in range(1, d):
            differences = np.arange(top[i] + 1)[:, None] + np.arange(top[i - 1], -1, -1)
            through = links[i][differences] + costs[i - 1]
            best_previous.append(through.argmin(axis=1))
            costs[i] = costs[i] + through.min(axis=1)
        path = [int(costs[-1].argmin())]
        for previous in reversed(best_previous):
            path.append(previous[path[-1]])
        return np.array(path[::-1])

    def relaxed_minimum(self, weights: Floats, start: Floats, fixed: Floats) -> Floats:
        """Equation 5: a local minimum by BFGS, with ReLU'(0) = 0.5. It is not yet rounded."""
        size = len(self.top) + 1

        def value_and_gradient(levels: Floats) -> tuple[float, Floats]:
            z = self._z(levels[None])[0]
            slopes = weights * self._sign * np.heaviside(z, 0.5)
            gradient = np.bincount(self._first, slopes, size)
            gradient -= np.bincount(self._second, slopes, size)
            return float(weights @ np.maximum(z, 0)), gradient[:-1].astype(float)

        free = np.isnan(fixed)
        bounds = np.column_stack([np.where(free, 0, fixed), np.where(free, self.top, fixed)])
        start = np.clip(start, *bounds.T)
        result = minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds)
        return np.asarray(result.x)

    def _z(self, levels: Floats) -> Floats:
        padded = np.column_stack([levels, np.zeros(len(levels))])
        first, second = padded.take(self._first, axis=1), padded.take(self._second, axis=1)
        return np.asarray(self._sign * (first - second - self._kink))  # z_k of equation 2

    def _tables(self, weights: Floats, chosen: Bools, lowest: Ints, highest: Ints) -> list[Floats]:
        """For each variable, the `chosen` functions' sum at lowest..highest, up to a constant."""
        chosen = chosen & (self._first < len(self.top))
        first, sign, weights = self._first[chosen], self._sign[chosen], weights[chosen]
        starts = np.concatenate([[0], np.cumsum(highest - lowest + 1)])
        # The slope changes by c_k at each kink, and a falling ReLU starts with the slope -c_k.
        bends = np.bincount(starts[first] + self._kink[chosen] - lowest[first], weights, starts[-1])
        falling = np.bincount(first, weights * (sign < 0), len(self.top))
        tables = []
        for i, slope in enumerate(falling):
            slopes = bends[starts[i] : starts[i + 1]].cumsum() - slope
            tables.append(slopes.cumsum() - slopes)
        return tables
