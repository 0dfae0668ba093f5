"""Opening data of any kind. A file's content tells its kind, whatever its name says."""

import gzip
import importlib
import io
import sys
import tempfile
import warnings
import zlib
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from dcoxsim.data.reading.delimited import header_position, read_delimited, table_of_rows
from dcoxsim.data.reading.table import DataTable
from dcoxsim.errors import InputError, listing, require_choice
from dcoxsim.files import PathLike, decode, read_bytes
from dcoxsim.progress import log

Data: TypeAlias = pd.DataFrame | PathLike
MOST_BYTES = 4 * 10**9
_SAS_MARK = bytes(12) + b"\xc2\xea\x81\x60"
_READSTAT = {b"$FL2": "sav", b"$FL3": "sav", b"<stata_dta>": "dta", _SAS_MARK: "sas7bdat", b"HEADER RECORD*": "xport"}
_UNREADABLE = {b"\xd0\xcf\x11\xe0": "an old Excel or Office file", b"RDX": "an R file", b"X\n\0\0": "an R file"}


def read_table(
    data: Data, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> DataTable:
    """`data` is a DataFrame, a file, or - for standard input."""
    if decimal is not None:
        require_choice("decimal mark", decimal, ".,")
    if isinstance(data, pd.DataFrame):
        return DataTable.of_frame(data, decimal=decimal)
    if not isinstance(data, str) and not hasattr(data, "__fspath__"):
        raise InputError(f"The data are a {type(data).__name__}. Give a pandas DataFrame or the name of a file.")
    source = "standard input" if data == "-" else str(data)
    content = _unpacked(sys.stdin.buffer.read(MOST_BYTES + 1) if data == "-" else read_bytes(data), source)
    kind = next((kind for mark, kind in _READSTAT.items() if content.startswith(mark)), None)
    kind = kind or ("dta" if content[1:4] in (b"\1\1\0", b"\2\1\0") else None)
    for mark, description in _UNREADABLE.items():
        if content.startswith(mark):
            raise InputError(f"{source} is {description}. Save it as CSV or xlsx.")
    if not kind and not content.startswith((b"PAR1", b"PK\3\4")):
        if encoding or not content.isascii() or any(odd in content for odd in (b"\r", b"\0", b"\x1a", b"`")):
            content = decode(content, source, encoding).encode()
        return read_delimited(content, source, decimal)
    try:
        if content.startswith(b"PK\3\4"):
            return _read_workbook(content, source, decimal, sheet)
        frame = _read_statistical(content, kind, encoding) if kind else pd.read_parquet(io.BytesIO(content))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each reader has errors of its own
        raise InputError(f"{source} is damaged, or is no table ({error}). Save it again, as CSV if you can.") from None
    return DataTable.of_frame(frame.reset_index(drop=not any(frame.index.names)), source, decimal, by_index=False)


def _unpacked(content: bytes, source: str) -> bytes:
    if content.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(io.BytesIO(content)) as file:
                unpacked = io.BytesIO()
                while unpacked.tell() <= MOST_BYTES and unpacked.write(file.read(2**24)):
                    pass
                content = unpacked.getvalue()
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{source} is a truncated or damaged gzip file.") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{source} is larger than the limit of {MOST_BYTES // 10**9} GB.")
    return content


def _extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"This kind of file needs {module}. Install it with: pip install {module}") from None


def _read_statistical(content: bytes, kind: str, encoding: str | None) -> pd.DataFrame:
    """A column whose every value has a label becomes a factor, in the order of its codes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        path.write_bytes(content)
        frame, metadata = getattr(_extra("pyreadstat"), f"read_{kind}")(str(path), encoding=encoding)
    for name, labels in metadata.variable_value_labels.items():
        if frame[name].dropna().isin(list(labels)).all():
            levels = list(dict.fromkeys(labels[code] for code in sorted(labels, key=lambda x: (isinstance(x, str), x))))
            frame[name] = pd.Categorical(frame[name].map(labels), levels)
    return pd.DataFrame(frame)


def _read_workbook(content: bytes, source: str, decimal: str | None, sheet: str | None) -> DataTable:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles
        book = _extra("openpyxl").load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        if sheet is not None:
            require_choice("sheet", sheet, book.sheetnames)
        tables = {}
        for page in book.worksheets if sheet is None else [book[sheet]]:
            page.reset_dimensions()
            rows = [(number, row) for number, row in enumerate(page.values, 1) if any(c is not None for c in row)]
            if len(rows) > 1:
                tables[page.title] = rows
    if not tables:
        raise InputError(f"{source} has no rows of data.")
    title = max(tables, key=lambda name: sum(len(row) for _, row in tables[name]))
    if len(tables) > 1:
        log.warning(
            "%s has the sheets %s. Reading the largest, %s; choose with --sheet.", source, listing(tables), title
        )
    width = max(len(row) for _, row in tables[title])
    texts = [
        (number, [_cell_text(cell, decimal) for cell in row] + [""] * (width - len(row)))
        for number, row in tables[title]
    ]
    return table_of_rows(texts[header_position(texts[:200], source) :], source, "row", decimal)


def _cell_text(cell: object, decimal: str | None) -> str:
    """An exponent marks a true number's point as a decimal one beyond doubt."""
    if isinstance(cell, float) and not cell.is_integer():
        return (repr(cell) + "e0" * ("e" not in repr(cell))).replace(".", decimal or ".")
    return "" if cell is None else str(cell)
