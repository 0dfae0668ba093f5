"""Searches from other start values, where the usual ones may lead to the wrong place.

Weibull curves of different shapes cross near t = a. A scale covariate far from 0 can act as the intercept, which
frees a to sit before, among or after the events, and each of those places can hold a maximum.
"""

import math

from dcoxsim.compiler.jit import kernel
from dcoxsim.compiler.records import Flags, Reals
from dcoxsim.compiler.sums import copy
from dcoxsim.model import baselines
from dcoxsim.model.search.restarts import SAME_PEAK
from dcoxsim.model.search.newton import TOLERANCE, maximise
from dcoxsim.model.sample import EVENT_MEAN, LOG_A, LOG_B, SCALE, SPREAD, Sample
from dcoxsim.model.search.start import start_values
from dcoxsim.model.status import OK
from dcoxsim.model.search.workspace import Workspace

_OFF_ORIGIN = 2.0  # standard deviations
_CROSSINGS = (-20.0, -5.0, 0.0, 5.0, 20.0)  # in log H, from the events
_SHAPE_SHIFTS = (-1.0, -0.3, 0.3, 1.0)  # in ζ, over a standard deviation of one covariate


@kernel
def stand_in_intercept(sample: Sample, free: Flags, theta: Reals) -> int:
    """The scale column that frees a, or −1."""
    columns, moments = len(sample.covariates), sample.event_moments
    found, furthest, has_shape = -1, _OFF_ORIGIN, False
    for column in range(columns):
        has_shape |= free[SCALE + columns + column] or theta[SCALE + columns + column] != 0.0
        distance = abs(moments[EVENT_MEAN, column]) / moments[SPREAD, column]
        if free[SCALE + column] and distance > furthest:
            found, furthest = column, distance
    return found if has_shape and not baselines.a_is_intercept(sample.baseline) else -1


@kernel
def start_afresh(sample: Sample, work: Workspace, free: Flags, status: int, value: float) -> tuple[int, float]:
    """After a search that ended at the estimate's `peak` with `status` and ℓ = `value`, keep anything higher."""
    start, candidate, columns = work.scratch.first_found, work.scratch.candidate, len(sample.covariates)
    start_values(sample, work.state, free[-1], start)
    failed, intercept = status != OK, stand_in_intercept(sample, free, start)
    for index in range(len(_CROSSINGS) * (intercept >= 0)):
        _settle_at_crossing(sample, work, free, start, intercept, _CROSSINGS[index])
        status, value = _keep_the_best(sample, work, free, status, value)
    for column in range(columns * failed):
        j = SCALE + columns + column
        for index in range(len(_SHAPE_SHIFTS) * free[j]):
            copy(start, candidate)
            candidate[j] = _SHAPE_SHIFTS[index] / sample.event_moments[SPREAD, column]
            candidate[LOG_B] -= candidate[j] * sample.event_moments[EVENT_MEAN, column]
            status, value = _keep_the_best(sample, work, free, status, value)
    return status, value


@kernel
def climb_from_crossings(sample: Sample, work: Workspace, theta: Reals, held: Flags, value: float) -> None:
    """Replace theta, a constrained maximum with ℓ = `value`, by any higher one. `held` has its free parameters."""
    intercept, start, candidate = (
        stand_in_intercept(sample, held, theta),
        work.scratch.first_found,
        work.scratch.candidate,
    )
    if intercept < 0:
        return
    start_values(sample, work.state, held[-1], start)
    for index in range(len(_CROSSINGS)):
        _settle_at_crossing(sample, work, held, theta, intercept, _CROSSINGS[index])
        status, found = maximise(sample, work.state, work.search, candidate, held, math.inf, TOLERANCE)
        if status == OK and found > value + SAME_PEAK:
            copy(candidate, theta)
            value = found


@kernel
def _settle_at_crossing(
    sample: Sample, work: Workspace, free: Flags, fixed: Reals, intercept: int, crossing: float
) -> None:
    """Make the `candidate` a rough fit with a moved by `crossing` from the start values in `first_found`.

    Parameters that are not free come from `fixed`. The intercept and b make up for them at the events' mean.
    """
    start, candidate, means = work.scratch.first_found, work.scratch.candidate, sample.event_moments[EVENT_MEAN]
    columns, a_is_free = len(sample.covariates), free[LOG_A]
    for i in range(len(start)):
        candidate[i] = start[i] if free[i] else fixed[i]
    candidate[LOG_A] += a_is_free * crossing * math.exp(-start[LOG_B])
    level = (candidate[LOG_A] - start[LOG_A]) * math.exp(start[LOG_B])
    for column in range(columns):
        level -= candidate[SCALE + column] * means[column]
        candidate[LOG_B] -= free[LOG_B] * candidate[SCALE + columns + column] * means[column]
    candidate[SCALE + intercept] = level / means[intercept]
    free[LOG_A] = False
    maximise(sample, work.state, work.search, candidate, free, math.inf, 1e-2)
    free[LOG_A] = a_is_free


@kernel
def _keep_the_best(sample: Sample, work: Workspace, free: Flags, status: int, value: float) -> tuple[int, float]:
    """Climb from the `candidate`. A finite maximum replaces a failed search only if it is higher."""
    result, candidate = work.estimate, work.scratch.candidate
    ending, found = maximise(sample, work.state, work.search, candidate, free, math.inf, TOLERANCE)
    if ending != OK or abs(found - value) < SAME_PEAK:
        return status, value
    if found < value:
        if found > result.rival_loglik:
            copy(candidate, result.rival)
            result.rival_loglik = found
        return status, value
    if status == OK:
        copy(result.peak, result.rival)
        result.rival_loglik = value
    copy(candidate, result.peak)
    return OK, found
