"""The quantities that can be predicted, each on a scale without bounds, where its band is symmetric."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from dcoxsim.compiler.records import Matrix, Reals
from dcoxsim.fitting.result.model import FittedModel
from dcoxsim.model.quadrature import V_EDGES, panel_nodes
from dcoxsim.model.survival import log_cumulative_at, log_marginal_survival

# Panels for the restricted mean also end where log H reaches one of these.
_LOG_H_EDGES = np.array([-30.0, -22, -16, -10, -6, -4, -2, -1, 0, 1, 2, 3, 4.5, 6, 9, 14, 22, 35, 60, 120, 300])


class Curves:
    """Row i of the matrix goes with point i. A `frailty` of None is integrated out."""

    def __init__(self, model: FittedModel, matrix: Matrix, theta: Reals, frailty: float | None) -> None:
        log_a, eta, zeta = model.predictors(matrix, theta)
        self.formulas, self.variance = model.formulas, model.variance(theta) if frailty is None else 0.0
        self.predictors = (log_a, eta + np.log(frailty or 1.0), zeta)

    def log_cumulative_hazard(self, time: Reals) -> Reals:
        conditional = self.formulas.log_cumulative_hazard(np.log(time), *self.predictors)
        marginal = np.log(-log_marginal_survival(conditional, self.variance))
        return np.where(np.isfinite(marginal), marginal, conditional)

    def log_hazard(self, time: Reals) -> Reals:
        conditional = self.formulas.log_cumulative_hazard(np.log(time), *self.predictors)
        selection = np.logaddexp(0.0, conditional + np.log(self.variance))
        return np.asarray(self.formulas.log_hazard(np.log(time), *self.predictors) - selection)

    def log_quantile(self, probability: Reals) -> Reals:
        log_cumulative = log_cumulative_at(np.log1p(-probability), self.variance)
        return np.asarray(self.formulas.log_time_at(log_cumulative, *self.predictors))

    def logit_of_time_lived(self, horizon: Reals) -> Reals:
        """Of the restricted mean as a share of the horizon, by Gauss–Legendre in v = log(horizon/t)."""
        log_a, eta, zeta = self.predictors
        predictors, end = (log_a, eta[:, None], zeta[:, None]), np.log(horizon)[:, None]
        by_hazard = np.clip(np.nan_to_num(end - self.formulas.log_time_at(_LOG_H_EDGES, *predictors)), 0, 700)
        typical = by_hazard[:, _LOG_H_EDGES == 0]
        fixed = np.broadcast_to(V_EDGES, (len(end), len(V_EDGES)))
        edges = np.sort(np.hstack([fixed, typical + V_EDGES, by_hazard]))
        v, weights = panel_nodes(edges)
        log_survival = log_marginal_survival(self.formulas.log_cumulative_hazard(end - v, *predictors), self.variance)
        lived, lost = (np.sum(weights * share, axis=1) for share in (np.exp(log_survival), -np.expm1(log_survival)))
        return np.asarray(np.log(lived) - np.log(lost))


@dataclass(frozen=True)
class Quantity:
    title: str
    unbounded: Callable[[Curves, Reals], Reals]
    natural: Callable[[Reals, Reals], Reals]  # from the unbounded value and the point


QUANTITIES = {
    "survival": Quantity("Survival", Curves.log_cumulative_hazard, lambda value, _: np.exp(-np.exp(value))),
    "hazard": Quantity("Hazard", Curves.log_hazard, lambda value, _: np.exp(value)),
    "cumulative_hazard": Quantity("Cumulative hazard", Curves.log_cumulative_hazard, lambda value, _: np.exp(value)),
    "quantile": Quantity("Time to event", Curves.log_quantile, lambda value, _: np.exp(value)),
    "restricted_mean": Quantity(
        "Restricted mean time", Curves.logit_of_time_lived, lambda value, horizon: horizon * special.expit(value)
    ),
}
