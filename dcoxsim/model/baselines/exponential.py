"""Exponential baseline: H(t) = exp(η)·t/a. It is the Weibull baseline with b held at 1, and has no shape terms."""

from dcoxsim.model.baselines.weibull import (
    absorb,
    eta_per_log_a,
    log_cumulative_hazard,
    log_hazard,
    log_limit,
    log_time_at,
)

__all__ = ["absorb", "eta_per_log_a", "log_cumulative_hazard", "log_hazard", "log_limit", "log_time_at"]

TITLE = "Exponential"
PARAMETERS = ("a",)
A_IS_INTERCEPT = True
KERNELS = "weibull"
