"""The baselines, one file each, written in α = log a, η = β'x and ζ = log b + γ'z.

A baseline measures time on its own *clock*, the scale on which event times are extreme-value distributed.
Its file has the constants TITLE, PARAMETERS and A_IS_INTERCEPT (whether a constant in η only rescales a), and these
NumPy functions, whose arguments broadcast:

    log_cumulative_hazard(log t, α, η, ζ), log_hazard(log t, α, η, ζ)
    log_time_at(log H, α, η, ζ)      the inverse of the first
    log_limit(α, η, ζ)               log H at an infinite time
    eta_per_log_a(ζ)                 the change in η that has the same effect as a unit of α
    absorb(α, log b, η)              the α that takes over a constant η

It also has these kernels, or names in KERNELS the baseline whose kernels it shares:

    clock_of(time), time_of(clock)   the clock and its inverse
    clock_at(log H, α, η, ζ)         the clock at which the cumulative hazard reaches H
    log_a_at(log H, clock, ζ)        the α at which it does so when η = 0
    hazards(clock, α, η, ζ, k)       H, log h, and two terms kept for the derivatives
    cumulative_derivatives(*kept)    H_α, H_ζ, H_αα, H_αζ and H_ζζ, each divided by H
    log_hazard_derivatives(*kept)    those of log h by α, ζ, αζ and ζζ (by αα it is 0)

The functions of the same names here take the baseline's code as their first argument.
"""

import importlib
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

from dcoxsim.compiler.jit import inlined
from dcoxsim.model.names import BASELINE_NAMES

BASELINES: dict[str, ModuleType] = {name: importlib.import_module(f"{__name__}.{name}") for name in BASELINE_NAMES}
_WITH_KERNELS = tuple(module for module in BASELINES.values() if not hasattr(module, "KERNELS"))
CODES = {name: _WITH_KERNELS.index(BASELINES[getattr(module, "KERNELS", name)]) for name, module in BASELINES.items()}


def _by_code(name: str, modules: Sequence[ModuleType] = _WITH_KERNELS) -> Callable[..., Any]:
    """One kernel that branches to each baseline's own, so that everything above it compiles once."""
    first = getattr(modules[0], name)
    if len(modules) == 1:
        return inlined(lambda code, *arguments: first(*arguments))
    rest = _by_code(name, modules[1:])
    return inlined(lambda code, *arguments: first(*arguments) if code == 0 else rest(code - 1, *arguments))


def for_each_code(function: Callable[..., Any], code: int = 0) -> Callable[..., Any]:
    """Copy an inlined function, whose first argument is a code, for each baseline. Its loops then hold no branch."""
    if code == len(_WITH_KERNELS) - 1:
        return inlined(lambda _, *arguments: function(code, *arguments))
    rest = for_each_code(function, code + 1)
    return inlined(lambda given, *arguments: function(code, *arguments) if given == code else rest(given, *arguments))


_A_IS_INTERCEPT = tuple(module.A_IS_INTERCEPT for module in _WITH_KERNELS)


@inlined
def a_is_intercept(code: int) -> bool:
    """The baseline's A_IS_INTERCEPT."""
    return bool(_A_IS_INTERCEPT[code])


clock_of = _by_code("clock_of")
time_of = _by_code("time_of")
clock_at = _by_code("clock_at")
log_a_at = _by_code("log_a_at")
hazards = _by_code("hazards")
cumulative_derivatives = _by_code("cumulative_derivatives")
log_hazard_derivatives = _by_code("log_hazard_derivatives")
