"""The p-values of likelihood-ratio tests."""

import numpy as np
from scipy import special

from dcoxsim.compiler.arrays import Reals

_ROUNDING = 1e-5  # two searches for one maximum differ by less


def ratio_p_value(ratio: Reals | float, degrees: int) -> Reals:
    """Against χ² with these degrees of freedom."""
    return np.asarray(special.chdtrc(degrees, np.maximum(ratio, 0.0)))


def boundary_p_value(ratio: Reals | float) -> Reals:
    """Against ½χ²₀ + ½χ²₁, for a variance of 0. A ratio of 0 is reached or passed with certainty."""
    return np.where(ratio < _ROUNDING, 1.0, 0.5 * ratio_p_value(ratio, 1))
