"""Fit and simulate the double-Cox survival model with shared gamma frailty.

The names in `__all__` are the public interface. They load on first use, so that `dcoxsim --help` answers at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dcoxsim.errors import InputError, WorkError

if TYPE_CHECKING:
    from dcoxsim.fitting.analysis import fit
    from dcoxsim.fitting.comparisons import hazard_ratio
    from dcoxsim.fitting.contrasts import contrast
    from dcoxsim.fitting.plots import plot_curves
    from dcoxsim.fitting.prediction import predict
    from dcoxsim.fitting.result import Fit
    from dcoxsim.fitting.saved import load_fit
    from dcoxsim.reporting.comparison import compare
    from dcoxsim.reporting.page import report
    from dcoxsim.reporting.pivoting import pivot
    from dcoxsim.reporting.summary import summarize
    from dcoxsim.study.audit import StudyStatus, status
    from dcoxsim.study.from_fit import to_grid
    from dcoxsim.study.preview import Plan, generate, plan
    from dcoxsim.study.runner import RunResult, run

__version__ = "0.1.0"
__all__ = [
    "Fit", "InputError", "Plan", "RunResult", "StudyStatus", "WorkError", "compare", "contrast", "fit", "generate",
    "hazard_ratio", "load_fit", "pivot", "plan", "plot_curves", "predict", "report", "run", "status", "summarize",
    "to_grid",
]  # fmt: skip

_HOMES = {
    "fitting.analysis": ("fit",),
    "fitting.comparisons": ("hazard_ratio",),
    "fitting.contrasts": ("contrast",),
    "fitting.plots": ("plot_curves",),
    "fitting.prediction": ("predict",),
    "fitting.result": ("Fit",),
    "fitting.saved": ("load_fit",),
    "reporting.comparison": ("compare",),
    "reporting.page": ("report",),
    "reporting.pivoting": ("pivot",),
    "reporting.summary": ("summarize",),
    "study.audit": ("StudyStatus", "status"),
    "study.from_fit": ("to_grid",),
    "study.preview": ("Plan", "generate", "plan"),
    "study.runner": ("RunResult", "run"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"dcoxsim.{module}"), name)
        raise AttributeError(f"module 'dcoxsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
