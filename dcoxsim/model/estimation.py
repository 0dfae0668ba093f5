"""One whole fit: the maximum, the covariance, and the standard-error based intervals."""

import math

from dcoxsim.compiler.jit import inlined, kernel
from dcoxsim.compiler.records import Flags, Matrix
from dcoxsim.compiler.sums import copy, dot_between
from dcoxsim.model.search import linalg
from dcoxsim.model.intervals.adjusted import bartlett_factor, maximise_adjusted
from dcoxsim.model.search.restarts import stand_in_intercept, start_afresh
from dcoxsim.model.likelihood import loglik
from dcoxsim.model.intervals.se_based import lower_quantile
from dcoxsim.model.search.restarts import explore, is_fragile
from dcoxsim.model.search.newton import TOLERANCE, maximise, profile_out
from dcoxsim.model.search.pilot import pilot_values
from dcoxsim.model.sample import EVENT_MEAN, LOG_A, SCALE, SPREAD, Sample, cluster_count, event_count
from dcoxsim.model.search.start import start_values
from dcoxsim.model.status import BOUNDARY, NO_EVENTS, NOT_CONVERGED, NOT_IDENTIFIED, OK
from dcoxsim.model.search.workspace import SE, SE_LOWER, SE_UPPER, Estimate, Workspace

_WITHIN_REACH = 10.0  # a maximum that lies lower by more cannot touch an interval
_STEEP = 1e3  # information on log a for each event; under Weibull it is about k²
_LEAST_FALL = 1e-3  # of ℓ over a standard error, where a parabola falls by ½


@kernel
def estimate(sample: Sample, work: Workspace, free: Flags, adjusted: bool, z: float) -> int:
    """Fit the model into `work.estimate`, with intervals of ±z. Returns the status."""
    result, inverse = work.estimate, work.scratch.inverse
    status = _find_peak(sample, work, free)
    copy(result.peak, result.theta)
    if status != OK:
        return status
    linalg.invert(work.search.factor, inverse)
    information = profile_out(work.state, work.search) if free[-1] else math.inf
    _set_covariance(sample, work, information, result.covariance)
    _set_tangents(work, free)
    for j in range(len(free)):
        result.thresholds[j] = result.maximum - 0.5 * z * z

    if adjusted:
        status, information = maximise_adjusted(sample, work, free)
        if status != OK:
            return status
        _set_covariance(sample, work, information, result.covariance)
        _set_tangent_of_s(work)
        result.thresholds[-1] = result.adjusted_maximum - 0.5 * z * z
        for j in range(len(free) - 1):
            result.thresholds[j] = result.maximum - 0.5 * z * z * bartlett_factor(sample, work, j)
    _set_se_intervals(result, free, z)
    return BOUNDARY if free[-1] and result.theta[-1] == 0.0 else OK


@inlined
def _find_peak(sample: Sample, work: Workspace, free: Flags) -> int:
    result = work.estimate
    if event_count(sample) == 0:
        return NO_EVENTS
    if _has_constant_term(sample, free):
        return NOT_IDENTIFIED
    status, value = NOT_CONVERGED, -math.inf
    if pilot_values(sample, work, free, result.peak):
        status, value = maximise(sample, work.state, work.search, result.peak, free, math.inf, TOLERANCE)
    if status != OK:
        start_values(sample, work.state, free[-1], result.peak)
        status, value = maximise(sample, work.state, work.search, result.peak, free, math.inf, TOLERANCE)
    result.rival_loglik = -math.inf
    result.fragile = status == OK and is_fragile(sample, work)
    if result.fragile:
        value, result.rival_loglik = explore(sample, work, result.peak, free, value, math.inf, result.rival)
    doubtful = status != OK or stand_in_intercept(sample, free, result.peak) >= 0
    if doubtful:
        status, value = start_afresh(sample, work, free, status, value)
        result.fragile |= result.rival_loglik > value - _WITHIN_REACH
    if status == OK and (doubtful or result.fragile):  # leave the derivatives at the peak
        status, value = maximise(sample, work.state, work.search, result.peak, free, math.inf, TOLERANCE)
    result.loglik = result.maximum = value
    if status == OK and _is_at_a_corner(sample, work):
        return NOT_CONVERGED
    return status


@kernel
def _is_at_a_corner(sample: Sample, work: Workspace) -> bool:
    """Whether a has stopped just above the time of a subject whose shape is so large that H jumps there.

    Newton's steps shrink to nothing against such a wall, and the curvature says nothing about the other side.
    """
    state, base, point = work.state, work.search.base, work.scratch.candidate
    information = state.information[LOG_A, LOG_A]
    if information < _STEEP * event_count(sample):
        return False
    copy(base, point)
    point[LOG_A] += 1.0 / math.sqrt(information)
    beside = loglik(sample, state, point)
    return loglik(sample, state, base) - beside < _LEAST_FALL  # in this order, `state` ends as it began


@inlined
def _has_constant_term(sample: Sample, free: Flags) -> bool:
    columns, moments, constant = len(sample.covariates), sample.event_moments, False
    for column in range(columns):
        used = free[SCALE + column] or free[SCALE + columns + column]
        constant |= used and moments[SPREAD, column] <= 1e-14 * abs(moments[EVENT_MEAN, column])
    return constant


@inlined
def _set_covariance(sample: Sample, work: Workspace, information: float, covariance: Matrix) -> None:
    """Invert the information by blocks, from J⁻¹ and the information on s.

    At ŝ = 0 the information need not be positive definite. Then s is taken as uncorrelated with the others,
    with ½·Σ S², its expected information at 0.
    """
    coupling, last = work.search.coupling, len(covariance) - 1
    if not information > 0.0:
        information = 0.5 * dot_between(work.state.exposures, work.state.exposures, 0, cluster_count(sample))
    elif information < math.inf:
        coupling[last] = -1.0
        for i in range(last + 1):
            for j in range(last + 1):
                covariance[i, j] = work.scratch.inverse[i, j] + coupling[i] * coupling[j] / information
        return
    for i in range(last + 1):
        copy(work.scratch.inverse[i], covariance[i])
    covariance[last, last] = 1.0 / information


@inlined
def _set_tangents(work: Workspace, free: Flags) -> None:
    result = work.estimate
    # On the boundary a constrained fit mostly stays there.
    spread = work.scratch.inverse if result.peak[-1] == 0.0 else result.covariance
    for j in range(len(free) - 1):
        for i in range(len(free)):
            result.tangents[j, i] = spread[j, i] / spread[j, j]
    _set_tangent_of_s(work)


@inlined
def _set_tangent_of_s(work: Workspace) -> None:
    tangent = work.estimate.tangents[-1]
    for i in range(len(tangent) - 1):
        tangent[i] = -work.search.coupling[i]
    tangent[-1] = 1.0


@inlined
def _set_se_intervals(result: Estimate, free: Flags, z: float) -> None:
    last, kappa = len(free) - 1, math.sqrt(result.covariance[-1, -1])
    for j in range(len(free)):
        if not free[j]:
            continue
        se, below, above = math.sqrt(result.covariance[j, j]), z, z
        if j < last and free[last]:
            rho, nu = result.covariance[j, last] / (se * kappa), result.theta[last] / kappa
            below, above = -lower_quantile(-rho, nu, z), -lower_quantile(rho, nu, z)
        result.intervals[SE, j] = se
        result.intervals[SE_LOWER, j] = result.theta[j] - below * se
        result.intervals[SE_UPPER, j] = result.theta[j] + above * se
    result.intervals[SE_LOWER, last] = max(result.intervals[SE_LOWER, last], 0.0)
