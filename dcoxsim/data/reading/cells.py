"""What the text of a cell means: a number, a missing value, or a word."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcoxsim.compiler.records import Flags, Reals

MISSING = ["", "na", "n/a", "n.a.", "nan", "null", ".", "?", "#n/a", "#null!", "<na>", "\\n"]
MISSING_NUMBER = [*MISSING, "none", "nil", "missing", "-", "--", "–", "—"]  # these can be levels of a factor
_SPACERS = " \u00a0\u202f'’"
_OTHER_MARK = {".": ",", ",": "."}


def looks_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+−]?[\d.,]*\d\.?([eE][-+]?\d+)?", cell.strip()))


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """None where every mark could as well set off thousands, as in 1,234."""
    certain, possible = dict.fromkeys(".,", 0), set()
    for cell in cells:
        if marks := [mark for mark in cell if mark in ".,"] if looks_numeric(cell) else []:
            last = marks[-1]
            if not re.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}(\{last}\d{{3}})+", cell.strip()):
                certain[last] += marks.count(last) == 1
            elif len(marks) > 1:
                certain[_OTHER_MARK[last]] += 1
            else:
                possible.add(last)
    if any(certain.values()):
        return max(certain, key=certain.__getitem__)
    usual = "," if separator == ";" else "."
    return "." if not possible else usual if possible == {usual} else None


def tidied(text: Any) -> Any:
    """Without the spaces around a cell, or the quotes that such spaces hide from a CSV reader."""
    trimmed = pc.utf8_trim(text.fill_null(""), " \t\n\u00a0\u202f\u200b")
    if pc.any(pc.starts_with(trimmed, '"')).as_py():
        return pc.replace_substring_regex(trimmed, r'^"\s*(.*?)\s*"$', r"\1")
    return trimmed


def is_one_of(text: Any, words: list[str]) -> Flags:
    return np.asarray(pc.is_in(pc.utf8_lower(text), pa.array(words, text.type)).to_numpy(zero_copy_only=False))


def plain_numbers(text: Any) -> Reals | None:
    """The quick way, for a column with nothing but numbers written with a decimal point."""
    try:
        return np.array(pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def numbers_in(text: Any, decimal: str) -> Reals:
    """NaN for each cell of tidied text that is no number."""
    grouping = f"[{_OTHER_MARK[decimal]}{_SPACERS}]"
    digits = rf"(\d+|[1-9]\d{{0,2}}({grouping}\d{{3}})+)"
    valid = rf"(?i)^[-+−]?(({digits}(\{decimal}\d*)?|\{decimal}\d+)(e[-+]?\d+)?|inf|infinity)$"
    kept = pc.if_else(pc.match_substring_regex(text, valid), text, None)
    for pattern, replacement in ((rf"^\+|{grouping}", ""), (rf"\{decimal}", "."), ("−", "-")):
        kept = pc.replace_substring_regex(kept, pattern, replacement)
    return np.array(pc.cast(kept, pa.float64()).to_numpy(zero_copy_only=False))
