"""The points that a user brings: to be run first, or already evaluated."""

from collections.abc import Mapping, Sequence
from typing import Any

from .reading import Reading, read
from .template import Template

Evaluated = tuple[Mapping[str, Any], Any, bool, Sequence[float]]  # config, reward, pruned, curve


def split_points(
    points: Sequence[dict[str, Any]] | None, rewards: Sequence[Any] | None
) -> tuple[list[dict[str, Any]], list[Evaluated]]:
    """Those to run, and those that come with their results."""
    points = [] if points is None else points
    if not isinstance(points, list | tuple) or not all(isinstance(p, Mapping) for p in points):
        raise ValueError(f"points_to_evaluate must be a list of dicts, got {points!r}.")
    if rewards is None or (hasattr(rewards, "__len__") and not len(rewards)):
        return list(points), []
    if not hasattr(rewards, "__len__") or len(rewards) != len(points):
        raise ValueError(
            f"evaluated_rewards is {rewards!r}; expected a list with one result for each of the "
            f"{len(points)} points_to_evaluate."
        )
    return [], [(p, reward, False, []) for p, reward in zip(points, rewards, strict=True)]


def read_point(template: Template, point: Mapping[str, Any], objects: Mapping[Any, Any]) -> Reading:
    reading = read(template.root, point, objects)
    unknown = [f"{key!r} is not in the search space" for key in reading.extras]
    if reading.faults or unknown:
        raise ValueError(f"In points_to_evaluate, {'; '.join(reading.faults + unknown)}.")
    return reading
