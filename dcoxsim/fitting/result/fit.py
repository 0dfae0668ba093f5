"""A fitted model, as users hold it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from dcoxsim.errors import InputError
from dcoxsim.files import PathLike, write_whole
from dcoxsim.fitting.estimation.frailties import frailty_table
from dcoxsim.fitting.result.readable import describe
from dcoxsim.fitting.result.record import FitRecord, problem_of
from dcoxsim.fitting.result.saving import fit_as_json
from dcoxsim.output.tables import render

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitRecord):
    """Made by `fit` or `load_fit`. In the tables, NaN does not apply and an unbounded limit is infinite.

    Attributes:
        baseline, method, level: As they were given to `fit`.
        n, events, clusters: The numbers of rows, events and clusters used. Without a frailty, `clusters` is None.
        left_out: The number of rows with a missing value or no time at risk.
        status: "ok", or "boundary" where sigma2 is estimated as 0.
        loglik: The log-likelihood at the estimates.
        concordance, concordance_se: Harrell's index and its standard error.
        parameters: A row for each parameter, with its estimate, standard error, intervals and p-values.
        tests: The likelihood-ratio tests of no frailty and of proportional hazards.
        roles: The column that was used for each role, such as "time".
        notes, warnings: How the data were read, and what may be wrong.
        truncation: "cluster" or "subject" where there is delayed entry, and else None.
        bootstrap: For that method, its draws and seed, and the numbers of data sets simulated and failed.
        comparison: Where "all" baselines or laws were asked for, a row for each model, in the order of AIC.
    """

    def frailties(self) -> pd.DataFrame:
        """Each cluster's posterior frailty. Its interval allows for the error in the estimates."""
        if self.clusters is None:
            raise InputError("This model has no frailty. Name a cluster to get one.")
        return frailty_table(problem_of(self), self.level)

    def save(self, path: PathLike) -> None:
        """Write the JSON that `load_fit` and `dcoxsim predict` read to `path`. It holds no row of the data."""
        write_whole(path, fit_as_json(self))

    def plot_survival(self, by: str | None = None) -> "Figure":
        """The fit over Kaplan–Meier curves, in groups of the covariate `by`."""
        from dcoxsim.fitting.result.figures import survival_figure  # Matplotlib is slow to import

        return survival_figure(self, by)

    def plot_profiles(self) -> "Figure":
        """Each parameter's profile likelihood."""
        from dcoxsim.fitting.result.figures import profile_figure

        return profile_figure(self)

    def __repr__(self) -> str:
        return render([*describe([self]), *(f"Warning: {warning}" for warning in self.warnings)]).rstrip()
