"""The quantities that can be predicted, on arrays. Each has a scale without bounds, where its band is symmetric."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from dcoxsim.compiler.records import Reals
from dcoxsim.model.quadrature import V_EDGES, panel_nodes
from dcoxsim.model.specification import Predictors, Specification

# Panels for the restricted mean also end where log H reaches one of these.
_LOG_H_EDGES = np.array([-30.0, -22, -16, -10, -6, -4, -2, -1, 0, 1, 2, 3, 4.5, 6, 9, 14, 22, 35, 60, 120, 300])


class Curves:
    """Subject i goes with point i. A `frailty` of None is integrated out."""

    def __init__(self, spec: Specification, predictors: Predictors, frailty: float | None) -> None:
        self.hazard, self.law = spec.hazard, spec.frailty_law
        log_a, eta, zeta, variance = np.broadcast_arrays(*predictors)
        if frailty is not None:
            eta, variance = eta + np.log(frailty), np.zeros(variance.shape)
        self.predictors, self.variance = (log_a, eta, zeta), variance

    def log_cumulative_hazard(self, time: Reals) -> Reals:
        conditional = self.hazard.log_cumulative_hazard(np.log(time), *self.predictors)
        marginal = np.log(-self.law.log_survival(conditional, self.variance))
        return np.asarray(np.where(np.isfinite(marginal), marginal, conditional))

    def log_hazard(self, time: Reals) -> Reals:
        conditional = self.hazard.log_cumulative_hazard(np.log(time), *self.predictors)
        selection = self.law.log_survivor_mean(conditional, self.variance)
        return np.asarray(self.hazard.log_hazard(np.log(time), *self.predictors) + selection)

    def log_quantile(self, probability: Reals) -> Reals:
        log_cumulative = self.law.log_cumulative_at(np.log1p(-probability), self.variance)
        return np.asarray(self.hazard.log_time_at(log_cumulative, *self.predictors))

    def logit_of_time_lived(self, horizon: Reals) -> Reals:
        """Of the restricted mean divided by its time limit, by Gauss–Legendre in v = log(horizon/t)."""
        predictors, end = [each[:, None] for each in self.predictors], np.log(horizon)[:, None]
        by_hazard = np.clip(np.nan_to_num(end - self.hazard.log_time_at(_LOG_H_EDGES, *predictors)), 0, 700)
        typical = by_hazard[:, _LOG_H_EDGES == 0]
        fixed = np.broadcast_to(V_EDGES, (len(end), len(V_EDGES)))
        v, weights = panel_nodes(np.sort(np.hstack([fixed, typical + V_EDGES, by_hazard])))
        log_cumulative = self.hazard.log_cumulative_hazard(end - v, *predictors)
        log_survival = self.law.log_survival(log_cumulative, self.variance[:, None])
        lived, lost = (np.sum(weights * share, axis=1) for share in (np.exp(log_survival), -np.expm1(log_survival)))
        return np.asarray(np.log(lived) - np.log(lost))


@dataclass(frozen=True)
class Quantity:
    """One thing that `predict` offers."""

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
