"""A simulated supply chain: four stores in a row, each with a reorder point and an order size."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints

STORES, MOST_UNITS = 4, 80
VALIDATION_RUNS, TEST_RUNS = 12, 200
_DAYS, _DELIVERY_DAYS, _LOST_SALE_COST = 60, 2, 12


@dataclass(frozen=True)
class SupplyChain:
    """Customers buy from store 0, and each store orders from the next."""

    demand: float  # This is a day's mean.
    holding_costs: Floats  # They are for one unit and one day.
    order_fees: Floats

    @classmethod
    def numbered(cls, number: int) -> "SupplyChain":
        rng = np.random.default_rng(number)
        demand, holding = rng.uniform(4, 14), np.sort(rng.uniform(0.05, 0.6, STORES))[::-1]
        return cls(demand, holding, rng.uniform(2, 30, STORES))

    def daily_cost(self, points: Ints, sizes: Ints, seed: int, runs: int) -> float:
        rng, total = np.random.default_rng([seed, runs]), 0.0
        held = np.tile(points + sizes, (runs, 1))
        on_the_way = [np.zeros_like(held)] * _DELIVERY_DAYS
        for _ in range(_DAYS):
            held += on_the_way.pop(0)
            orders = np.where(held + sum(on_the_way) <= points, sizes, 0)
            orders[:, :-1] = np.minimum(orders[:, :-1], held[:, 1:])  # The last has no limit.
            held[:, 1:] -= orders[:, :-1]
            on_the_way.append(orders)
            wanted = rng.poisson(self.demand * rng.gamma(4, 0.25, runs))
            sold = np.minimum(wanted, held[:, 0])
            total += _LOST_SALE_COST * (wanted - sold).sum()
            total += (held @ self.holding_costs + (orders > 0) @ self.order_fees).sum()
            held[:, 0] -= sold
        return float(total / runs / _DAYS)


CHAINS = {f"chain{number}": SupplyChain.numbered(number) for number in range(1, 5)}
