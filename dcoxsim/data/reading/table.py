"""A user's table. A column is interpreted only when it is used, so a fault in an unused one does no harm."""

import unicodedata
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dcoxsim.compiler.records import Flags, Reals
from dcoxsim.data.reading import cells
from dcoxsim.errors import InputError, choices
from dcoxsim.output.escaping import printable

_SAMPLED_ROWS = 3000
_MANY_NUMBERS = 10
_CORRECT = "Correct it, or leave it empty if it is missing."
_TOTALS = ("total", "totals", "grand total", "sum")


def number_label(value: float) -> str:
    return f"{value + 0:.0f}" if value.is_integer() and abs(value) < 1e15 else repr(value)


class Column:
    """`values` is Arrow text, or a pandas Series of any other type."""

    def __init__(self, name: str, values: Any, table: "DataTable") -> None:
        self.name, self._values, self._table = name, values, table
        self._typed = isinstance(values, pd.Series)
        self.is_date = self._typed and values.dtype.kind in "mM"
        self._is_factor = self._typed and isinstance(values.dtype, pd.CategoricalDtype)

    @cached_property
    def _text(self) -> Any:
        return cells.tidied(_as_text(self._values) if self._typed else self._values)

    @cached_property
    def _parsed(self) -> tuple[Reals, Flags]:
        """The numbers, and which cells are words instead."""
        if self._typed and self._values.dtype.kind in "biuf":
            numbers = self._values.to_numpy(dtype=float, na_value=np.nan)
        else:
            numbers = cells.plain_numbers(self._values) if not self._typed and self._table.decimal == "." else None
        if numbers is not None:
            return numbers, np.zeros(len(numbers), dtype=bool)
        if self._table.decimal is None and pc.any(pc.match_substring_regex(self._text, r"^\S?\d+[.,]\d+$")).as_py():
            raise InputError(
                f"{self._table.source}: in {self.name}, the mark in a number like 1,234 or 1.234 could be for decimals "
                "or for thousands. Say which is the decimal mark: --decimal . or --decimal ,"
            )
        numbers = cells.numbers_in(self._text, self._table.decimal or ".")
        present = ~cells.is_one_of(self._text, cells.MISSING_NUMBER)
        true, false = (cells.is_one_of(self._text, [word]) for word in ("true", "false"))
        if np.array_equal(true | false, present):
            numbers = np.where(present, true, np.nan)
        return numbers, present & np.isnan(numbers)

    @cached_property
    def is_numeric(self) -> bool:
        """Also where some cells are words, for those are then more likely mistakes than levels."""
        if self._is_factor or self.is_date:
            return False
        numbers, words = self._parsed
        if not words.any():
            return True
        known = numbers[~np.isnan(numbers)]
        return len(known) >= words.sum() or len(np.unique(known)) > _MANY_NUMBERS

    def texts(self) -> list[str]:
        return list(self._text.to_pylist())

    def numbers(self, remedy: str = _CORRECT) -> Reals:
        """NaN where a value is missing."""
        if self.is_date:
            raise InputError(f"{self.name} holds dates or durations. Make it a number, such as days since the start.")
        numbers, words = self._parsed
        for row in np.flatnonzero(words | np.isinf(numbers))[:1]:
            given = self._text[row].as_py()
            problem = "is not a number" if words[row] else "is not finite"
            raise InputError(f"{self._table.place(row)}: {self.name} is {given[:60]!r}, which {problem}. {remedy}")
        return numbers

    def covariate_numbers(self) -> Reals:
        return self.numbers(f"{_CORRECT} If the column is a factor, write C({self.name}) in the formula.")

    @cached_property
    def labels(self) -> pd.Categorical:
        """Sorted, unless the file or the DataFrame gives the levels an order."""
        if self._is_factor:
            factor = self._values.array
            return _relabelled(factor.codes, [_label(level) for level in factor.categories])
        if self._typed and self._values.dtype.kind in "iuf":
            codes, levels = pd.factorize(self._values, sort=True)
            return _relabelled(codes, [_label(level) for level in levels])
        words = pc.unique(self._text)
        codes = pc.index_in(self._text, words).to_numpy()
        names = np.array(words.to_pylist(), dtype=object)
        numbers = cells.numbers_in(words, self._table.decimal or ".")
        missing = cells.is_one_of(words, cells.MISSING_NUMBER)
        if np.isfinite(numbers[~missing]).all():
            order = np.argsort(numbers)
            if len(np.unique(numbers[~missing])) == np.sum(~missing) and (np.abs(numbers[~missing]) < 1e15).all():
                names = np.array([number_label(number) for number in numbers.tolist()], dtype=object)
        else:
            missing = cells.is_one_of(words, cells.MISSING + ["-"] * ("+" not in names))
            order = np.argsort(names)
        return _relabelled(np.argsort(order)[codes], np.where(missing, "", names)[order].tolist())


