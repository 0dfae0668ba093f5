"""The covariate values that a prediction is for."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dcoxsim.compiler.records import Matrix
from dcoxsim.data.formulas.factors import Variable
from dcoxsim.data.reading.sources import read_table
from dcoxsim.data.reading.table import DataTable
from dcoxsim.errors import InputError, require_choice
from dcoxsim.files import PathLike
from dcoxsim.fitting.fitted import FittedModel

Subjects: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | pd.DataFrame | PathLike | DataTable | None


def subjects_of(model: FittedModel, at: Subjects) -> tuple[pd.DataFrame, Matrix]:
    """Each subject's variables, and its row of the model matrix."""
    if at is None or isinstance(at, Mapping):
        at = [at or {}]
    if isinstance(at, Sequence) and not isinstance(at, str):
        rows = [row for settings in at for row in _combinations(model, settings)]
        table = DataTable.of_frame(
            pd.DataFrame(rows, dtype=object).assign(**{"": 0}), "The list of profiles", ".", False
        )
    else:
        table = at if isinstance(at, DataTable) else read_table(at)
    variables: dict[str, Variable] = {}
    for name, typical in model.typical.items():
        variables[name] = (
            table[name].labels if isinstance(typical, str) else table[name].numbers(f"Give one such as {typical:g}.")
        )
        for row in np.flatnonzero(pd.isna(variables[name]))[:1]:
            raise InputError(f"{table.place(row)}: {name} is missing. Fill it in, or remove the row.")
    matrix = model.matrix(model.terms.design(variables, table.place), table.rows)
    return pd.DataFrame({name: np.asarray(values) for name, values in variables.items()}, range(table.rows)), matrix


def _combinations(model: FittedModel, settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A list of values is an axis. A variable that is not set takes its typical value."""
    spellings = {name.casefold(): name for name in model.typical}
    axes: dict[str, Any] = {name: [value] for name, value in model.typical.items()}
    for given, value in settings.items():
        name = given if given in axes else spellings.get(given.casefold(), given)
        require_choice("covariate", name, model.typical)
        axes[name] = list(value) if np.ndim(value) else [value]
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
