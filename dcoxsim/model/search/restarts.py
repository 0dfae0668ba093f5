"""The search for other local maxima.

A covariate's scale and shape effects can nearly cancel, along a ridge that bends. With few events the likelihood
can then have two peaks on that ridge, usually with opposite signs of the shape coefficient.
"""

import math

from dcoxsim.compiler.jit import inlined, kernel
from dcoxsim.compiler.records import Flags, Reals
from dcoxsim.compiler.sums import copy
from dcoxsim.model.search import linalg
from dcoxsim.model.search.newton import TOLERANCE, maximise
from dcoxsim.model.sample import SCALE, SPREAD, Sample, cluster_count, event_count
from dcoxsim.model.status import OK
from dcoxsim.model.search.workspace import Workspace

# Restarts from random points found a second peak only beyond the first of these bends, or with few events.
_BEND_FOR_ONE_START, _BEND_FOR_TWO_STARTS = 0.28, 0.38
_FEW_EVENTS_PER_TERM = 16
SAME_PEAK = 1e-5


@inlined
def _restarts(sample: Sample, work: Workspace, column: int) -> int:
    """How many restarts a column's shape coefficient gets.

    The bend is how far its ridge departs from a line within a standard error: SE(γ)·spread·√(variance inflation).
    """
    j = SCALE + len(sample.covariates) + column
    variance, spread = work.scratch.directions[j, j], sample.event_moments[SPREAD, column]
    crowding = 1.0 + 5.0 * work.search.base[-1] / cluster_count(sample)  # events fall in few clusters
    if variance > 0.0 and event_count(sample) < _FEW_EVENTS_PER_TERM * len(sample.covariates) * crowding:
        return 4
    bend = variance * math.sqrt(abs(work.state.information[j, j])) * spread
    return int(bend > _BEND_FOR_ONE_START) + int(bend > _BEND_FOR_TWO_STARTS)


@inlined
def is_fragile(sample: Sample, work: Workspace) -> bool:
    """Whether the maximum just found may not be the only one."""
    linalg.invert(work.search.factor, work.scratch.directions)
    fragile = False
    for column in range(len(sample.covariates)):
        fragile |= _restarts(sample, work, column) > 0
    return fragile


@kernel
def explore(
    sample: Sample, work: Workspace, theta: Reals, free: Flags, value: float, enough: float, rival: Reals
) -> tuple[float, float]:
    """From the maximum just found, restart along the ridge of each shape coefficient, and keep the best in theta.

    Returns its ℓ, and that of the second best, which goes to `rival`. Starts that run away are ignored.
    """
    columns, scratch = len(sample.covariates), work.scratch
    linalg.invert(work.search.factor, scratch.directions)
    copy(theta, scratch.first_found)
    for column in range(columns):
        scratch.directions[-1, column] = _restarts(sample, work, column)  # the row of s is not in use
    rival_value = -math.inf
    for column in range(columns):
        j = SCALE + columns + column
        for restart in range(int(scratch.directions[-1, column])):
            side, reach = restart % 2, 1.0 + 1.5 * (restart // 2)
            variance, gamma = scratch.directions[j, j], scratch.first_found[j]
            mirror = 2.0 * abs(gamma) if side == 0 else 0.0
            distance = max(min(3.0 * math.sqrt(variance), 1.0 / sample.event_moments[SPREAD, column]), mirror)
            shift = math.copysign(reach * distance, gamma if side else -gamma)
            for i in range(len(theta)):
                scratch.candidate[i] = scratch.first_found[i] + scratch.directions[j, i] / variance * shift
            status, found = maximise(sample, work.state, work.search, scratch.candidate, free, enough, TOLERANCE)
            if status != OK or abs(found - value) < SAME_PEAK:
                continue
            if found > value:
                copy(theta, rival)
                copy(scratch.candidate, theta)
                value, rival_value = found, value
            elif found > rival_value:
                copy(scratch.candidate, rival)
                rival_value = found
            if value >= enough:
                return value, rival_value
    return value, rival_value
