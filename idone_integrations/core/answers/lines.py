"""Lines through the best point, along one axis at a time."""

import numpy as np

from ..arrays import Floats
from .contenders import Standings
from .estimate import Estimate


class Lines:
    def __init__(self, estimate: Estimate, standings: Standings | None) -> None:
        """Without standings, as when no trial is feasible, they go through the lowest value."""
        self.space, self._conditions = estimate.view.space, estimate.view.study.layout.conditions
        points = estimate.tally.points
        self._best = points if standings is None else np.vstack([points[standings.indices], points])

    def varying(self) -> list[int]:
        return [c for c in range(len(self.space)) if self.space.levels[c] > 1 and self.coexist(c)]

    def coexist(self, *columns: int) -> bool:
        return bool((~np.isnan(self._best[:, columns])).all(axis=1).any())

    def centre(self, *columns: int) -> Floats:
        """The best point that has these parameters."""
        return np.asarray(self._best[np.isnan(self._best[:, list(columns)]).any(axis=1).argmin()])

    def ladder(self, centre: Floats, column: int, most: int) -> Floats:
        """Over the range that the parameter has in the centre's branch."""
        ladder = self.space.ladder(column, most)
        points = np.repeat(self.space.stretched(centre[None]), len(ladder), axis=0)
        points[:, column] = ladder
        own = np.unique(self.space.unstretched(points)[:, column])
        return own if len(own) > 1 else ladder

    def along(self, column: int, positions: Floats) -> Floats:
        points = np.tile(self.space.stretched(self.centre(column)[None]), (len(positions), 1))
        points[:, column] = positions
        points = self.space.unstretched(points)  # a new branch brings its own ranges
        points[:, column] = positions
        return self.in_their_branches(points, [column])

    def in_their_branches(self, points: Floats, moved: list[int]) -> Floats:
        """Another choice may bring other parameters: they take their best trial's values."""
        for condition in self._conditions:
            present = condition.present[condition.nearest(self.space, points)]
            for column, has_it in zip(condition.columns.tolist(), present.T, strict=True):
                if column not in moved and condition.parents:
                    points[np.isnan(points[:, column]), column] = self.centre(column)[column]
                    points[~has_it, column] = np.nan
        return points
