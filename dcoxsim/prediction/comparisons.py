"""Two covariate patterns against each other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dcoxsim.errors import InputError
from dcoxsim.fitting.result.fit import Fit
from dcoxsim.fitting.result.record import model_of
from dcoxsim.output.numbers import label
from dcoxsim.prediction.predict import Points, band, check_frailty, checked_times, description
from dcoxsim.prediction.subjects import subjects_of
from dcoxsim.prediction.targets import Target


def hazard_ratio(
    fit: Fit,
    at: Mapping[str, Any],
    versus: Mapping[str, Any],
    *,
    times: Points = None,
    frailty: float | None = None,
    level: float | None = None,
) -> pd.DataFrame:
    """The ratio of two hazards at each time, with `estimate`, `lower` and `upper`.

    Args:
        fit: What `fit` or `load_fit` returned.
        at: Maps covariates to their values in the numerator.
        versus: Those of the denominator. A covariate that only one of the two sets is shared.
        times: By default, round steps up to the last time in the data.
        frailty: Any value gives the ratio within a cluster. By default, the ratio is marginal.
        level: The level of the intervals. By default it is that of the fit.
    """
    model = model_of(fit)
    check_frailty(frailty)
    points = checked_times(model, times, from_zero=False)
    subjects, matrix, _ = subjects_of(model, [{**versus, **at}, {**at, **versus}])
    if len(subjects) != 2:
        raise InputError("A hazard ratio compares two profiles. Give each covariate one value.")
    if np.array_equal(*matrix):
        raise InputError("The two profiles are the same. Set a covariate in both, as in --at sex=2 --versus sex=1.")

    patterns = [np.tile(row, (len(points), 1)) for row in matrix]
    estimate, lower, upper = band(fit, Target("hazard", "ratio", frailty), patterns, points, level)
    table = pd.DataFrame({"time": points, "estimate": estimate, "lower": lower, "upper": upper})
    settings = [" against ".join(dict.fromkeys(map(label, subjects[name]))) for name in subjects]
    table.attrs = description(fit, "Hazard ratio", frailty, level)
    table.attrs["profiles"] = ", ".join(f"{name} {values}" for name, values in zip(subjects, settings, strict=True))
    return table
