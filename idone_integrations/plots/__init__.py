"""Pictures of what the trials say about the objective.

Each function takes the same sources as `summarize`, and returns a Matplotlib figure.
With several objectives, `objective` is the index or the name of the one to show.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "idone_integrations.plots needs Matplotlib. Install this project's `plots` extra: run "
        '`pip install ".[plots]"` in its checkout, or `pip install matplotlib`.'
    ) from error

from .figures import plot_effects, plot_front, plot_interactions, plot_surface

__all__ = ["plot_effects", "plot_front", "plot_interactions", "plot_surface"]
