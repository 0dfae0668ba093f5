"""The table of parameters: estimates, both intervals and p-values."""

import math

import numpy as np
import pandas as pd
from scipy import special

from dcoxsim.compiler.records import Matrix, Reals
from dcoxsim.errors import listing
from dcoxsim.fitting.estimation.problem import Problem, uncentred
from dcoxsim.model.intervals.se_based import lower_quantile
from dcoxsim.model.intervals.profile import profile_along, profile_limit
from dcoxsim.model.intervals.significance import ratio_p_value
from dcoxsim.model.status import BOUNDARY, NO_MAXIMUM, OK
from dcoxsim.model.search.workspace import SE
from dcoxsim.progress import progress_bar

_LARGEST_LOG = 700.0
_STEPS_TO_ZERO = 4


class Profiler:
    """The profile of any parameter as it is reported, with a and b on the log scale."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.theta, jacobian = uncentred(problem.baseline, problem.theta, problem.offsets, len(problem.scale))
        self.covariance = jacobian @ problem.covariance @ jacobian.T

    def estimates(self) -> dict[str, float]:
        """On their natural scales."""
        with np.errstate(over="ignore"):
            values = np.where(np.isin(self.problem.names, ("a", "b")), np.exp(self.theta), self.theta)
        return dict(zip(self.problem.names, values.tolist(), strict=True))

    def _problem_for(self, index: int) -> Problem:
        """Where centring has moved a or b, its profile is taken on the columns as they were given."""
        solved, count = self.problem, len(self.problem.scale)
        moved = solved.offsets[:count] if index == 0 else solved.offsets[count:] if index == 1 else np.zeros(0)
        if not moved.any():
            return solved
        other = Problem(
            solved.baseline, solved.outcome, solved.scale, solved.shape, solved.frailty, index == 1, index == 0
        )
        other.adjusted, old, new = solved.adjusted, solved.work.estimate, other.work.estimate
        shift = solved.offsets - other.offsets
        new.peak[other.positions], jacobian = uncentred(solved.baseline, old.peak[solved.positions], shift, count)
        covariance, j = jacobian @ solved.covariance @ jacobian.T, other.positions[index]
        new.tangents[j, other.positions] = covariance[index] / covariance[index, index]
        new.intervals[SE, j], new.thresholds[j] = math.sqrt(covariance[index, index]), old.thresholds[j]
        new.maximum, new.rival_loglik, new.fragile = old.maximum, -math.inf, old.fragile
        return other

    def limits(self, index: int) -> list[float]:
        """Infinite where the profile never falls far enough, NaN where it was lost."""
        each = self._problem_for(index)
        j = int(each.positions[index])
        return [profile_limit(each.sample, each.work, each.free, each.adjusted, j, upper) for upper in (False, True)]

    def drops(self, index: int, values: Reals) -> Reals:
        """How far the log-likelihood falls at `values`, which lead away from the estimate."""
        each, drops = self._problem_for(index), np.empty(len(values))
        profile_along(
            each.sample, each.work, each.free, each.adjusted, int(each.positions[index]), values.copy(), drops
        )
        return drops

    def allowed_drop(self, index: int) -> float:
        estimate, problem = self.problem.work.estimate, self.problem
        top = estimate.adjusted_maximum if problem.adjusted and index == len(self.theta) - 1 else estimate.maximum
        return float(top - estimate.thresholds[problem.positions[index]])

    def p_value(self, index: int) -> float:
        """Of the likelihood ratio for a coefficient of 0, on the same footing as the profile interval."""
        problem, estimate = self.problem, self.problem.work.estimate
        drop = self.drops(index, np.linspace(self.theta[index], 0, _STEPS_TO_ZERO + 1)[1:])[-1:]
        # The ridge that leads from the estimate need not be the highest at 0.
        if estimate.fragile or np.isnan(drop[0]) or problem.has_stand_in_intercept:
            role, _, term = problem.names[index].partition(".")
            terms = {"scale": dict(problem.scale), "shape": dict(problem.shape)}
            del terms[role][term]
            nested = Problem(problem.baseline, problem.outcome, terms["scale"], terms["shape"], problem.frailty).solve()
            if nested.status in (OK, BOUNDARY, NO_MAXIMUM):
                drop = np.fmin(drop, estimate.maximum - nested.work.estimate.maximum)
        return float(ratio_p_value(drop * problem.z**2 / self.allowed_drop(index), 1)[0])


def parameter_table(profiler: Profiler, profile: bool, progress: bool) -> tuple[pd.DataFrame, list[str]]:
    """With warnings. NaN is a value that does not apply or was not computed."""
    problem, theta, errors = profiler.problem, profiler.theta, np.sqrt(np.diag(profiler.covariance))
    names = list(problem.names)
    is_coefficient = np.array([name.startswith(("scale.", "shape.")) for name in names])
    limits, ratio_p = np.full((len(names), 2), np.nan), np.full(len(names), np.nan)
    with progress_bar(len(names), "Profiles", progress and profile) as bar:
        for index in range(len(names) * profile):
            limits[index] = profiler.limits(index)
            ratio_p[index] = profiler.p_value(index) if is_coefficient[index] else np.nan
            bar.update()
    warnings = _limit_warnings(names, limits) if profile else []
    has_gap = (limits[:, 0] < 0) & (limits[:, 1] > 0) & (ratio_p < 1.99 * special.ndtr(-problem.z))
    if has_gap.any():
        gapped = listing(np.array(names)[has_gap])
        warnings.append(f"The profile interval of {gapped} spans two peaks, and 0 lies in the gap between them.")
    values = np.column_stack([theta, limits, _se_intervals(theta, profiler.covariance, problem.frailty, problem.z)])
    wald_p = 2 * special.ndtr(-np.abs(theta / errors))
    with np.errstate(over="ignore"):
        for index in (0, 1):
            if abs(theta[index]) < _LARGEST_LOG:
                values[index] = np.exp(values[index])
                errors[index] *= values[index, 0]
            else:
                warnings.append(
                    f"{names[index]} refers to covariates of 0, far from the data, and overflows. "
                    f"Its logarithm is given as log_{names[index]}. Write center(x) for a value that can be read."
                )
                names[index] = f"log_{names[index]}"
        table = pd.DataFrame(
            values,
            pd.Index(names, name="parameter"),
            ["estimate", "profile_lower", "profile_upper", "se_lower", "se_upper"],
        )
        table.insert(1, "se", errors)
        table["exp_estimate"] = np.where(is_coefficient, np.exp(theta), np.nan)
    return table.assign(p_value=np.where(is_coefficient, wald_p, np.nan), profile_p_value=ratio_p), warnings


def _se_intervals(theta: Reals, covariance: Matrix, frailty: bool, z: float) -> Matrix:
    errors = np.sqrt(np.diag(covariance))
    reach = np.full((len(theta), 2), [-z, z])
    for j in range((len(theta) - 1) * frailty):
        rho, nu = covariance[j, -1] / (errors[j] * errors[-1]), theta[-1] / errors[-1]
        reach[j] = lower_quantile(-rho, nu, z), -lower_quantile(rho, nu, z)
    intervals: Matrix = theta[:, None] + reach * errors[:, None]
    if frailty:
        intervals[-1, 0] = max(intervals[-1, 0], 0.0)
    return intervals


def _limit_warnings(names: list[str], limits: Matrix) -> list[str]:
    warnings = []
    for name, pair in zip(names, limits, strict=True):
        for side, limit in zip(("lower", "upper"), pair, strict=True):
            if math.isnan(limit):
                warnings.append(
                    f"The {side} profile limit of {name} could not be found, and is left empty. "
                    "Centre covariates that lie far from 0, or use fewer terms."
                )
            elif math.isinf(limit):
                warnings.append(
                    f"The data set no {side} limit on {name}: its profile stays flat. Do not rely on its SE."
                )
    return warnings
