"""The times, events and clusters of a table, checked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoxsim.compiler.records import Flags, Reals
from dcoxsim.data.reading.table import DataTable, number_label
from dcoxsim.data.roles.assignment import Roles
from dcoxsim.errors import InputError, listing

_YES, _NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
_EVENT = {"dead", "died", "death", "deceased", "event", "failed", "failure"}
_CENSORED = {"alive", "living", "survived", "censored", "censor", "no event"}


@dataclass(frozen=True)
class Outcome:
    """One entry a row; NaN where a value is missing."""

    time: Reals
    event: Reals
    begin: Reals  # 0 where the subject is at risk from the start
    cluster: pd.Categorical | None
    truncated: bool  # whether `begin` is a delayed entry, not the start of an interval

    def take(self, rows: Flags) -> "Outcome":
        cluster = None if self.cluster is None else self.cluster[rows].remove_unused_categories()
        return Outcome(self.time[rows], self.event[rows], self.begin[rows], cluster, self.truncated)


def read_outcome(table: DataTable, roles: Roles, event_values: Sequence[object]) -> tuple[Outcome, str]:
    """With a sentence on how the events were read."""
    begin_name = roles.entry or roles.start
    time = _times(table, roles.time or "")
    begin = _times(table, begin_name) if begin_name else np.zeros(table.rows)
    for row in np.flatnonzero(time < begin)[:1]:
        raise InputError(
            f"{table.place(row)}: {roles.time} is {time[row]:g}, which is before {begin_name}, {begin[row]:g}. "
            "Both count from the same origin: the time is that of the exit, not the length of follow-up."
        )
    event, reading = _events(table, roles.event or roles.censored or "", roles.event is None, event_values)
    cluster = table[roles.cluster].labels if roles.cluster else None
    return Outcome(time, event, begin, cluster, roles.entry is not None), reading


def _times(table: DataTable, name: str) -> Reals:
    values = table[name].numbers()
    for row in np.flatnonzero(values < 0)[:1]:
        raise InputError(
            f"{table.place(row)}: {name} is {values[row]:g}, but a time cannot be negative. "
            "Correct it, or leave it empty if it is missing."
        )
    return values


def _events(table: DataTable, name: str, flags_censoring: bool, event_values: Sequence[object]) -> tuple[Reals, str]:
    column = table[name]
    labels = column.labels.remove_unused_categories()
    levels = list(labels.categories)
    words = [_word(level) for level in levels]
    counts = np.bincount(labels.codes[labels.codes >= 0], minlength=len(levels))
    found = listing(f"{level} ({count:,})" for level, count in zip(levels, counts, strict=True))
    if event_values:
        chosen = {_word(value) for value in event_values}
        if not chosen <= set(words):
            raise InputError(f"{column.name} is never {listing(chosen - set(words))}. Its values are: {found}.")
    elif set(words) <= _YES | _NO:
        chosen = _NO if flags_censoring else _YES
    elif set(words) <= _EVENT | _CENSORED:
        chosen = _EVENT
    elif set(words) <= {"1", "2"} and not flags_censoring:
        chosen = {"2"}
    else:
        if column.is_numeric and not set(words) <= _YES | _NO | _EVENT | _CENSORED:
            column.numbers()  # a stray word is named with its line
        rarest = int(counts.argmin())
        raise InputError(
            f"It is not clear which value of {column.name} is the event. Name it with --event-value; "
            f"the others then count as censored. Its values are: {found}. "
            f"The first {levels[rarest]} is at {table.place(np.argmax(labels.codes == rarest))}."
        )
    is_event = np.array([word in chosen for word in words], dtype=bool)
    sides = [listing(np.array(levels, dtype=object)[side]) or "nothing" for side in (is_event, ~is_event)]
    return np.append(is_event, np.nan)[
        labels.codes
    ], f"In {column.name}, {sides[0]} is an event and {sides[1]} is censored."


def _word(value: object) -> str:
    try:
        return number_label(float(str(value)))
    except ValueError:
        return str(value).strip().casefold()
