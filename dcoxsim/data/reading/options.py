"""What a user may say about how a file is written."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from dcoxsim.errors import require_choice


@dataclass(frozen=True)
class ReadOptions:
    """Each spelling in `missing` and `not_missing` is `VALUE` for all columns, or `COLUMN=VALUE` for one."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    not_missing: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.decimal is not None:
            require_choice("decimal mark", self.decimal, ".,")


def as_list(given: object) -> list[object]:
    """None, one value or several, as a list."""
    if given is None:
        return []
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [given]


def as_spellings(given: object) -> tuple[str, ...]:
    """From one value, several, or a mapping of columns to either."""
    if isinstance(given, Mapping):
        return tuple(f"{column}={value}" for column, values in given.items() for value in as_list(values))
    return tuple(str(value) for value in as_list(given))