def _label(level: Any) -> str:
    return number_label(float(level)) if isinstance(level, float | np.floating) else str(level).strip()


def _relabelled(codes: Any, names: list[str]) -> pd.Categorical:
    """Equal names become one level, and the empty name is a missing value."""
    new_codes, levels = pd.factorize(np.array([*(name or None for name in names), None], dtype=object))
    return pd.Categorical.from_codes(new_codes[codes], pd.Index(levels, dtype=object))


def _as_text(values: "pd.Series[Any]") -> Any:
    return pa.array(values.astype(str).to_numpy(dtype=object), pa.large_string(), mask=values.isna().to_numpy())


class DataTable:
    def __init__(
        self,
        source: str,
        names: Sequence[object],
        columns: Sequence[Any],
        locate: Callable[[int], str],
        decimal: str | None = None,
        separator: str = "",
    ) -> None:
        self.source, self._locate = source, locate
        self.names = [" ".join(printable(unicodedata.normalize("NFC", str(name))).split()) for name in names]
        self.rows = len(columns[0]) if len(columns) else 0
        if not self.rows:
            raise InputError(f"{source} has no rows of data.")
        self.columns = [Column(name, values, self) for name, values in zip(self.names, columns, strict=True)]
        texts = (column[:_SAMPLED_ROWS] for column in columns if not isinstance(column, pd.Series))
        sample = (cell for text in texts for cell in pc.unique(cells.tidied(text)).to_pylist())
        self.decimal = decimal or cells.decimal_mark(sample, separator)
        last = "" if isinstance(columns[0], pd.Series) else columns[0][-1].as_py() or ""
        if last.lower().strip(" :") in _TOTALS and pc.index(columns[0], last).as_py() == self.rows - 1:
            raise InputError(f"{self.place(self.rows - 1)}: the last row, {last}, is no subject. Remove it.")

    @classmethod
    def of_frame(
        cls, frame: pd.DataFrame, source: str = "the data", decimal: str | None = None, by_index: bool = True
    ) -> "DataTable":
        columns = []
        for _, values in frame.items():
            is_text = values.dtype.kind in "OSU" and not isinstance(values.dtype, pd.CategoricalDtype)
            columns.append(_as_text(values) if is_text else values)
        index = frame.index
        return cls(
            source, list(frame), columns, lambda row: f"index {index[row]}" if by_index else f"row {row + 1}", decimal
        )

    def place(self, row: Any) -> str:
        return f"{self.source}, {self._locate(int(row))}"

    def matches(self, name: str) -> list[Column]:
        """Letter case counts only where it tells columns apart."""
        wanted = " ".join(unicodedata.normalize("NFC", name).split())
        exact = [column for column in self.columns if column.name == wanted]
        return exact or [column for column in self.columns if column.name.casefold() == wanted.casefold()]

    def __getitem__(self, name: str) -> Column:
        found = self.matches(name)
        if len(found) > 1:
            raise InputError(f"{self.source} has {len(found)} columns called {name}. Rename all but one.")
        if not found:
            raise InputError(f"{self.source} has no column {name}. {choices(name, filter(None, self.names))}")
        return found[0]
