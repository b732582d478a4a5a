"""The Ray Tune adapter: domains become axes, and results become observations."""

from .. import old_paths

try:
    import ray.tune  # noqa: F401
except ImportError as error:
    raise ImportError(
        "IDONESearch and IDONEScheduler need Ray Tune. Install this project's `ray` extra: run "
        '`pip install ".[ray]"` in its checkout, or `pip install "ray[tune]"`.'
    ) from error

old_paths.register(old_paths.MOVED_WITH_RAY)
