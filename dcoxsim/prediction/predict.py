"""Curves with confidence bands, from a fit."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from dcoxsim.compiler.arrays import Matrix, Reals
from dcoxsim.errors import InputError, require_choice
from dcoxsim.fitting.result.fit import Fit
from dcoxsim.fitting.result.model import FittedModel
from dcoxsim.fitting.result.record import model_of
from dcoxsim.prediction.curves import QUANTITIES
from dcoxsim.prediction.subjects import Subjects, subjects_of
from dcoxsim.prediction.targets import Target
from dcoxsim.progress import log

Points: TypeAlias = float | Sequence[float] | Reals | None
MOST_ROWS = 10_000_000
_CHUNK = 2000
_OWN_COLUMNS = ("profile", "time", "probability", "estimate", "lower", "upper")


def predict(
    fit: Fit,
    at: Subjects = None,
    what: str = "survival",
    *,
    times: Points = None,
    probabilities: Points = None,
    frailty: float | None = None,
    level: float | None = None,
) -> pd.DataFrame:
    """A row for each covariate pattern and time, with `estimate`, `lower` and `upper`.

    Args:
        fit: What `fit` or `load_fit` returned.
        at: A DataFrame or a file; or mappings of covariates to values, where those not set take typical values.
        what: "survival", "hazard", "cumulative_hazard", "restricted_mean", "mean" or "quantile".
        times: By default, round steps up to the last time in the data.
        probabilities: For a quantile, which is the time by which each of these shares has had the event.
        frailty: A frailty to condition on. By default, curves are marginal.
        level: The level of the intervals. By default it is that of the fit.
    """
    what = what.replace("-", "_")
    require_choice("quantity", what, QUANTITIES)
    model, quantity = model_of(fit), QUANTITIES[what]
    check_frailty(frailty)
    if (times is not None and quantity.point != "time") or (probabilities is not None and what != "quantile"):
        raise InputError("A quantile is taken at probabilities, a mean at neither, and every other quantity at times.")
    points = np.ones(1)
    if quantity.point == "time":
        points = checked_times(model, times, from_zero=what != "hazard")
    elif quantity.point == "probability":
        points = _probabilities(probabilities)
    subjects, matrix, complete = subjects_of(model, at)
    if len(subjects) * len(points) > MOST_ROWS:
        raise InputError(f"That makes more than the limit of {MOST_ROWS:,} predictions. Give fewer rows or times.")
    profile, point = np.repeat(np.arange(len(subjects)), len(points)), np.tile(points, len(subjects))

    def band_of(rows: slice) -> Matrix:
        # An incomplete row borrows the covariates of a complete one, and is blanked below.
        chosen = matrix[np.where(complete[profile[rows]], profile[rows], complete.argmax())]
        at_points = point[rows]
        return band(fit, Target(what, frailty=frailty), [chosen], at_points, level)

    bands = np.hstack([band_of(slice(first, first + _CHUNK)) for first in range(0, len(point), _CHUNK)])
    estimate, lower, upper = np.where(point == 0, float(what == "survival"), bands)
    _warn_of_infinite(what, estimate)
    table = subjects.iloc[profile].reset_index(drop=True)
    table = table.rename(columns={name: f"{name} (covariate)" for name in _OWN_COLUMNS})
    table.insert(0, "profile", profile + 1)
    if quantity.point:
        table[quantity.point] = point
    table = table.assign(estimate=estimate, lower=lower, upper=upper)
    table.loc[~complete[profile], ["estimate", "lower", "upper"]] = np.nan
    table.attrs = description(fit, quantity.title, frailty, level)
    return table


def normal_quantile(fit: Fit, level: float | None) -> float:
    """The z of an interval at this level, or at the fit's own."""
    if level is not None and not 0 < level < 1:
        raise InputError(f"level is {level:g}, but must be between 0 and 1, as in 0.95.")
    return float(special.ndtri((1 + (level or fit.level)) / 2))


def band(fit: Fit, target: Target, matrices: list[Matrix], points: Reals, level: float | None) -> Matrix:
    """(3, points): the estimates and their pointwise limits."""
    model = model_of(fit)
    found = target.interval(model.spec, matrices, points, model.theta, model.covariance, normal_quantile(fit, level))
    if (np.isnan(found.estimate) | (np.isfinite(found.estimate) & np.isnan(found.lower)))[points > 0].any():
        raise InputError("Some times or covariates lie so far beyond the data that the prediction overflows.")
    return np.array([found.estimate, found.lower, found.upper])


def _warn_of_infinite(what: str, estimates: Reals) -> None:
    causes = {
        "quantile": "Some quantiles do not exist, since fewer than that share ever have the event.",
        "mean": "Some means do not exist, since survival falls too slowly or never to 0. Use restricted_mean.",
    }
    if what in causes and np.isinf(estimates).any():
        log.warning("%s They are given as infinite, with no interval.", causes[what])


def description(fit: Fit, title: str, frailty: float | None, level: float | None) -> dict[Any, Any]:
    """The `attrs` of a table of predictions."""
    if frailty:
        title += f" at frailty {frailty:g}"
    elif model_of(fit).spec.frailty:
        title += ", marginal over the frailty"
    return {"title": title, "level": level or fit.level}


def check_frailty(frailty: float | None) -> None:
    """Refuse a frailty that is not a positive number."""
    if frailty is not None and not 0 < frailty < math.inf:
        raise InputError(f"frailty is {frailty:g}, but must be above 0. An average cluster has 1.")


def checked_times(model: FittedModel, times: Points, *, from_zero: bool) -> Reals:
    """By default, round steps up to the last time in the data."""
    if times is None:
        power = 10.0 ** math.floor(math.log10(model.last_time / 5))
        step = power * max(each for each in (1, 2, 5) if each * power <= model.last_time / 5 * (1 + 1e-9))
        return np.array([float(f"{step * count:.12g}") for count in range(1, int(model.last_time / step + 1e-9) + 1)])
    points = _numbers(times, "times")
    if not (np.isfinite(points) & (points >= 0 if from_zero else points > 0)).all():
        raise InputError(f"Times must be finite and {'at least' if from_zero else 'above'} 0.")
    return points


def _probabilities(given: Points) -> Reals:
    points = _numbers([0.25, 0.5, 0.75] if given is None else given, "probabilities")
    if not ((points > 0) & (points < 1)).all():
        raise InputError("Probabilities must be above 0 and below 1. For the median, write 0.5.")
    return points


def _numbers(given: Points, name: str) -> Reals:
    try:
        points = np.array(given, dtype=float).ravel()
    except (TypeError, ValueError):
        points = np.zeros(0)
    if not len(points):
        raise InputError(f"{name} must be one or more numbers.")
    return points
