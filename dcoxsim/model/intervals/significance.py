"""Critical values and p-values. They do without `scipy.special`, whose import would be a fifth of a small fit."""

import math
from statistics import NormalDist

import numpy as np

from dcoxsim.compiler.arrays import Reals

_ROUNDING = 1e-5  # two searches for one maximum differ by less
_erfc = np.vectorize(math.erfc, otypes=[float])


def critical_z(level: float) -> float:
    """A standard normal variable lies within ±z with this probability."""
    return -NormalDist().inv_cdf((1 - level) / 2)


def wald_p_value(z: Reals | float) -> Reals:
    """Two-sided."""
    return np.asarray(_erfc(np.abs(z) * math.sqrt(0.5)))


def ratio_p_value(ratio: Reals | float, degrees: int) -> Reals:
    """Against χ² with these degrees of freedom, by the finite sums of Abramowitz and Stegun, 26.4.4 and 26.4.5."""
    half = np.clip(np.asarray(ratio) / 2, 1e-300, 1e300)
    p_value = wald_p_value(np.sqrt(2 * half)) if degrees % 2 else 0 * half
    for power in np.arange(degrees % 2 / 2, degrees / 2):
        p_value = p_value + np.exp(power * np.log(half) - half - math.lgamma(power + 1))
    return np.asarray(np.minimum(p_value, 1.0))


def boundary_p_value(ratio: Reals | float) -> Reals:
    """Against ½χ²₀ + ½χ²₁, for a variance of 0. A ratio of 0 is reached or passed with certainty."""
    return np.where(ratio < _ROUNDING, 1.0, 0.5 * ratio_p_value(ratio, 1))
