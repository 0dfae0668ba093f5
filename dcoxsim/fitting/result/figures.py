"""Figures of a fit and of its predictions."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, NullFormatter

from dcoxsim.data.dataset import Dataset
from dcoxsim.data.formulas.factors import as_labels
from dcoxsim.errors import InputError, require_choice
from dcoxsim.fitting.result.observed import expected_survival, kaplan_meier
from dcoxsim.fitting.estimation.parameters import Profiler
from dcoxsim.fitting.result.fit import Fit, data_of, model_of, problem_of
from dcoxsim.fitting.estimation.truncation import truncation_matters
from dcoxsim.output.drawing import COLOURS, line_style, panels, plain
from dcoxsim.output.numbers import label

MOST_CURVES = 14
_MOST_GROUPS = 7
_PROFILE_POINTS = 20


def plot_curves(prediction: pd.DataFrame) -> Figure:
    """Draw what `predict` or `hazard_ratio` returned, with its bands."""
    x = next((name for name in ("time", "probability") if name in prediction), None)
    if x is None or "title" not in prediction.attrs:
        raise InputError("Only a table from predict or hazard_ratio can be drawn.")
    curves = [part for _, part in prediction.groupby("profile")] if "profile" in prediction else [prediction]
    if len(curves) > MOST_CURVES:
        raise InputError(f"A figure can show {MOST_CURVES} profiles, and there are {len(curves):,}. Give fewer.")
    covariates = list(prediction.columns[1 : list(prediction).index(x)])
    varying = [name for name in covariates if prediction[name].nunique() > 1]
    figure, (axes,) = panels(1, 1, 7, 4.5)
    for index, unordered in enumerate(curves):
        curve, style = unordered.sort_values(x), line_style(index, markers=len(unordered) < 15)
        axes.plot(curve[x], curve["estimate"], label=plain(_settings(curve, varying), 60), **style)
        axes.fill_between(curve[x], curve["lower"], curve["upper"], color=style["color"], alpha=0.15, linewidth=0)
    title, _, _ = prediction.attrs["title"].replace(" at ", ", ").partition(",")
    fixed = prediction.attrs.get("profiles") or _settings(prediction, [n for n in covariates if n not in varying])
    heading = f"{prediction.attrs['title']}, with {100 * prediction.attrs['level']:g}% pointwise bands"
    axes.set_title("\n".join([heading, *textwrap.wrap(plain(fixed), 85)]), fontsize=10)
    axes.set(xlabel=x.title(), ylabel=title)
    if "profile" in prediction:
        axes.set_ylim(0, min(axes.get_ylim()[1], 4 * prediction["estimate"].clip(upper=1e300).max()) or 1)
    else:
        axes.axhline(1, color="grey", linewidth=0.8)
        _log_axis(axes, "y")
    if varying:
        axes.legend(frameon=False, fontsize=9)
    return figure


def _settings(table: pd.DataFrame, names: list[str]) -> str:
    return ", ".join(f"{name} {label(table[name].iloc[0])}" for name in names)


def _log_axis(axes: Axes, which: str) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(_PlainMinor() if high < 60 * low else NullFormatter())
    axes.tick_params(which="minor", labelsize=8)


class _PlainMinor(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        assert self.axis is not None
        low, high = self.axis.get_view_interval()
        return f"{x:g}" if high < 4 * low or f"{x:e}"[0] in "25" else ""


def survival_figure(fit: Fit, by: str | None) -> Figure:
    data, model = data_of(fit), model_of(fit)
    figure, (axes,) = panels(1, 1, 7, 4.5)
    name, groups = _groups(data, by)
    for index, level in enumerate(groups.categories):
        rows, colour = np.flatnonzero(groups.codes == index), COLOURS[index]
        times = np.linspace(0, data.outcome.time[rows].max(), 200)
        axes.step(*kaplan_meier(data.outcome, rows), where="post", color=colour, linewidth=0.8, alpha=0.8)
        style: dict[str, Any] = line_style(index, markers=False) | {"linewidth": 2}
        axes.plot(times, expected_survival(model, data, rows, times), label=plain(f"{name} {level}", 60), **style)
        if truncation_matters(data):
            selected = expected_survival(model, data, rows, times, of_selected_clusters=True)
            axes.plot(times, selected, color=colour, linewidth=1, linestyle=":")
    axes.set(xlabel=plain(data.roles["time"]), ylabel="Survival", ylim=(max(axes.get_ylim()[0], 0), 1.02))
    title = f"{fit.baseline.title()} fit (smooth) over Kaplan–Meier (steps)"
    if truncation_matters(data):
        title += "\nDotted: the fit for clusters whose members all lived to enter"
    axes.set_title(title, fontsize=10)
    if name:
        axes.legend(frameon=False, fontsize=9)
    return figure


def _groups(data: Dataset, by: str | None) -> tuple[str, "pd.Categorical[Any]"]:
    """By default, the first covariate with few values. One with many is cut into thirds."""
    few = [name for name, values in data.variables.items() if len(pd.unique(values)) <= _MOST_GROUPS]
    if by is None and not data.variables:
        return "", pd.Categorical([""] * len(data.outcome.time))
    name = (
        (few or list(data.variables))[0]
        if by is None
        else {n.casefold(): n for n in data.variables}.get(by.casefold(), by)
    )
    require_choice("covariate", name, data.variables)
    values = data.variables[name]
    if name in few:
        return name, as_labels(values)
    if not isinstance(values, pd.Categorical):
        thirds = np.unique(np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values), return_inverse=True)[1]
        spans = [values[thirds == third] for third in range(thirds.max() + 1)]
        digits = 3 + max(int(np.log10(np.abs(values).max() / np.ptp(values))), 0)
        names = np.array([f"{span.min():.{digits}g} to {span.max():.{digits}g}" for span in spans])
        return name, pd.Categorical(names[thirds], list(dict.fromkeys(names)))
    rare = values.categories[np.argsort(-np.bincount(values.codes), kind="stable")[_MOST_GROUPS - 1 :]]
    return name, pd.Categorical(np.where(values.isin(rare), "(the others)", np.asarray(values)))


def profile_figure(fit: Fit) -> Figure:
    profiler = Profiler(problem_of(fit))
    figure, grid = panels(len(fit.parameters), 3, 3.2, 2.5)
    for index, (name, axes) in enumerate(zip(fit.parameters.index, grid, strict=True)):
        centre, error = profiler.theta[index], np.sqrt(profiler.covariance[index, index])
        limits = profiler.limits(index)
        is_natural = (
            name in ("a", "b") and abs(centre) + 5 * error < 50 and not any(50 < abs(x) < np.inf for x in limits)
        )
        natural = np.exp if is_natural else np.asarray
        allowed = profiler.allowed_drop(index)
        for limit, side in zip(limits, (-1, 1), strict=True):
            end = centre + (1.25 * (limit - centre) if np.isfinite(limit) else 5 * side * error)
            end = max(end, 0.0) if name == "sigma2" else end
            values = np.linspace(centre, end, _PROFILE_POINTS)
            axes.plot(natural(values), -profiler.drops(index, values), color=COLOURS[0])
            axes.plot(natural(values), -(((values - centre) / error) ** 2) / 2, color=COLOURS[1], linestyle=":")
        axes.axhline(-allowed, color="grey", linewidth=0.8)
        axes.set(
            xlabel=plain("log_" * (name in ("a", "b") and not is_natural) + name, 45),
            ylim=(-1.8 * allowed, 0.1 * allowed),
        )
        if is_natural and axes.dataLim.x1 > 5 * axes.dataLim.x0:
            _log_axis(axes, "x")
        else:
            axes.locator_params(axis="x", nbins=5)
    figure.supylabel("Log-likelihood, from its maximum", fontsize=10)
    figure.suptitle(
        f"Profiles (solid), what the SE implies (dotted), and the {100 * fit.level:g}% cut-off", fontsize=10
    )
    return figure
