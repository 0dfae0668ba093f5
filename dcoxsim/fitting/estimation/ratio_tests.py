"""Likelihood-ratio tests of a fit against simpler models."""

import math

import pandas as pd

from dcoxsim.fitting.estimation.problem import Problem
from dcoxsim.model.intervals.significance import boundary_p_value, ratio_p_value
from dcoxsim.model.status import HAS_SUPREMUM


def model_tests(problem: Problem) -> tuple[pd.DataFrame, list[str]]:
    """The tests of no frailty and of proportional hazards, where they apply, and warnings."""
    rows: dict[str, tuple[float, int, float]] = {}
    warnings: list[str] = []
    if problem.spec.frailty:
        ratio = likelihood_ratio(problem, problem.nested(frailty=False), "no frailty", warnings)
        rows["no_frailty"] = ratio, 1, float(boundary_p_value(ratio))
    if degrees := len(problem.spec.shape):
        ratio = likelihood_ratio(problem, problem.nested(shape=()), "proportional hazards", warnings)
        rows["proportional_hazards"] = ratio, degrees, float(ratio_p_value(ratio, degrees))
    index = pd.Index(list(rows), name="test")
    return pd.DataFrame(list(rows.values()), index, ["statistic", "df", "p_value"]), warnings


def likelihood_ratio(problem: Problem, null: Problem, description: str, warnings: list[str]) -> float:
    """Twice the fall in log-likelihood, or NaN with a warning. `description` completes "the model with …"."""
    ratio = 2 * (problem.work.estimate.maximum - null.work.estimate.maximum)
    if null.status not in HAS_SUPREMUM:
        warnings.append(f"The model with {description} could not be fitted, so its test is left empty.")
        return math.nan
    if ratio < -1e-3:
        warnings.append(f"The simpler model with {description} fits better: this is a local maximum. Use that one.")
        return math.nan
    return max(ratio, 0.0)
