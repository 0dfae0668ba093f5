"""Whether profile intervals hold given values, decided exactly and without finding their limits.

A value is inside a parameter's interval if any point with that value reaches the threshold. So one point can vouch
for several parameters at once, and only the doubtful ones need a constrained fit of their own.
"""

import math

from dcoxsim.compiler.arrays import Flags, Matrix, Reals
from dcoxsim.compiler.jit import inlined, kernel
from dcoxsim.compiler.sums import copy
from dcoxsim.model.intervals.profile import covers
from dcoxsim.model.likelihood import loglik, loglik_at_variance
from dcoxsim.model.sample import Sample
from dcoxsim.model.search.workspace import Workspace

_SHARE_OF_ROOM = 0.9  # of the fall to the threshold; the rest allows for ℓ not being quadratic
_OPEN, _IN_GROUP = -1.0, -2.0


@kernel
def decide_coverage(
    sample: Sample, work: Workspace, free: Flags, adjusted: bool, values: Reals, covered: Reals
) -> None:
    """Set `covered` to 1 or 0 for each free parameter whose entry in `values` is not NaN, and to NaN otherwise."""
    result, point = work.estimate, work.scratch.trial
    for j in range(len(free)):
        covered[j] = _OPEN if free[j] and not math.isnan(values[j]) else math.nan
    if covered[-1] == _OPEN:
        covered[-1] = _variance_verdict(sample, work, free, adjusted, values[-1])
    while _gather_group(work, values, covered) > 0:
        point[-1] = max(point[-1], 0.0)
        height = loglik(sample, work.state, point)
        for j in range(len(free)):
            if covered[j] == _IN_GROUP:
                covered[j] = height >= result.thresholds[j] or covers(sample, work, free, adjusted, j, values[j])
    for j in range(len(free)):
        if covered[j] < 0.0:
            covered[j] = covers(sample, work, free, adjusted, j, values[j])


@inlined
def _variance_verdict(sample: Sample, work: Workspace, free: Flags, adjusted: bool, value: float) -> float:
    """The estimate with s alone moved costs no pass, and mostly settles it. If not, s may stay open for a group."""
    result = work.estimate
    if value == result.theta[-1]:
        return 1.0
    if not adjusted and loglik_at_variance(sample, work.state, value) >= result.thresholds[-1]:
        return 1.0
    if adjusted or result.peak[-1] == 0.0:
        return 1.0 if covers(sample, work, free, adjusted, len(free) - 1, value) else 0.0
    return _OPEN


@inlined
def _gather_group(work: Workspace, values: Reals, covered: Reals) -> int:
    """Move `trial` to the values of as many open parameters as a quadratic ℓ allows, costliest first."""
    result, point, covariance = work.estimate, work.scratch.trial, work.scratch.conditional_covariance
    copy(result.peak, point)
    for i in range(len(point)):
        copy(result.covariance[i], covariance[i])
    if point[-1] == 0.0 and covariance[-1, -1] > 0.0:
        _condition(point, covariance, len(point) - 1, 0.0)
    fall = 0.0
    for size in range(len(point)):
        chosen, greatest = -1, -1.0
        for j in range(len(point)):
            cost = 0.5 * (values[j] - point[j]) ** 2 / covariance[j, j]
            room = _SHARE_OF_ROOM * (result.maximum - result.thresholds[j]) - fall
            if covered[j] == _OPEN and max(greatest, -1e-300) < cost < room:
                chosen, greatest = j, cost
        if chosen < 0:
            return size
        _condition(point, covariance, chosen, values[chosen])
        covered[chosen] = _IN_GROUP
        fall += greatest
    return len(point)


@kernel
def _condition(mean: Reals, covariance: Matrix, j: int, value: float) -> None:
    """Condition a normal distribution on its component j."""
    for i in range(len(mean)):
        if i != j and covariance[i, i] > 0.0:
            slope = covariance[i, j] / covariance[j, j]
            mean[i] += slope * (value - mean[j])
            for k in range(len(mean)):
                covariance[i, k] -= slope * covariance[j, k]
    mean[j], covariance[j, j] = value, 0.0
