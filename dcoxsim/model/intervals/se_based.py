"""The standard-error based interval (Böhnstedt and Gampe).

In standard errors, a parameter's error is √(1 − ρ²)·W + ρ·max(T, −ν), where W and T are independent standard
normal, ρ is its correlation with ŝ, and ν = ŝ/κ. Its distribution function is

    F(x) = Φ(x)·Φ(ν) − (Φ₂(x, −ν; ρ) − Φ(x)·Φ(−ν)) + Φ(−ν)·Φ((x + ρ·ν)/√(1 − ρ²)).
"""

import math

import numpy as np

from dcoxsim.compiler.arrays import Matrix, Reals
from dcoxsim.compiler.elementary import exp
from dcoxsim.compiler.jit import inlined, kernel
from dcoxsim.compiler.lanes import WIDTH, load, total
from dcoxsim.model.search.workspace import SE, SE_LOWER, SE_UPPER

_NODES, _WEIGHTS = (np.ascontiguousarray(values) for values in np.polynomial.legendre.leggauss(16))
_WALD_BEYOND = 7.0  # Φ(−7) is 1e-12


@inlined
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


@inlined
def _normal_density(x: float) -> float:
    return math.exp(-0.5 * x * x) / math.sqrt(2.0 * math.pi)


@inlined
def _dependence(h: float, k: float, rho: float, root: float) -> float:
    """Φ₂(h, k; ρ) − Φ(h)·Φ(k) = (1/2π)·∫ exp(−(h² + k² − 2hk·sin φ)/(2cos² φ)) dφ from 0 to asin ρ.

    By Gauss–Legendre in t = tan(φ/2), on panels that shrink toward the singularity at |t| = 1.
    """
    sign = math.copysign(1.0, rho)
    end, low, integral = abs(rho) / (1.0 + root), 0.0, 0.0
    while low < end:
        high = min(end, 0.75 + 0.25 * low)
        for node in range(0, len(_NODES), WIDTH):
            t = 0.5 * (low + high) + 0.5 * (high - low) * load(_NODES, node)
            above, below = 1.0 + t * t, 1.0 - t * t
            exponent = above * (sign * h * k * 2.0 * t - 0.5 * (h * h + k * k) * above) / (below * below)
            integral += (high - low) * total(load(_WEIGHTS, node) * exp(exponent) / above)
        low = high
    return sign * integral / (2.0 * math.pi)


@kernel
def lower_quantile(rho: float, nu: float, z: float) -> float:
    """The quantile at Φ(−z). The one at Φ(z) is minus this, with −ρ for ρ."""
    if nu > _WALD_BEYOND or rho == 0.0:
        return -z
    rho = min(max(rho, -1.0 + 1e-12), 1.0 - 1e-12)
    root, target, at_zero = math.sqrt(1.0 - rho * rho), normal_cdf(-z), normal_cdf(-nu)
    x, low, high = -z, -z - 8.0, 8.0
    for _ in range(100):
        shifted = (x + rho * nu) / root
        cdf = normal_cdf(x) * (1.0 - at_zero) - _dependence(x, -nu, rho, root) + at_zero * normal_cdf(shifted)
        density = _normal_density(x) * normal_cdf((nu + rho * x) / root) + at_zero * _normal_density(shifted) / root
        low, high = (x, high) if cdf < target else (low, x)
        step = math.log(target / cdf) * cdf / density  # log F is nearly straight in the tail
        if abs(step) < 1e-4 * root:
            return x + step
        x = x + step if low < x + step < high else 0.5 * (low + high)
    return x


@kernel
def set_se_intervals(theta: Reals, covariance: Matrix, has_frailty: bool, z: float, intervals: Matrix) -> None:
    """Set the rows SE, SE_LOWER and SE_UPPER. With a frailty, s is the last parameter."""
    last, kappa = len(theta) - 1, math.sqrt(covariance[-1, -1])
    for j in range(len(theta)):
        se, below, above = math.sqrt(covariance[j, j]), z, z
        if has_frailty and j < last and se > 0.0:
            rho, nu = covariance[j, last] / (se * kappa), theta[last] / kappa
            below, above = -lower_quantile(-rho, nu, z), -lower_quantile(rho, nu, z)
        intervals[SE, j] = se
        intervals[SE_LOWER, j] = theta[j] - below * se
        intervals[SE_UPPER, j] = theta[j] + above * se
    if has_frailty:
        intervals[SE_LOWER, last] = max(intervals[SE_LOWER, last], 0.0)
