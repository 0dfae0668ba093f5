"""Which column is the time, the event, the cluster and the entry, and which are covariates."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from dcoxsim.data.reading.table import Column, DataTable
from dcoxsim.errors import InputError, listing

# Within a role, a name that matches an earlier pattern wins.
_USUAL = {
    "time": (
        "time",
        "(fu|surv|survival|event|exit|stop|end|obs|os|followup)(time|days|months|years)|t?stop|end|exit|duration"
        "|followup|time(toevent|(in)?(days|weeks|months|years))",
        "t|days|weeks|months|years|hours|survival",
    ),
    "event": ("event|status", "dead|died|death|delta|d|fustat|fail(ed|ure)?|observed|outcome|(os|vital)(event|status)"),
    "censored": ("(is)?censored",),
    "cluster": ("cluster", "(cluster|cent(er|re)|site|hospital|clinic|practice|inst(itution)?|family|household|herd"
                "|litter|pair)(id|no)?"),
    "entry": ("entry", "entry(time|age)|(time|age)(at)?entry|(left)?trunc(ation)?(time)?"),
    "start": ("t?start|start(time)?|begin|t0|time0",),
}  # fmt: skip
_IDENTIFIER = (
    "(pat(ient)?|subj(ect)?|person|participant|case|record|cow|animal|fam|hh|u?subj|study|sample|p)?(id|no|nr|number)"
    "|patient|subject|person|participant"
)
_ROW_NUMBER = r"|unnamed\d+|index|row(names?|num(ber)?|no|id)?|obs"


@dataclass
class Roles:
    """Names of columns; None where there is none, or, in a request, where it is still to be found."""

    time: str | None = None
    event: str | None = None
    censored: str | None = None
    cluster: str | None = None
    entry: str | None = None
    start: str | None = None
    notes: list[str] = field(default_factory=list)

    def named(self) -> dict[str, str]:
        return {role: getattr(self, role) for role in _USUAL if getattr(self, role) is not None}


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"\(.*\)|\[.*\]", "", name.casefold()))


def _is_identifier(name: str) -> bool:
    return bool(re.fullmatch(_IDENTIFIER, _key(name)) or re.search(r"[\W_][iI][dD]$|[a-z]I[dD]$|^[iI][dD][\W_]", name))


def _usual(role: str, columns: Sequence[Column]) -> list[Column]:
    matches = ([each for each in columns if re.fullmatch(pattern, _key(each.name))] for pattern in _USUAL[role])
    return next(filter(None, matches), [])


def assign_roles(table: DataTable, request: Roles, frailty: bool, unavailable: Collection[str]) -> Roles:
    """Fill in what the request leaves open. Columns in `unavailable` are covariates, or to be ignored.

    Someone who names the time or the event is in charge: then only columns called `cluster` or `entry` are added.
    """
    for first, second in (("event", "censored"), ("entry", "start")):
        if getattr(request, first) is not None and getattr(request, second) is not None:
            raise InputError(f"Give --{first} or --{second}, not both.")
    if request.cluster is not None and not frailty:
        raise InputError("Give --cluster or --no-frailty, not both.")
    roles = Roles()
    for role, name in request.named().items():
        setattr(roles, role, table[name].name)
    if len(set(roles.named().values())) < len(roles.named()):
        raise InputError(f"One column has two roles: {listing(f'{k} = {v}' for k, v in roles.named().items())}.")
    guess = not (request.time or request.event or request.censored)

    def free() -> list[Column]:
        taken = {*unavailable, *roles.named().values()}
        return [column for column in table.columns if column.name not in taken]

    if roles.time is None:
        roles.time = _the_one("time", _usual("time", free()), table, "--time")
    if roles.event is None and roles.censored is None:
        events, censored = _usual("event", free()), _usual("censored", free())
        name = _the_one("event", events or censored, table, "--event (1 is an event) or --censored (1 is censored)")
        roles.event, roles.censored = (name, None) if events else (None, name)
    if roles.entry is None and roles.start is None:
        _assign_begin(roles, free(), guess)
    if roles.cluster is None and frailty:
        _assign_cluster(roles, free(), guess)
    return roles


def _the_one(role: str, found: list[Column], table: DataTable, flag: str) -> str:
    if len(found) != 1:
        candidates = [column.name for column in found] or list(filter(None, table.names))
        raise InputError(
            f"{table.source}: it is not clear which column is the {role}. "
            f"Name it with {flag}. Candidates: {listing(candidates, 30)}."
        )
    return table[found[0].name].name


def _assign_begin(roles: Roles, columns: list[Column], guess: bool) -> None:
    columns = [column for column in columns if _usual("entry", [column]) or _usual("start", [column])]
    columns = [column for column in columns if column.is_numeric]
    names = [column.name for column in columns]
    if len(names) == 1 and _usual("entry", columns) and (guess or _key(names[0]) == "entry"):
        roles.entry = names[0]
    elif len(names) == 1 and guess and re.fullmatch("t?stop|end", _key(roles.time or "")):
        roles.start = names[0]
    elif names:
        remedy = "Use --entry for delayed entry, --start for at-risk intervals, or --ignore."
        if guess:
            raise InputError(f"It is not clear whether {listing(names)} tells when subjects come at risk. {remedy}")
        roles.notes.append(f"Everyone is at risk from time 0: {listing(names)} is not used. {remedy}")


def _assign_cluster(roles: Roles, columns: list[Column], guess: bool) -> None:
    found = _usual("cluster", columns)
    is_certain = [_key(column.name) for column in found] == ["cluster"]
    if not is_certain:
        found += [each for each in columns if each not in found and _is_identifier(each.name) and _repeats(each)]
    names = [column.name for column in found]
    if is_certain or (guess and len(names) == 1):
        roles.cluster = names[0]
    elif guess and names:
        raise InputError(
            "It is not clear which column is the cluster. Name it with --cluster, or use --no-frailty. "
            f"Candidates: {listing(names)}."
        )
    elif names:
        roles.notes.append(f"There is no frailty, as no cluster was named. For one, add --cluster {names[0]}.")


def _repeats(column: Column) -> bool:
    return len(column.labels.remove_unused_categories().categories) < int(np.sum(column.labels.codes >= 0))


def other_covariates(table: DataTable, roles: Roles, ignored: Collection[str]) -> tuple[list[str], list[str]]:
    """The columns to take as covariates when no formula names any, and those passed over, with the reasons."""
    taken = {*roles.named().values(), *(table[name].name for name in ignored)}
    reasons = [(column.name, _not_a_covariate(column)) for column in table.columns if column.name not in taken]
    passed_over = [f"{name} ({reason})" for name, reason in reasons if reason and name]
    return [name for name, reason in reasons if not reason], passed_over


def _not_a_covariate(column: Column) -> str:
    if re.fullmatch(_ROW_NUMBER, _key(column.name)) and (not column.name or _key(column.name)):
        return "row number"
    if _is_identifier(column.name) or _usual("cluster", [column]):
        return "identifier"
    if len(column.name) > 1 and any(_usual(role, [column]) for role in _USUAL):
        return "named like an outcome"
    if column.is_date:
        return "dates"
    if column.is_numeric:
        values = column.covariate_numbers()
        known = values[~np.isnan(values)]
        counts = len(known) > 10 and known[0] in (0, 1) and bool((np.diff(known) == 1).all())
        return "empty" if not len(known) else "constant" if np.ptp(known) == 0 else "row number" * counts
    levels, present = column.labels.remove_unused_categories().categories, np.sum(column.labels.codes >= 0)
    if all(re.match(r"\d{1,4}([-/.])\d\d?\1\d{1,4}", level) for level in levels[:100]):
        return "dates"
    return "constant" if len(levels) < 2 else "identifier or free text" * bool(len(levels) > max(present / 2, 5))
