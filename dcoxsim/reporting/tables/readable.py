"""A summary as tables that a person can read."""

from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from dcoxsim.errors import counted, listing
from dcoxsim.output.numbers import to_error
from dcoxsim.output.tables import Table
from dcoxsim.reporting.measures.grouping import axes_of, without_power
from dcoxsim.reporting.measures.z_scores import FLAG_BEYOND, z_scores
from dcoxsim.reporting.tables.pivoting import Layout, cells, labels_of, layout_for, nominal, ordered_labels
from dcoxsim.study.design import TEST_PREFIX

TITLES = {
    "bias": "Bias",
    "relative_bias": "Relative bias",
    "median_bias": "Median bias",
    "geometric_bias": "Geometric bias",
    "paper_bias": "Bias (geometric for sigma2)",
    "empirical_se": "Empirical standard error",
    "model_se": "Model standard error",
    "rmse": "Root mean squared error",
    "se_coverage": "Coverage of the SE-based interval, %",
    "profile_coverage": "Coverage of the profile interval, %",
    "power": "Power of {test}, %",
    "lr_power": "Power of the likelihood-ratio test of 0, %",
    "profile_miss_low": "Profile intervals that lie wholly below the truth, %",
    "profile_miss_high": "Profile intervals that lie wholly above the truth, %",
    "type_1_error": "Type I error of {test}, %",
}
DEFAULT_MEASURES = ("bias", "profile_coverage", "se_coverage")
_COMBINED = {"mean": "mean of", "min": "least of", "max": "greatest of", "range": "range over", "worst": "worst of"}
_MOST_ROWS, _MOST_GROUPS = 32, 16


def headline(summary: pd.DataFrame) -> str:
    """The counts of scenarios, fits and failures, in a sentence."""
    fits = summary.drop_duplicates(["scenario", "fit"])
    good, failed, boundary = (int(fits[name].sum()) for name in ("replicates", "failed", "boundary"))
    missing = summary.attrs["missing"]
    return (
        f"{summary.attrs['name']}: {counted(fits['scenario'].nunique(), 'scenario')}, {counted(good + failed, 'fit')}; "
        f"{failed:,} failed and are left out; {boundary:,} have sigma2 = 0 and are kept."
        + (f" INCOMPLETE: {missing:,} more to come." if missing else "")
    )


def overview(summary: pd.DataFrame) -> list[Table | str]:
    """Bias and coverage of each scenario or, where there are too many, of groups of them."""
    axes = by = axes_of(summary)
    if len(summary.drop_duplicates(["scenario", "fit"])) > _MOST_ROWS:
        by = []
        for name in axes:
            if len(summary.drop_duplicates([*by, name, "fit"])) <= _MOST_GROUPS:
                by.append(name)
    layout, pooled = layout_for(summary, by, (), ()), [name for name in axes if name not in by]
    items: list[Table | str] = []
    for measure in default_measures(summary):
        # Biases of opposite sign would cancel in a mean.
        stat = "worst" if pooled and measure == "bias" else "mean"
        items += tables(summary, layout, measure, stat, with_se_tests=False)
    if pooled:
        items.append(f"Rows combine the values of {listing(pooled)}. For more, use --by, --where or --format csv.")
    return items


def default_measures(summary: pd.DataFrame) -> list[str]:
    """Those that are shown unless others are asked for."""
    if summary["parameter"].str.startswith(TEST_PREFIX).any():
        return [*DEFAULT_MEASURES, "power"]
    return list(DEFAULT_MEASURES)


def tables(summary: pd.DataFrame, layout: Layout, measure: str, stat: str, *, with_se_tests: bool) -> list[Table]:
    """Power comes with the type I error, and each kind of test has tables of its own."""
    if measure == "lr_power":
        null_holds, result = summary["type_1_error"].notna(), []
        under_null = summary[null_holds].assign(
            type_1_error=summary[measure], type_1_error_mcse=summary[f"{measure}_mcse"]
        )
        for rows, name in ((under_null, "type_1_error"), (summary[~null_holds], measure)):
            if rows[name].notna().any():
                result += _tables(rows[rows[name].notna()], layout, name, stat, "the likelihood-ratio test of 0")
        return result
    if measure not in ("power", "type_1_error"):
        return _tables(summary, layout, measure, stat)
    summary = without_power(summary, summary["type_1_error"].notna())
    is_test = summary["parameter"].str.startswith(TEST_PREFIX)
    kinds = {"the likelihood-ratio test": summary[is_test]}
    if with_se_tests:
        kinds["the SE-based test of 0"] = summary[~is_test]
    result = []
    for test, rows in kinds.items():
        for name in dict.fromkeys(["type_1_error", measure]):
            if rows[name].notna().any():
                result += _tables(rows[rows[name].notna()], layout, name, stat, test)
    return result


