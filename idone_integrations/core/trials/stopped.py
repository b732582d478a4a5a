"""What trials that were stopped early would probably have ended with."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from .observation import Observation


def with_estimates(
    stopped: Sequence[Observation], peers: Sequence[Observation]
) -> Iterator[Observation]:
    """The stopped trials, with values from the complete `peers`. All of them have curves.

    Each gets the final value that has the same rank among the peers as its last report has at that
    step. An early value itself would blame the parameters for the training that they never got.
    And ranks need neither steps that are epochs, nor reports in the objective's units.
    """
    curves, peer_curves = ([o.curve for o in group if o.curve] for group in (stopped, peers))
    m, steps = len(stopped[0].values), np.array([curve.end for curve in curves])
    finals = np.array([peer.values for peer in peers]).reshape(len(peers), m)
    early = np.array([peer.at(steps)[:, :m] for peer in peer_curves]).reshape(-1, len(steps), m)
    by_length = sorted(peer_curves or curves, key=lambda curve: curve.end)
    whole = by_length[len(peers) // 2 if peers else -1]
    for i, (trial, curve) in enumerate(zip(stopped, curves, strict=True)):
        ends = [_same_rank(curve.values[-1, j], early[:, i, j], finals[:, j]) for j in range(m)]
        values = tuple(np.where(np.isnan(ends), trial.values, ends).tolist())
        yield replace(trial, values=values, share=curve.share_of(whole))


def _same_rank(value: float, early: Floats, final: Floats) -> float:
    usable = np.isfinite(early) & np.isfinite(final)
    if not usable.any() or not np.isfinite(value):
        return value
    early, final = np.sort(early[usable]), np.sort(final[usable])
    if value <= early[-1]:
        return float(np.interp(value, early, final))
    final_span, early_span = float(np.ptp(final)), float(np.ptp(early))
    slope = final_span / early_span if final_span and early_span else 1
    return float(final[-1]) + float(value - early[-1]) * slope
