"""A forest plot of the estimates."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from dcoxsim.errors import InputError
from dcoxsim.fitting.result.estimates import Ratio, heading_of, ratios, with_interval
from dcoxsim.fitting.result.record import FitRecord
from dcoxsim.output.drawing import COLOURS, log_axis, panels, plain

_WIDEST = 1e3  # a limit beyond this ratio, or its inverse, is drawn as an arrow


def forest_figure(fit: FitRecord) -> Figure:
    """A panel for the scale terms and one for the shape terms, with the same rows."""
    by_role = ratios(fit)
    if not by_role:
        raise InputError("This model has no covariates, so a forest plot would be empty.")
    names = list(dict.fromkeys(name for own in by_role.values() for name in own))
    width = 4.4 + 0.07 * min(max(map(len, names)), 45) / len(by_role)
    figure, grid = panels(len(by_role), 2, width, 0.9 + 0.28 * len(names))
    for axes, (role, own) in zip(grid, by_role.items(), strict=True):
        _draw(axes, {names.index(name): ratio for name, ratio in own.items()})
        axes.set_yticks(range(len(names)), [plain(name, 45) if axes is grid[0] else "" for name in names], fontsize=9)
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.set_xlabel(f"{heading_of(role, fit)} ({100 * fit.level:g}% CI)", fontsize=9)
    return figure


def _draw(axes: Axes, rows: dict[int, Ratio]) -> None:
    limits = [limit for ratio in rows.values() for limit in (ratio.lower, ratio.upper) if 1 / _WIDEST < limit < _WIDEST]
    logs = np.log(np.clip([1.0, *limits, *(ratio.estimate for ratio in rows.values())], 1e-100, 1e100))
    margin = 0.08 * (np.ptp(logs) or 1.0)
    low, high = np.exp(logs.min() - margin), np.exp(logs.max() + margin)
    axes.axvline(1, color="grey", linewidth=0.8)
    for place, ratio in rows.items():
        axes.plot(np.clip([ratio.lower, ratio.upper], low, high), [place, place], color=COLOURS[0])
        axes.plot(ratio.estimate, place, "s", color=COLOURS[0], markerfacecolor="white" if ratio.is_reference else None)
        for is_cut, edge, arrow in ((ratio.lower < low, low, "<"), (ratio.upper > high, high, ">")):
            if is_cut:
                axes.plot(edge, place, arrow, color=COLOURS[0], clip_on=False)
        axes.text(1.03, place, with_interval(ratio), transform=axes.get_yaxis_transform(), va="center", fontsize=8)
    axes.set_xlim(low, high)
    log_axis(axes, "x")
    if high < 6 * low:
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.xaxis.set_minor_locator(NullLocator())
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
