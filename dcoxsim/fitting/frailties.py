"""Each cluster's frailty, given its data and the estimates."""

import numpy as np
import pandas as pd
from scipy import special

from dcoxsim.compiler.records import Reals
from dcoxsim.data.dataset import Dataset
from dcoxsim.fitting.fitted import FittedModel


def cumulative_hazards(model: FittedModel, predictors: tuple[float, Reals, Reals], time: Reals) -> Reals:
    with np.errstate(all="ignore"):
        return np.exp(model.formulas.log_cumulative_hazard(np.log(time), *predictors))  # type: ignore[no-any-return]


def frailty_table(model: FittedModel, data: Dataset, level: float) -> pd.DataFrame:
    """The posterior is gamma, with shape 1/s + D and rate 1/s + S."""
    outcome, s = data.outcome, model.variance(model.theta)
    assert outcome.cluster is not None
    predictors = model.predictors(model.matrix(data.design, len(outcome.time)), model.theta)
    exposure = cumulative_hazards(model, predictors, outcome.time)
    if not outcome.truncated:
        exposure -= cumulative_hazards(model, predictors, outcome.begin)
    codes = outcome.cluster.codes
    events, expected = np.bincount(codes, outcome.event), np.bincount(codes, exposure)
    mean = (1 + s * events) / (1 + s * expected)
    lower, upper = (
        special.gammaincinv(1 / s + events, tail) / (1 / s + expected) if s else mean
        for tail in ((1 - level) / 2, (1 + level) / 2)
    )
    counts = {"cluster": outcome.cluster.categories, "n": np.bincount(codes), "events": events.astype(np.int64)}
    spread = np.sqrt(mean * s / (1 + s * expected))
    return pd.DataFrame(counts | {"expected": expected, "frailty": mean, "sd": spread, "lower": lower, "upper": upper})
