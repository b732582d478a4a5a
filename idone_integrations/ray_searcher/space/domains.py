"""Tune's numeric domains as axes with exactly the values that Ray itself samples."""

import math
from collections.abc import Callable

from ray.tune.search import sample

from ...core import checks
from ...core.space.axes import Float, Int, Normal

_DEVIATIONS = 4  # randn is unbounded; all but 1 in 15,000 of its samples lie within these


def to_axis(domain: sample.Domain) -> Int | Float:
    sampler = domain.get_sampler()
    q = sampler.q if isinstance(sampler, sample.Quantized) else None
    sampler = sampler if q is None else sampler.get_sampler()
    log = isinstance(sampler, sample.LogUniform)
    if isinstance(domain, sample.Float) and isinstance(sampler, sample.Normal):
        return _normal(sampler.mean, sampler.sd, q)
    if not isinstance(domain, sample.Float | sample.Integer) or not (
        log or isinstance(sampler, sample.Uniform)
    ):
        raise ValueError(
            f"{type(domain).__name__} with the sampler {type(sampler).__name__} is not supported; "
            "expected one of Tune's own, such as tune.uniform, tune.randint or tune.choice."
        )
    if isinstance(domain, sample.Float):
        return Float(domain.lower, domain.upper, step=q, log=log)
    q = 1 if q is None else checks.integer("q", q, minimum=1)
    low = _multiple(domain.lower, q, math.ceil)
    high = _multiple(domain.upper, q, math.floor) - (q == 1)
    if high < low:
        raise ValueError(f"no value lies between {domain.lower} and {domain.upper} with q={q}.")
    return Int(low, high, step=q, log=log)


def to_tune(axis: Int | Float, value: float) -> float:
    """Ray's 0.1 * 3 is not 0.3, and a user may compare with what Ray gave."""
    if isinstance(axis, Int):
        return int(value)
    return float(value if axis.step is None else round(value / axis.step) * axis.step)


def _multiple(bound: float, q: int, rounding: Callable[[float], int]) -> int:
    return bound // q * q if isinstance(bound, int) and not bound % q else rounding(bound / q) * q


def _normal(mean: float, deviation: float, q: float | None) -> Normal:
    low, high = mean - _DEVIATIONS * deviation, mean + _DEVIATIONS * deviation
    if q is not None:
        low, high = round(low / q) * q, round(high / q) * q
    return Normal(low, high, step=q, mean=mean, deviation=deviation)
