"""Text with separators: finding the separator and the header, and keeping the line of each row."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dcoxsim.data.reading.cells import looks_numeric
from dcoxsim.data.reading.options import ReadOptions
from dcoxsim.data.reading.table import DataTable, check_width
from dcoxsim.errors import InputError, counted

Row: TypeAlias = tuple[int, list[str]]  # its first line, from 1, and its cells
HEAD_BYTES = 2_000_000
_SEPARATORS = "\t;|, "  # the first wins a tie: decimal commas and spaces can line up by chance
_HEAD_ROWS = 200
_LONGEST_CELL = 2**31 - 1


def read_delimited(content: bytes, source: str, options: ReadOptions) -> DataTable:
    """`content` is UTF-8 with Unix line ends."""
    with _cells_of_any_length():
        separator, head = _separator_and_head(content)
        position = header_position(head, source)
        if len(head) > position + 1 and separator != " ":
            table = _read_regular(content, source, head[position][1], head[position + 1][0], separator, options)
            if table is not None:
                return table
        try:
            rows = list(_rows(content.decode(), separator, unclosed_in=source))
        except csv.Error:
            raise InputError(f"{source} has a quotation mark that is never closed, or is no table.") from None
    return table_of_rows(rows[position:], source, "line", options, separator)


def check_head(head: bytes, source: str) -> None:
    """Refuse a large file that is too wide, or no text at all, before it is read whole."""
    if b"\0" * 4 in head:
        raise InputError(f"{source} is not a text file. Save it as plain text in UTF-8.")
    with _cells_of_any_length():
        rows = _separator_and_head(head.replace(b"\0", b"").replace(b"\r", b"\n"))[1]
    if rows:
        check_width(len(rows[header_position(rows, source)][1]), source)


@contextlib.contextmanager
def _cells_of_any_length() -> Iterator[None]:
    """The limit of `csv` is global, so the caller's own is put back."""
    before = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _separator_and_head(content: bytes) -> tuple[str, list[Row]]:
    # The head ends with a whole line, however long that is.
    end = content.find(b"\n", HEAD_BYTES)
    start = (content if end < 0 else content[:end]).decode(errors="ignore")
    separator = max(_SEPARATORS, key=lambda each: _regularity(_head(start, each)))
    head = _head(start, separator)
    if _regularity(head) == 0:  # one column
        return "\t", _head(start, "\t")
    return separator, head


def _rows(text: str, separator: str, unclosed_in: str | None = None) -> Iterator[Row]:
    """The rows that hold anything."""
    lines = (line.strip() + "\n" if separator == " " else line for line in io.StringIO(text))
    ending = "\x1e"  # is swallowed by a cell whose quotation mark is never closed
    reader = csv.reader(itertools.chain(lines, ["\n", ending]), delimiter=separator, skipinitialspace=True)
    line = 1
    for row in reader:
        if row and row[-1].endswith(ending):
            if unclosed_in and row != [ending]:
                raise InputError(f"{unclosed_in}, line {line}: a quotation mark is never closed.")
        elif any(cell.strip() for cell in row):
            yield line, row
        line = reader.line_num + 1


def _head(text: str, separator: str) -> list[Row]:
    try:
        return list(itertools.islice(_rows(text, separator), _HEAD_ROWS))
    except csv.Error:
        return []


def _regularity(rows: list[Row]) -> int:
    """How many rows have the usual number of cells, where that is more than one and some are numbers."""
    widths = Counter(len(row) for _, row in rows)
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    if width <= 1:
        return 0
    has_numbers = any(looks_numeric(cell) for _, row in rows for cell in row)
    return 2 * count if has_numbers else count


