"""What prediction needs of a fit, and the delta method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
import pandas as pd

from dcoxsim.compiler.records import Matrix, Reals
from dcoxsim.data.formulas.factors import Variable
from dcoxsim.data.formulas.terms import Design, Terms
from dcoxsim.model.baselines import BASELINES

_STEP = 1e-4  # standard errors


@dataclass(frozen=True)
class FittedModel:
    """`theta` and `covariance` are those of the centred columns, in which no digits cancel."""

    baseline: str
    terms: Terms
    scale: list[str]
    shape: list[str]
    offsets: Reals  # (scale + shape,)
    theta: Reals  # log a, log b, scale, shape, and s if there is frailty
    covariance: Matrix
    typical: dict[str, float | str]  # a value of each variable; text for a factor
    last_time: float

    @property
    def has_frailty(self) -> bool:
        return len(self.theta) > 2 + len(self.offsets)

    @property
    def formulas(self) -> ModuleType:
        return BASELINES[self.baseline]

    def typical_row(self) -> dict[str, Variable]:
        return {name: pd.Categorical([x]) if isinstance(x, str) else np.array([x]) for name, x in self.typical.items()}

    def matrix(self, design: Design, rows: int) -> Matrix:
        """(rows, scale + shape), centred."""
        columns = [design.scale[name] for name in self.scale] + [design.shape[name] for name in self.shape]
        matrix: Matrix = np.array(columns).reshape(len(columns), rows).T
        matrix -= self.offsets
        return matrix

    def predictors(self, matrix: Matrix, theta: Reals) -> tuple[float, Reals, Reals]:
        """log a, η and ζ, as the baseline's formulas take them."""
        count = len(self.scale)
        coefficients = theta[2 : 2 + len(self.offsets)]
        return theta[0], matrix[:, :count] @ coefficients[:count], theta[1] + matrix[:, count:] @ coefficients[count:]

    def variance(self, theta: Reals) -> float:
        return float(theta[-1]) if self.has_frailty else 0.0

    @cached_property
    def _directions(self) -> Matrix:
        """Rows whose outer products add up to the covariance. Only one moves the last parameter, s, and upward."""
        errors = np.sqrt(np.diag(self.covariance))
        correlation = self.covariance / np.outer(errors, errors) + 1e-14 * len(errors) * np.eye(len(errors))
        return np.asarray(np.linalg.cholesky(correlation[::-1, ::-1]).T[:, ::-1] * errors)

    def linearised(self, quantity: Callable[[Reals], Reals]) -> tuple[Reals, Matrix]:
        """A function of theta at the estimate, and its slopes, whose squares add up along axis 0 to its variance.

        The differences are one-sided, of second order, since s cannot go below 0.
        """
        with np.errstate(all="ignore"):
            value = quantity(self.theta)
            slopes = [
                4 * (quantity(self.theta + step) - value) - (quantity(self.theta + 2 * step) - value)
                for step in _STEP * self._directions
            ]
            return value, np.where(np.isinf(value), 0.0, np.array(slopes) / (2 * _STEP))
