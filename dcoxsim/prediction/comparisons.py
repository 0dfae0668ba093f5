"""Two covariate patterns against each other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dcoxsim.compiler.records import Reals
from dcoxsim.errors import InputError
from dcoxsim.prediction.curves import Curves
from dcoxsim.prediction.predict import Points, band, check_frailty, checked_times, description
from dcoxsim.fitting.result.fit import Fit, model_of
from dcoxsim.prediction.subjects import subjects_of
from dcoxsim.output.numbers import label


def hazard_ratio(
    fit: Fit,
    at: Mapping[str, Any],
    versus: Mapping[str, Any],
    *,
    times: Points = None,
    frailty: float | None = None,
    level: float | None = None,
) -> pd.DataFrame:
    """The hazard of the profile `at` over that of `versus`, at each time, with `estimate`, `lower` and `upper`.

    A covariate that only one of them sets is shared. The ratio is marginal; with any `frailty` it is the ratio
    within a cluster.
    """
    model = model_of(fit)
    check_frailty(frailty)
    points = checked_times(model, times, from_zero=False)
    subjects, matrix, _ = subjects_of(model, [{**versus, **at}, {**at, **versus}])
    if len(subjects) != 2:
        raise InputError("A hazard ratio compares two profiles. Give each covariate one value.")
    if np.array_equal(*matrix):
        raise InputError("The two profiles are the same. Set a covariate in both, as in --at sex=2 --versus sex=1.")

    def log_ratio(theta: Reals) -> Reals:
        first, second = (Curves(model, row[None], theta, frailty).log_hazard(points) for row in matrix)
        return first - second

    with np.errstate(over="ignore"):
        estimate, lower, upper = np.exp(band(fit, log_ratio, level))
    table = pd.DataFrame({"time": points, "estimate": estimate, "lower": lower, "upper": upper})
    settings = [" against ".join(dict.fromkeys(map(label, subjects[name]))) for name in subjects]
    table.attrs = description(fit, "Hazard ratio", frailty, level)
    table.attrs["profiles"] = ", ".join(f"{name} {values}" for name, values in zip(subjects, settings, strict=True))
    return table
