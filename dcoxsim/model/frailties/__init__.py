"""The frailty laws, one file each. Under every law the frailty Z has mean 1 and variance s, and is 1 at s = 0.

A law's file has these NumPy functions, whose arguments broadcast:

    log_survival(log H, s)             log E exp(−Z·H)
    survival(log H, s)                 the same without the logarithm, as censoring is calibrated with it
    log_cumulative_at(log S, s)        the inverse of log_survival
    log_survivor_mean(log H, s)        log E(Z | alive), the ratio of the marginal hazard to the conditional one
    kendall_tau(s)
    posterior_cdf(z, mean, cv²)        the law's posterior, by its mean and its squared coefficient of variation
    posterior_quantile(p, mean, cv²)

It also has a TITLE, and the kernels `loglik`, `differentiate`, `draw` and `draw_survivors`, which
model/frailty_calls.py describes. They are called by address, so a law that is not used is not compiled.
"""

import importlib
from types import ModuleType

from dcoxsim.compiler.jit import address_of
from dcoxsim.model.names import LAW_NAMES
from dcoxsim.model.sample import LawKernels

LAWS: dict[str, ModuleType] = {name: importlib.import_module(f"{__name__}.{name}") for name in LAW_NAMES}


def kernels_of(law: str) -> LawKernels:
    """Compile or load what a fit under this law needs."""
    return LawKernels(loglik=address_of(LAWS[law].loglik), differentiate=address_of(LAWS[law].differentiate))
