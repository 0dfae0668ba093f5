"""Kaplan–Meier curves of the data, and what the model expects them to be."""

import numpy as np

from dcoxsim.compiler.records import Integers, Reals
from dcoxsim.data.dataset import Dataset
from dcoxsim.data.outcome import Outcome
from dcoxsim.fitting.fitted import FittedModel
from dcoxsim.fitting.frailties import cumulative_hazards, frailty_table

_MOST_AVERAGED = 5000


def kaplan_meier(outcome: Outcome, rows: Integers) -> tuple[Reals, Reals]:
    """The corners of the curve, from time 0 to the last exit."""
    exits, begins = np.sort(outcome.time[rows]), np.sort(outcome.begin[rows])
    times, events = np.unique(outcome.time[rows][outcome.event[rows] == 1], return_counts=True)
    at_risk = np.searchsorted(begins, times) - np.searchsorted(exits, times)
    survival = np.cumprod([1.0, *(1 - events / at_risk)])
    return np.concatenate([[0.0], times, exits[-1:]]), np.append(survival, survival[-1])


def expected_survival(model: FittedModel, data: Dataset, rows: Integers, times: Reals) -> Reals:
    """The mean of the rows' marginal curves. With late starts, it follows the mean hazard of those at risk."""
    outcome, s = data.outcome, model.variance(model.theta)
    rows = rows[:: len(rows) // _MOST_AVERAGED + 1]
    log_a, eta, zeta = model.predictors(model.matrix(data.design, len(outcome.time))[rows], model.theta)
    predictors = (log_a, eta[:, None], zeta[:, None])
    if not outcome.begin.any():
        cumulative = cumulative_hazards(model, predictors, times)
        return np.asarray(np.exp(-np.log1p(s * cumulative) / s if s else -cumulative).mean(axis=0))
    frailties = np.ones(len(rows))
    if outcome.cluster is not None:
        frailties = frailty_table(model, data, 0.95)["frailty"].to_numpy()[outcome.cluster.codes[rows]]
    at_risk = np.clip(times, outcome.begin[rows, None], outcome.time[rows, None])
    events, exposure = frailties @ np.diff(cumulative_hazards(model, predictors, at_risk)), np.diff(at_risk).sum(axis=0)
    rates = np.divide(events, exposure, out=np.zeros(len(events)), where=exposure > 0)
    return np.asarray(np.exp(-np.cumsum([0.0, *(rates * np.diff(times))])))
