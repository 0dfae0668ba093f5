"""The covariate values that a prediction is for."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dcoxsim.compiler.arrays import Flags, Matrix
from dcoxsim.data.formulas.factors import Variable
from dcoxsim.data.reading.column import relabelled
from dcoxsim.data.reading.options import ReadOptions
from dcoxsim.data.reading.sources import read_table
from dcoxsim.data.reading.table import DataTable
from dcoxsim.errors import InputError, chosen, counted
from dcoxsim.files import PathLike
from dcoxsim.fitting.result.model import FittedModel
from dcoxsim.progress import log

Subjects: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | pd.DataFrame | PathLike | DataTable | None


def subjects_of(model: FittedModel, at: Subjects) -> tuple[pd.DataFrame, Matrix, Flags]:
    """Each subject's variables, its row of the model matrix, and whether it is complete. If not, that row is 0."""
    if at is None or isinstance(at, Mapping):
        at = [at or {}]
    is_typed_in = isinstance(at, Sequence) and not isinstance(at, str)
    if isinstance(at, Sequence) and not isinstance(at, str):
        patterns = pd.DataFrame([row for settings in at for row in _combinations(model, settings)], dtype=object)
        table = DataTable.of_frame(patterns.assign(**{"": 0}), ReadOptions(decimal="."), "The list of profiles")
    else:
        table = at if isinstance(at, DataTable) else read_table(at)
        while table.warnings:
            log.warning("%s", table.warnings.pop(0))
    variables = {name: _variable(model, table, name, as_fitted=not is_typed_in) for name in model.typical}
    complete = _complete_rows(table, variables, may_skip=not is_typed_in)
    rows = np.flatnonzero(complete)
    design = model.terms.design(
        {name: each[rows] for name, each in variables.items()}, lambda row: table.place(rows[row])
    )
    matrix = np.zeros((table.rows, len(model.offsets)))
    matrix[rows] = model.matrix(design, len(rows))
    shown = pd.DataFrame({name: np.asarray(values) for name, values in variables.items()}, range(table.rows))
    return shown, matrix, complete


def _variable(model: FittedModel, table: DataTable, name: str, *, as_fitted: bool) -> Variable:
    """`as_fitted` reads a value as missing wherever the fit did."""
    column, typical, spellings = table[name], model.typical[name], model.terms.spellings(name)
    if as_fitted:
        column = replace(
            column,
            missing=(*column.missing, *spellings.missing, *spellings.unused_levels),
            not_missing=(*column.not_missing, *spellings.not_missing),
        )
    if not isinstance(typical, str):
        return column.numbers(f"Give one such as {typical:g}.")
    labels = column.labels
    return relabelled(labels.codes, [str(spellings.resolve(label)) for label in labels.categories])


def _complete_rows(table: DataTable, variables: Mapping[str, Variable], *, may_skip: bool) -> Flags:
    complete, first_gap = np.ones(table.rows, dtype=bool), ""
    for name, values in variables.items():
        missing = np.asarray(pd.isna(values))
        complete &= ~missing
        if missing.any() and not first_gap:
            first_gap = f"{table.place(missing.argmax())}: {name} is missing, or is a level that was not fitted."
    if first_gap and not (may_skip and complete.any()):
        raise InputError(f"{first_gap} Fill it in.")
    if first_gap:
        log.warning("%s The result is left empty for %s.", first_gap, counted(int(np.sum(~complete)), "such row"))
    return complete


def _combinations(model: FittedModel, settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A list of values is an axis. A variable that is not set takes its typical value."""
    axes: dict[str, Any] = {name: [value] for name, value in model.typical.items()}
    for given, value in settings.items():
        name = chosen("covariate", given, model.typical)
        axes[name] = list(map(model.terms.spellings(name).resolve, value if np.ndim(value) else [value]))
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
