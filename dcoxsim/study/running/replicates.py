"""The loop over replicates: generate, fit, and decide coverage, with no return to Python."""

from dcoxsim.compiler.jit import inlined, kernel
from dcoxsim.compiler.lanes import WIDTH, load, store
from dcoxsim.compiler.records import Cube, FlagMatrix, Flags, Integers, Reals, Record
from dcoxsim.model import baselines
from dcoxsim.model.estimation import estimate
from dcoxsim.model.intervals.coverage import decide_coverage
from dcoxsim.model.intervals.profile import profile_limit
from dcoxsim.model.sample import Sample, event_count, prepare, row_count
from dcoxsim.model.search.peak import find_peak
from dcoxsim.model.search.workspace import SE, SE_LOWER, SE_UPPER, Workspace
from dcoxsim.model.status import BOUNDARY, HAS_SUPREMUM, OK
from dcoxsim.study.generation.draw import Recipe, draw

VALUES = ("estimate", "se", "se_lower", "se_upper", "profile_covers", "profile_lower", "profile_upper")
_ESTIMATE, _SE, _SE_LOWER, _SE_UPPER, _COVERS, _LOWER, _UPPER = range(len(VALUES))


class Analysis(Record):
    """A fit as the kernel takes it."""

    free: Flags  # (P,)
    positions: Integers  # (parameters,) in theta
    truth: Reals  # (P,) NaN where there is none
    covered: Reals  # (P,) working memory
    null_models: FlagMatrix  # (tests, P)
    adjusted: bool
    limits: bool
    z: float


class Outcomes(Record):
    """Filled with NaN beforehand, which is what a failed fit leaves."""

    values: Cube  # (VALUES, replicates, parameters + tests); a test has its likelihood ratio as `estimate`
    status: Integers  # (replicates,)
    loglik: Reals
    events: Integers


@kernel
def simulate(
    recipe: Recipe,
    drawn: Sample,
    fitted: Sample,
    work: Workspace,
    analysis: Analysis,
    first: int,
    outcomes: Outcomes,
) -> None:
    """`fitted` is `drawn` under the fit's baseline: the two share their arrays."""
    for index in range(len(outcomes.status)):
        draw(recipe, drawn, first + index)
        if fitted.baseline != drawn.baseline:
            for row in range(0, row_count(drawn), WIDTH):
                time = baselines.time_of(drawn.baseline, load(drawn.clock, row))
                store(fitted.clock, row, baselines.clock_of(fitted.baseline, time))
        prepare(fitted)
        status = estimate(fitted, work, analysis.free, analysis.adjusted, analysis.z)
        outcomes.status[index], outcomes.events[index] = status, event_count(fitted)
        if status in (OK, BOUNDARY):
            outcomes.loglik[index] = work.estimate.loglik
            _record_parameters(fitted, work, analysis, outcomes.values, index)
            _record_tests(fitted, work, analysis, outcomes.values, index)


@inlined
def _record_parameters(sample: Sample, work: Workspace, analysis: Analysis, values: Cube, index: int) -> None:
    result, free, adjusted = work.estimate, analysis.free, analysis.adjusted
    decide_coverage(sample, work, free, adjusted, analysis.truth, analysis.covered)
    for parameter in range(len(analysis.positions)):
        j = analysis.positions[parameter]
        values[_ESTIMATE, index, parameter] = result.theta[j]
        values[_SE, index, parameter] = result.intervals[SE, j]
        values[_SE_LOWER, index, parameter] = result.intervals[SE_LOWER, j]
        values[_SE_UPPER, index, parameter] = result.intervals[SE_UPPER, j]
        values[_COVERS, index, parameter] = analysis.covered[j]
        if analysis.limits:
            for upper in (False, True):
                limit = profile_limit(sample, work, free, adjusted, j, upper)
                values[_UPPER if upper else _LOWER, index, parameter] = limit


@inlined
def _record_tests(sample: Sample, work: Workspace, analysis: Analysis, values: Cube, index: int) -> None:
    maximum = work.estimate.maximum
    for test in range(len(analysis.null_models)):
        if find_peak(sample, work, analysis.null_models[test]) in HAS_SUPREMUM:
            values[_ESTIMATE, index, len(analysis.positions) + test] = 2.0 * (maximum - work.estimate.maximum)