def _tables(summary: pd.DataFrame, layout: Layout, measure: str, stat: str, test: str = "") -> list[Table]:
    table = cells(summary, layout, measure, stat)
    if table["value"].isna().all() and table["parameter"].str.startswith(TEST_PREFIX).all():
        return []
    percent, target = TITLES[measure].endswith("%"), nominal(summary, measure)
    judged = measure.endswith(("bias", "coverage", "type_1_error")) and stat != "range"
    table = table.assign(flagged=_is_off(table, measure, target) if judged else False)
    table["text"] = [
        _cell(row, percent=percent, bare=stat == "range", judged=judged) for row in table.to_dict("records")
    ]
    most = int(table["scenarios"].max())
    title = TITLES[measure].format(test=test) + (f" (nominal {100 * target:g})" if target else "")
    if most > 1:
        title += f": {_COMBINED[stat]} {'' if table['scenarios'].min() == most else 'up to '}{most} scenarios"
    splits = pd.Series(labels_of(table, layout.split), index=table.index)
    result = []
    for split in ordered_labels(table, layout.split):
        part = table[splits.map(split.__eq__)]
        names = ", ".join(f"{name} {value}" for name, value in zip(layout.split, split, strict=True))
        result.append(_arrange(part, layout, f"{title}; {names}" if names else title, _note(part, percent, stat), stat))
    return result


def _is_off(table: pd.DataFrame, measure: str, target: float) -> "pd.Series[bool]":
    replicates = table["replicates"].where(table["stat"] == "mean", table["replicates"] // table["scenarios"])
    return z_scores(table.assign(replicates=replicates), measure, target).abs() > FLAG_BEYOND


def _cell(row: dict[object, float], *, percent: bool, bare: bool, judged: bool) -> str:
    if pd.isna(row["value"]):
        return ""
    value, error = (f"{100 * row['value']:.1f}", "") if percent else to_error(row["value"], row["mcse"])
    if error and not bare:
        value += f" ({error})"
    if judged:
        value += "*" if row["flagged"] else " "
    return value


def _note(table: pd.DataFrame, percent: bool, stat: str) -> str:
    if percent and table["mcse"].max() > 0:
        note = f"Monte Carlo errors are at most {100 * table['mcse'].max():.1f}."
    else:
        note = "" if stat == "range" or percent else "Monte Carlo errors are in brackets."
    return note + (
        f" * differs from nominal by more than {FLAG_BEYOND:g} Monte Carlo standard errors."
        if table["flagged"].any()
        else ""
    )


def _arrange(table: pd.DataFrame, layout: Layout, title: str, note: str, stat: str) -> Table:
    top = layout.top(stat)
    row_labels, columns = labels_of(table, layout.by), ordered_labels(table, top)
    texts = dict(zip(zip(row_labels, labels_of(table, top), strict=True), table["text"], strict=True))
    # Every parameter of a fit repeats its failures, so count each fit once.
    failed: defaultdict[tuple[str, ...], dict[tuple[str, ...], int]] = defaultdict(dict)
    fits = labels_of(table, ["fit", *(name for name in layout.across if name != "parameter")])
    for row, fit, count in zip(row_labels, fits, table["failed"], strict=True):
        failed[row][fit] = max(count, failed[row].get(fit, 0))
    headers = [(name,) for name in layout.by] + [_heading(top, column) for column in columns]
    labels = ordered_labels(table, layout.by)
    rows = [[*row, *(texts.get((row, column), "") for column in columns)] for row in labels]
    if table["failed"].any():
        headers.append(("failed",))
        rows = [[*texts, f"{sum(failed[row].values()):,}"] for texts, row in zip(rows, labels, strict=True)]
    return Table(title, headers, rows, len(layout.by), note)


def _heading(names: Sequence[str], values: Sequence[str]) -> tuple[str, ...]:
    lines: list[str] = []
    for name, value in zip(names, values, strict=True):
        if name == "parameter":
            kind, dot, term = value.rpartition(".") if value.count(".") < 2 else value.partition(".")
            lines += [kind + dot, term]
        else:
            lines.append(value if name in ("fit", "stat", "baseline") else f"{name}={value}")
    return tuple(lines) or ("value",)
