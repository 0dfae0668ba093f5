"""Start values for a large sample, from a fit to every eighth row. It saves about two full passes."""

import math

from dcoxsim.compiler.arrays import Flags, Reals
from dcoxsim.compiler.jit import inlined, kernel
from dcoxsim.model import baselines
from dcoxsim.model.sample import LOG_A, Sample, prepare, row_count
from dcoxsim.model.search.newton import maximise
from dcoxsim.model.search.start import start_values
from dcoxsim.model.search.workspace import PILOT_STRIDE, Workspace
from dcoxsim.model.status import OK

_LEAST_EVENTS_PER_PARAMETER = 20
_ROUGH, _ONE_STEP = 10.0, 300.0  # tolerances


@kernel
def pilot_values(sample: Sample, work: Workspace, free: Flags, theta: Reals) -> bool:
    """Set theta, if the sample is large enough for a pilot and the pilot has a maximum."""
    pilot = work.pilot
    if len(pilot.bounds) != len(sample.bounds):
        return False
    if sample.events < PILOT_STRIDE * _LEAST_EVENTS_PER_PARAMETER * len(theta):
        return False
    pilot.baseline = sample.baseline
    for cluster in range(len(pilot.bounds)):
        pilot.bounds[cluster] = (sample.bounds[cluster] + PILOT_STRIDE - 1) // PILOT_STRIDE
    _thin(sample.clock, pilot.clock, row_count(pilot))
    _thin(sample.event, pilot.event, row_count(pilot))
    for column in range(len(sample.covariates)):
        _thin(sample.covariates[column], pilot.covariates[column], row_count(pilot))
    prepare(pilot)
    if pilot.events == 0:
        return False
    start_values(pilot, work.pilot_state, free, theta)
    if maximise(pilot, work.pilot_state, work.search, theta, free, math.inf, _ROUGH)[0] != OK:
        return False
    if free[-1] and not baselines.a_is_intercept(sample.baseline):
        # Only clusters inform on a, and until the rest has settled, its curvature is mostly noise.
        free[LOG_A] = False
        maximise(sample, work.state, work.search, theta, free, math.inf, _ONE_STEP)
        free[LOG_A] = True
    return True


@inlined
def _thin(source: Reals, target: Reals, rows: int) -> None:
    for row in range(rows):
        target[row] = source[PILOT_STRIDE * row]
