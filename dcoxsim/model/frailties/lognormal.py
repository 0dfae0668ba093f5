"""Log-normal frailty: log Z is normal, with variance log(1 + s) and minus half of that as its mean."""

import functools
import math
from collections.abc import Callable

import numpy as np

from dcoxsim.compiler import random
from dcoxsim.compiler.jit import kernel
from dcoxsim.compiler.lanes import WIDTH, store
from dcoxsim.compiler.records import Reals, WordMatrix

_KNOTS = np.linspace(-40, 40, 4001)  # in log H


def survival(log_cumulative: Reals, s: float) -> Reals:
    """From a spline, since calibration asks for millions of values at one s."""
    return _survival_spline(s)(np.clip(log_cumulative, _KNOTS[0], _KNOTS[-1]))


@functools.lru_cache(maxsize=64)
def _survival_spline(s: float) -> Callable[[Reals], Reals]:
    from scipy import interpolate  # slow to import, and not needed for a fit

    spread, normal = math.sqrt(math.log1p(s)), np.linspace(-9, 9, 241)
    density = np.exp(-(normal**2) / 2)
    survivals = np.exp(-np.exp(_KNOTS[:, None] + spread * normal - spread**2 / 2)) @ (density / density.sum())
    spline: Callable[[Reals], Reals] = interpolate.CubicSpline(_KNOTS, survivals)
    return spline


@kernel
def draw(generator: WordMatrix, s: float, log_frailties: Reals, count: int) -> None:
    """From normal variables."""
    log_variance = math.log1p(s)
    for cluster in range(0, count, WIDTH):
        store(log_frailties, cluster, math.sqrt(log_variance) * random.normal_pair(generator)[0] - 0.5 * log_variance)