def header_position(rows: Sequence[Row], source: str) -> int:
    """The fullest row above the numbers. Titles and comments have fewer cells, or too many, or start with #."""
    if not rows:
        raise InputError(f"{source} is empty, or is no table.")
    width = Counter(len(row) for _, row in reversed(rows)).most_common(1)[0][0]
    numbers = [sum(map(looks_numeric, row)) for _, row in rows]
    usual = sorted(numbers)[len(rows) // 2]
    is_data = [
        usual > 0 and count > usual / 2 and len(row) >= width - 1 for count, (_, row) in zip(numbers, rows, strict=True)
    ]
    comments = len(list(itertools.takewhile(lambda row: row[1][0].lstrip().startswith("#"), rows)))
    if comments == len(rows) or is_data[comments] or len(rows[comments][1]) < width - 1:
        comments = 0  # no header follows them, so one of them is the header
    has_data = any(is_data[comments:])
    above = is_data.index(True, comments) if has_data else len(rows)
    if above == 0:
        raise InputError(f"{source} starts with numbers, not names. Add a header row, such as time,event,cluster.")

    def fullness(position: int) -> tuple[int, int]:
        names = [cell.strip() for cell in rows[position][1] if cell.strip()]
        plain_names = sum(bool(re.fullmatch(r"[^\W\d][\w.]*", name)) for name in names)
        return -abs(len(names) - width), plain_names if has_data else 0

    return max(range(comments, above), key=fullness)


def _read_regular(
    content: bytes, source: str, names: list[str], first_line: int, separator: str, options: ReadOptions
) -> DataTable | None:
    """Arrow is many times quicker than `csv`, but needs every row to have as many cells as the header."""
    check_width(len(names), source)
    offset, keys = 0, [str(position) for position in range(len(names))]
    for _ in range(first_line - 1):
        offset = content.index(b"\n", offset) + 1
    if content.count(b'"', offset) % 2:
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[offset:]),
            pyarrow.csv.ReadOptions(column_names=keys),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    lines = first_line + np.arange(table.num_rows)
    if content.count(b"\n", offset, -1) >= table.num_rows:
        breaks = sum(pc.count_substring(column, "\n").to_numpy() for column in table.columns)
        lines += np.cumsum(breaks) - breaks
    blank = np.arange(table.num_rows)
    for column in table.columns:
        blank = blank[pc.equal(pc.utf8_trim_whitespace(column.take(blank)), "").to_numpy()]
    if len(blank):
        kept = np.delete(np.arange(table.num_rows), blank)
        table, lines = table.take(kept), lines[kept]
    return DataTable(source, names, table.columns, lambda row: f"line {lines[row]}", options, separator=separator)


def table_of_rows(rows: Sequence[Row], source: str, unit: str, options: ReadOptions, separator: str = "") -> DataTable:
    """The first row is the header."""
    (_, names), *body = rows
    check_width(len(names), source)
    if _has_row_names([row for _, row in body], len(names), separator):
        names = ["", *names]
    named = len(names) - len(list(itertools.takewhile(lambda name: not name.strip(), reversed(names))))
    for line, row in body:
        if any(cell.strip() for cell in row[len(names) :]):
            raise InputError(
                f"{source}, {unit} {line}: there are {len(row)} cells, but the header has {len(names)}. "
                "Put quotation marks around a value that holds the separator."
            )
    columns: list[Any] = [
        pa.array([row[position] if position < len(row) else "" for _, row in body], pa.large_string())
        for position in range(len(names))
    ]
    lines = [line for line, _ in body]
    table = DataTable(source, names, columns, lambda row: f"{unit} {lines[row]}", options, separator=separator)
    if short := [line for line, row in body if len(row) < named]:
        table.warnings.append(
            f"{source}: {counted(len(short), 'row')} {'has' if len(short) == 1 else 'have'} too few cells, the first "
            f"at {unit} {short[0]}. The last columns are taken as missing there."
        )
    return table


def _has_row_names(body: list[list[str]], headings: int, separator: str) -> bool:
    """R's write.table gives them no heading. Between commas, the extra cell could also be from a decimal comma."""
    if any(len(row) != headings + 1 for row in body) or not any(row[-1].strip() for row in body):
        return False
    firsts = [row[0].strip() for row in body]
    return firsts == [str(n + 1) for n in range(len(body))] if separator == "," else len(set(firsts)) == len(body)
