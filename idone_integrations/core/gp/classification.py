"""Gaussian-process classification by expectation propagation (Rasmussen and Williams, 2006, 3.6).

A label is the sign of a latent function. That function can be smooth where a regression on the
labels would have to jump, so a few trials on each side show a whole boundary.
"""

from dataclasses import replace

import numpy as np
from scipy.special import erfcx, log_ndtr

from ..arrays import Floats
from .kernel import Kernel
from .linalg import Cholesky
from .posterior import Fit, KernelFit, KernelMatrix

_SWEEPS, _DAMPING = 12, 0.5
_LEAST_PRECISION = 1e-6  # A trial far from the boundary adds next to nothing.


def classify(kernel: Kernel, units: Floats, signs: Floats) -> tuple[KernelFit, float]:
    """The latent function's posterior, and the labels' leave-one-out log likelihood.

    `kernel.noise` is the variance of the probit link.
    """
    similarity = kernel.between(units, units)
    # Each label is replaced by a Gaussian site, with a precision and a precision times its mean.
    precision, shift = np.ones(len(signs)), signs.astype(float)
    for _ in range(_SWEEPS):
        cholesky = Cholesky.of(similarity + np.diag(1 / precision))
        fit = Fit.of(cholesky, shift / precision, prior_mean=0)
        # The cavity is what the other trials say of each one (equation 5.12).
        diagonal = (cholesky.inverse**2).sum(axis=1)
        mean = shift / precision - fit.weights / diagonal
        variance = np.maximum(1 / diagonal - 1 / precision, 1e-9)
        # Each site then matches the moments of the cavity times its label's likelihood (3.58).
        total = variance + kernel.noise
        z = signs * mean / np.sqrt(total)
        ratio = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
        shrinkage = np.clip(ratio * (z + ratio), 0, 1 - 1e-9) / total
        matched = np.maximum(shrinkage / (1 - variance * shrinkage), _LEAST_PRECISION)
        pull = signs * ratio / np.sqrt(total)
        precision += _DAMPING * (matched - precision)
        shift += _DAMPING * (matched * (mean + variance * pull) + pull - shift)
    fit = replace(fit, prior_variance=1.0)
    matrix = KernelMatrix(kernel, units, cholesky)
    return KernelFit(**vars(fit), matrix=matrix), float(log_ndtr(z).sum())
