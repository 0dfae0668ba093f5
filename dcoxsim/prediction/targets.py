"""A quantity or an effect with its delta-method interval, on arrays. `predict` and a study's estimands share it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcoxsim.compiler.arrays import Matrix, Reals
from dcoxsim.model.specification import Predictors, Specification
from dcoxsim.prediction.curves import QUANTITIES, Curves
from dcoxsim.prediction.delta import standard_errors, value_and_gradient

EFFECTS = ("difference", "ratio")
_STEP = 1e-6


class Interval(NamedTuple):
    """On the natural scale. Where the estimate is infinite, the rest is NaN."""

    estimate: Reals
    se: Reals
    lower: Reals
    upper: Reals


@dataclass(frozen=True)
class Target:
    """What to compute. Rows of a model matrix, or several thetas, go with the points one by one."""

    what: str  # a key of QUANTITIES
    effect: str | None = None  # one of EFFECTS, to compare two covariate patterns
    frailty: float | None = None
    given: float = 0.0

    def value(self, spec: Specification, matrices: list[Matrix], points: Reals, theta: Reals) -> Reals:
        """Without an interval. `matrices` holds the covariates, and for an effect those that they are compared with."""
        with np.errstate(all="ignore"):
            unbounded = [self._unbounded(spec, spec.predictors(matrix, theta), points) for matrix in matrices]
            first, *others = (self._natural(each, points) for each in unbounded)
            if self.effect is None:
                return first
            return first - others[0] if self.effect == "difference" else first / others[0]

    def interval(
        self, spec: Specification, matrices: list[Matrix], points: Reals, theta: Reals, covariance: Matrix, z: float
    ) -> Interval:
        """It is symmetric on the quantity's unbounded scale, on the log scale for a ratio, and else as it stands."""
        with np.errstate(all="ignore"):
            value, gradient = self.on_symmetric_scale(spec, matrices, points, theta)
            error = standard_errors(gradient, covariance)
            estimate, *limits = (self.from_symmetric_scale(value + reach * error, points) for reach in (0, -z, z))
            se = error * np.abs(self.from_symmetric_scale(value + _STEP, points) - estimate) / _STEP
        has_interval = np.isfinite(estimate)
        se, lower, upper = np.where(has_interval, [se, np.minimum(*limits), np.maximum(*limits)], np.nan)
        return Interval(estimate, se, lower, upper)

    def on_symmetric_scale(
        self, spec: Specification, matrices: list[Matrix], points: Reals, theta: Reals
    ) -> tuple[Reals, Matrix]:
        """The value on the scale of its interval, and its gradient by theta."""
        if self.effect is None:
            return self._with_gradient(spec, matrices[0], points, theta)
        if self.effect == "ratio" and self.what == "hazard":  # both hazards may overflow where their ratio does not
            (first, slope), (second, other) = (self._with_gradient(spec, each, points, theta) for each in matrices)
            return first - second, slope - other
        (first, slope), (second, other) = (self.natural_with_gradient(spec, each, points, theta) for each in matrices)
        if self.effect == "difference":
            return first - second, slope - other
        return np.log(first / second), slope / first[:, None] - other / second[:, None]

    def from_symmetric_scale(self, value: Reals, points: Reals) -> Reals:
        """The inverse of the scale of `on_symmetric_scale`."""
        if self.effect is None:
            return self._natural(value, points)
        return value if self.effect == "difference" else np.exp(value)

    def natural_with_gradient(
        self, spec: Specification, matrix: Matrix, points: Reals, theta: Reals
    ) -> tuple[Reals, Matrix]:
        """The quantity itself, for one matrix of covariates, and its gradient by theta."""
        value, gradient = self._with_gradient(spec, matrix, points, theta)
        slope = (self._natural(value + _STEP, points) - self._natural(value - _STEP, points)) / (2 * _STEP)
        return self._natural(value, points), gradient * slope[:, None]

    def _with_gradient(self, spec: Specification, matrix: Matrix, points: Reals, theta: Reals) -> tuple[Reals, Matrix]:
        return value_and_gradient(lambda predictors: self._unbounded(spec, predictors, points), spec, matrix, theta)

    def _unbounded(self, spec: Specification, predictors: Predictors, points: Reals) -> Reals:
        return QUANTITIES[self.what].unbounded(Curves(spec, predictors, self.frailty, self.given), points)

    def _natural(self, value: Reals, points: Reals) -> Reals:
        return QUANTITIES[self.what].natural(value, points - self.given)
