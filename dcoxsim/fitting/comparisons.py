"""Two profiles against each other, and contrasts of parameters."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dcoxsim.compiler.records import Matrix, Reals
from dcoxsim.data.formulas.expressions import Expression
from dcoxsim.errors import InputError, require_choice
from dcoxsim.fitting.curves import Curves
from dcoxsim.fitting.prediction import Points, band, check_frailty, checked_times, description, normal_quantile
from dcoxsim.fitting.problem import uncentred
from dcoxsim.fitting.result import Fit, model_of
from dcoxsim.fitting.subjects import subjects_of
from dcoxsim.model.significance import ratio_p_value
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
    subjects, matrix = subjects_of(model, [{**versus, **at}, {**at, **versus}])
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


def contrast(fit: Fit, expressions: str | Sequence[str], *, level: float | None = None) -> pd.DataFrame:
    """Estimates, Wald intervals and tests of 0 for expressions such as `scale.dose[T.high] - scale.dose[T.low]`.

    An equation is tested as its left side less its right. Several get a last row, `jointly`, that tests them all.
    """
    model, names = model_of(fit), list(fit.parameters.index)
    texts = [expressions] if isinstance(expressions, str) else list(expressions)
    if not texts:
        raise InputError("Give at least one contrast.")
    parsed = [_parse(text, names) for text in texts]

    def values(theta: Reals) -> Reals:
        moved = uncentred(model.baseline, theta, model.offsets, len(model.scale))[0]
        natural = [np.exp(value) if name in ("a", "b") else value for name, value in zip(names, moved, strict=True)]
        return np.array([_value(each, natural) for each in parsed])

    estimates, slopes = model.linearised(values)
    errors = np.linalg.norm(slopes, axis=0)
    for text, estimate, error in zip(texts, estimates, errors, strict=True):
        if not (np.isfinite(estimate) and 0 < error < np.inf):
            raise InputError(f"{text} has no finite value that depends on the parameters.")
    reach = normal_quantile(fit, level) * errors
    table = pd.DataFrame({"contrast": texts, "estimate": estimates, "se": errors})
    table = table.assign(lower=estimates - reach, upper=estimates + reach)
    table = table.assign(df=1, p_value=2 * special.ndtr(-np.abs(estimates / errors)))
    if len(texts) > 1:
        table = pd.concat([table, _joint_test(estimates / errors, slopes / errors)], ignore_index=True)
    table.attrs = {"title": "Contrasts", "level": level or fit.level}
    return table


def _parse(text: str, names: list[str]) -> Expression:
    """A parameter's name may hold any sign, so each is replaced by its position before the rest is read."""
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    code = re.sub(rf"`?(?<![\w.])({known})(?![\w.\[])`?", lambda match: f"`{names.index(match[1])}`", text)
    for unknown in re.findall(r"(?<![\w.])([^\W\d][\w.:]*+(?:\[[^\]]*\])?+)(?!\s*\()", code):
        require_choice("parameter", unknown, names)
    left, _, right = code.replace("==", "=").partition("=")
    return Expression(f"({left}) - ({right or 0})", text)


def _value(expression: Expression, parameters: list[float]) -> float:
    value = np.asarray(expression.evaluate(lambda position: parameters[int(position)]))
    if value.shape or value.dtype.kind != "f":
        raise InputError(f"{expression.text} is not a number.")
    return float(value)


def _joint_test(scores: Reals, slopes: Matrix) -> pd.DataFrame:
    """Contrasts that follow from the others add no degree of freedom."""
    spreads, axes = np.linalg.eigh(slopes.T @ slopes)
    kept = spreads > 1e-10
    statistic = np.sum((scores @ axes[:, kept]) ** 2 / spreads[kept], keepdims=True)
    return pd.DataFrame({"contrast": "jointly", "df": kept.sum(), "p_value": ratio_p_value(statistic, kept.sum())})
