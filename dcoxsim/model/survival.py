"""What integrating the gamma frailty out does to a subject's curves."""

import math

import numpy as np

from dcoxsim.compiler.records import Reals


def log_marginal_survival(log_cumulative: Reals, variance: float) -> Reals:
    """−log(1 + s·H)/s from log H, and −H at s = 0."""
    if variance == 0:
        return -np.exp(log_cumulative)
    return -np.logaddexp(0.0, log_cumulative + math.log(variance)) / variance


def log_cumulative_at(log_survival: Reals, variance: float) -> Reals:
    """The inverse of `log_marginal_survival`."""
    if variance == 0:
        return np.log(-log_survival)
    power = -variance * log_survival
    return power + np.log(-np.expm1(-power)) - math.log(variance)
