"""A fitted model, as users hold it."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from dcoxsim.data.dataset import Dataset
from dcoxsim.errors import InputError
from dcoxsim.files import PathLike, write_whole
from dcoxsim.fitting.result.model import FittedModel
from dcoxsim.fitting.estimation.frailties import frailty_table
from dcoxsim.fitting.estimation.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Made by `fit` or `load_fit`. In the tables, NaN does not apply and an unbounded limit is infinite."""

    baseline: str
    method: str
    level: float
    n: int
    events: int
    clusters: int | None
    left_out: int
    status: str  # ok, or boundary where sigma2 is estimated as 0
    loglik: float
    concordance: float
    concordance_se: float
    parameters: pd.DataFrame
    tests: pd.DataFrame
    roles: dict[str, str]
    notes: list[str]
    warnings: list[str]
    _model: FittedModel = field(repr=False)
    _data: Dataset | None = field(repr=False)
    truncation: str | None = None  # cluster or subject, where there is delayed entry
    _by_subject: dict[str, float] = field(default_factory=dict)  # the estimates under that truncation, if they differ
    _problem: Problem | None = None

    @property
    def aic(self) -> float:
        return 2 * len(self.parameters) - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.n) * len(self.parameters) - 2 * self.loglik

    @property
    def kendall_tau(self) -> float:
        variance = self._model.variance(self._model.theta)
        return variance / (variance + 2) if self._model.has_frailty else math.nan

    def frailties(self) -> pd.DataFrame:
        """Each cluster's posterior frailty. Its interval allows for the error in the estimates."""
        if self.clusters is None:
            raise InputError("This model has no frailty. Name a cluster to get one.")
        return frailty_table(problem_of(self), self.level)

    def save(self, path: PathLike) -> None:
        """Write the JSON that `load_fit` and `dcoxsim predict` read. It holds no row of the data."""
        from dcoxsim.fitting.result.saved import fit_as_json

        write_whole(path, fit_as_json(self))

    def plot_survival(self, by: str | None = None) -> "Figure":
        """The fit over Kaplan–Meier curves, in groups of the covariate `by`."""
        from dcoxsim.fitting.result.figures import survival_figure

        return survival_figure(self, by)

    def plot_profiles(self) -> "Figure":
        """Each parameter's profile likelihood."""
        from dcoxsim.fitting.result.figures import profile_figure

        return profile_figure(self)

    def __repr__(self) -> str:
        from dcoxsim.fitting.result.readable import describe
        from dcoxsim.output.tables import render

        return render([*describe([self]), *(f"Warning: {warning}" for warning in self.warnings)]).rstrip()


def model_of(fit: Fit) -> FittedModel:
    return fit._model


def data_of(fit: Fit) -> Dataset:
    if fit._data is None:
        raise InputError("This needs the data, which a saved fit does not hold. Fit the data again.")
    return fit._data


def problem_of(fit: Fit) -> Problem:
    data_of(fit)
    assert fit._problem is not None
    return fit._problem
