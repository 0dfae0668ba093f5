"""A user's table: its columns by name, and what they share, such as the decimal mark."""

import copy
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from dcoxsim.compiler.arrays import Integers
from dcoxsim.data.reading import cells
from dcoxsim.data.reading.column import Column, Source
from dcoxsim.data.reading.options import ReadOptions
from dcoxsim.errors import InputError, choices, same_name
from dcoxsim.output.escaping import printable

MOST_COLUMNS = 10_000
_TOTALS = ("total", "totals", "grand total", "sum")


def check_width(columns: int, source: str) -> None:
    """Refuse a table with too many columns."""
    if columns > MOST_COLUMNS:
        raise InputError(f"{source} has {columns:,} columns, and the limit is {MOST_COLUMNS:,}.")


class DataTable:
    """`locate` names a row as the user would find it. `warnings` collects what was doubtful in reading the file."""

    def __init__(
        self,
        source: str,
        names: Sequence[object],
        columns: Sequence[Any],
        locate: Callable[[int], str],
        options: ReadOptions,
        *,
        separator: str = "",
        keeps_text: bool = False,
    ) -> None:
        self._source = Source(source, locate, self._decimal_mark, keeps_text)
        self._options, self._separator = options, separator
        self.source = source
        self.warnings: list[str] = []
        self.names = [" ".join(printable(unicodedata.normalize("NFC", str(name))).split()) for name in names]
        self.rows = len(columns[0]) if len(columns) else 0
        self.positions = np.arange(self.rows)  # of the rows, in the table as it was read
        if not self.rows:
            raise InputError(f"{source} has no rows of data.")
        self.columns = [Column(name, values, self._source) for name, values in zip(self.names, columns, strict=True)]
        missing, not_missing = self._by_column(options.missing), self._by_column(options.not_missing)
        self.columns = [
            replace(column, missing=missing[column.name], not_missing=not_missing[column.name])
            for column in self.columns
        ]
        self._refuse_totals(columns[0])

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, options: ReadOptions, source: str = "the data") -> "DataTable":
        """From a DataFrame that the user made: rows go by its index, and its text is taken as written."""
        index, columns = frame.index, [values for _, values in frame.items()]
        return cls(source, list(frame), columns, lambda row: f"index {index[row]}", options, keeps_text=True)

    @classmethod
    def of_file(
        cls, frame: pd.DataFrame, options: ReadOptions, source: str, labels: Mapping[str, Mapping[str, str]]
    ) -> "DataTable":
        """From a file with typed columns, and the value `labels` of each."""
        columns = [values for _, values in frame.items()]
        table = cls(source, list(frame), columns, lambda row: f"row {row + 1}", options)
        table.columns = [
            replace(column, value_labels=labels.get(str(name), {}))
            for name, column in zip(frame, table.columns, strict=True)
        ]
        return table

    def _by_column(self, spellings: Sequence[str]) -> dict[str, tuple[str, ...]]:
        found: dict[str, tuple[str, ...]] = dict.fromkeys(self.names, ())
        for text in spellings:
            name, equals, value = (part.strip() for part in text.partition("="))
            if equals and (self.matches(name) or re.match(r"[^\W\d]", name)):
                found[self[name].name] += (value,)
            else:
                found = {name: (*values, text.strip()) for name, values in found.items()}
        return found

    def _refuse_totals(self, first: Any) -> None:
        if isinstance(first, pd.Series):
            if not isinstance(first.iloc[-1], str):
                return
            last, position = first.iloc[-1], int(first.eq(first.iloc[-1]).fillna(False).to_numpy(dtype=bool).argmax())
        else:
            last = first[-1].as_py() or ""
            position = pc.index(first, last).as_py()
        if last.lower().strip(" :") in _TOTALS and position == self.rows - 1:
            raise InputError(f"{self.place(position)}: the last row, {last}, is no subject. Remove it.")

    def _decimal_mark(self, column: Column) -> str | None:
        """A column's own cells decide if they can, and else the other columns'. None where that leaves a doubt."""
        if self._options.decimal:
            return self._options.decimal
        proven, doubtful = column.marks
        if proven == "," and "." in self._proven_marks and cells.could_be_choices(column.sample):
            return "."
        if proven:
            return proven
        if len(self._proven_marks) == 1:
            return next(iter(self._proven_marks))
        usual = "," if self._separator == ";" else "."
        if not doubtful:
            return "."
        return usual if doubtful == {usual} and not self._proven_marks else None

    @cached_property
    def _proven_marks(self) -> set[str]:
        marks = {each.marks[0] for each in self.columns if not cells.could_be_choices(each.sample)}
        return {mark for mark in marks if mark}

    def place(self, row: Any) -> str:
        """The file and the line of a row, for a message."""
        return self._source.place(row)

    def take(self, rows: Integers) -> "DataTable":
        """These rows alone, still under their own line numbers."""
        table, locate = copy.copy(self), self._source.locate
        table._source = replace(self._source, locate=lambda row: locate(rows[row]))
        table.columns, table.rows = [column.take(rows, table._source) for column in self.columns], len(rows)
        table.positions = self.positions[rows]
        return table

    def matches(self, name: str) -> list[Column]:
        """The columns of that name. Letter case counts only where it tells columns apart."""
        wanted = " ".join(unicodedata.normalize("NFC", name).split())
        return [self.columns[position] for position in same_name(wanted, self.names)]

    def __getitem__(self, name: str) -> Column:
        found = self.matches(name)
        if len(found) > 1:
            raise InputError(f"{self.source} has {len(found)} columns called {name}. Rename all but one.")
        if not found:
            raise InputError(f"{self.source} has no column {name}. {choices(name, filter(None, self.names))}")
        return found[0]
