"""Laying one measure out in rows, columns and separate tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dcoxsim.errors import InputError, require_choice
from dcoxsim.output.numbers import label
from dcoxsim.reporting.measures.definitions import MEASURES
from dcoxsim.reporting.measures.grouping import (
    PAPER_BIAS,
    as_names,
    averaged,
    axes_of,
    check_labels,
    power_apart,
    with_paper_bias,
)

STATS = ("mean", "min", "max", "range", "worst")
Names = str | Sequence[str]


@dataclass(frozen=True)
class Layout:
    """The columns of a summary that go down the side, along the top, and into separate tables."""

    by: list[str]
    across: list[str]
    split: list[str]

    def top(self, stat: str) -> list[str]:
        """The columns that head a table. A range has a column for each end."""
        return [*self.across, "stat"] if stat == "range" else self.across


def layout_for(summary: pd.DataFrame, by: Names | None, across: Names, split: Names) -> Layout:
    """Fits and parameters are never pooled: unless they are placed, they go to the rows and the columns."""
    columns, tables = as_names(across), as_names(split)
    rows = [name for name in axes_of(summary) if name not in columns + tables] if by is None else as_names(by)
    placed = rows + columns + tables
    check_labels(summary, placed)
    for name in placed:
        if placed.count(name) > 1:
            raise InputError(f"{name} is in more than one of by, across and split. Keep it in one.")
    if "fit" not in placed and (summary["fit"].nunique() > 1 or not rows):
        rows.append("fit")
    return Layout(rows, ([] if "parameter" in placed else ["parameter"]) + columns, tables)


def nominal(summary: pd.DataFrame, measure: str) -> float:
    """What a perfect method would show."""
    level = float(summary.attrs.get("level", 0.95))
    if measure == "type_1_error":
        return 1 - level
    if measure.startswith("profile_miss"):
        return (1 - level) / 2
    return level if measure.endswith("coverage") else 0.0


def cells(summary: pd.DataFrame, layout: Layout, measure: str, stat: str) -> pd.DataFrame:
    """A row for each cell (two for a range): its labels, `stat`, `value`, `mcse`, `scenarios` and `failed`."""
    require_choice("measure", measure, (*MEASURES, PAPER_BIAS))
    require_choice("stat", stat, STATS)
    summary = with_paper_bias(summary)
    keys, error = list(dict.fromkeys([*layout.split, *layout.by, *layout.across, "fit"])), f"{measure}_mcse"
    summary = power_apart(summary, keys)
    table = averaged(summary, keys, [measure])
    counted = summary.groupby(keys, dropna=False)[measure].count().clip(lower=1).rename("scenarios").reset_index()
    table = table.drop(columns="scenarios").merge(counted, on=keys)
    if stat != "mean":
        values = summary[measure]
        ranks = {"min": values, "max": -values, "worst": -(values - nominal(summary, measure)).abs()}
        ranks["worst"] = values if measure.endswith("power") else ranks["worst"]
        picks = [
            summary.loc[ranks[end].sort_values(kind="stable").index].drop_duplicates(keys).assign(stat=end)
            for end in (("min", "max") if stat == "range" else (stat,))
        ]
        table = table.drop(columns=[measure, error]).merge(pd.concat(picks)[[*keys, "stat", measure, error]], on=keys)
    table = table.assign(stat=table.get("stat", stat), value=table[measure], mcse=table[error])
    defined = table.groupby("parameter")["value"].transform("count") > 0
    return table[defined] if defined.any() else table


def ordered_labels(table: pd.DataFrame, names: list[str]) -> list[tuple[str, ...]]:
    """The combinations that occur, with each column's values in the order in which they first do."""
    if not names:
        return [()]
    rows = dict.fromkeys(labels_of(table, names))
    ranks = [
        {value: rank for rank, value in enumerate(_in_order(name, values))}
        for name, values in zip(names, zip(*rows, strict=True), strict=False)
    ]
    return sorted(rows, key=lambda row: [rank[value] for rank, value in zip(ranks, row, strict=True)])


def _in_order(name: str, values: Sequence[str]) -> list[str]:
    distinct = list(dict.fromkeys(values))
    kinds = ["a", "b", "scale", "shape", "sigma2", "test"]
    return sorted(distinct, key=lambda value: kinds.index(value.split(".")[0])) if name == "parameter" else distinct


def labels_of(table: pd.DataFrame, names: list[str]) -> list[tuple[str, ...]]:
    """Each row's values in these columns, as text."""
    return list(zip(*(map(label, table[name]) for name in names), strict=True)) if names else [()] * len(table)


def pivot(
    summary: pd.DataFrame, measure: str = "bias", *, by: Names | None = None, across: Names = (), stat: str = "mean"
) -> pd.DataFrame:
    """One measure of a summary as a wide table.

    Args:
        summary: What `summarize` returned, without `by`.
        measure: The name of one of its measures.
        by: The columns down the side. By default, all that vary.
        across: The columns along the top.
        stat: How scenarios that share a cell are combined: "mean", "min", "max", "range" or "worst".
    """
    if "scenario" not in summary:
        raise InputError("pivot takes a summary with a row for each scenario. Call summarize without by.")
    return wide(summary, layout_for(summary, by, across, ()), measure, stat)


def wide(summary: pd.DataFrame, layout: Layout, measure: str, stat: str) -> pd.DataFrame:
    """One measure as a DataFrame, with a column of Monte Carlo errors beside each column of values."""
    table, side = cells(summary, layout, measure, stat), layout.split + layout.by
    top = layout.top(stat)
    row_labels = labels_of(table, side)
    found = dict(
        zip(zip(row_labels, labels_of(table, top), strict=True), table[["value", "mcse"]].to_numpy(), strict=True)
    )
    settings = dict(zip(row_labels, table[side].to_dict("records"), strict=True))
    columns = ordered_labels(table, top)
    records: list[dict[Any, Any]] = []
    for row in ordered_labels(table, side):
        records.append(dict(settings[row]))
        for column in columns:
            bare = ("parameter", "fit", "stat")
            name = " ".join(
                [measure, *(value if key in bare else f"{key}={value}" for key, value in zip(top, column, strict=True))]
            )
            records[-1][name], records[-1][f"{name} mcse"] = found.get((row, column), (float("nan"),) * 2)
    return pd.DataFrame(records)
