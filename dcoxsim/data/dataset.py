"""The rows that are fitted, with an account of how they were chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoxsim.compiler.records import Flags
from dcoxsim.data.formulas.factors import Variable
from dcoxsim.data.formulas.parsing import MOST_TERMS, bare_names, column_terms, parse_formula
from dcoxsim.data.formulas.terms import Design, Terms
from dcoxsim.data.outcome import Outcome, read_outcome
from dcoxsim.data.reading.table import DataTable
from dcoxsim.data.roles.assignment import Roles, assign_roles, other_covariates
from dcoxsim.errors import InputError, counted, listing, require_choice


@dataclass(frozen=True)
class Dataset:
    roles: dict[str, str]
    outcome: Outcome
    variables: dict[str, Variable]
    terms: Terms
    design: Design
    left_out: int
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Request:
    roles: Roles
    frailty: bool = True
    scale: str | None = None
    shape: str | None = None
    event_values: Sequence[object] = ()
    ignore: Sequence[str] = ()
    reference: Mapping[str, object] | None = None


def prepare_dataset(table: DataTable, request: Request) -> Dataset:
    formulas = {"scale": request.scale, "shape": request.shape}
    given = {role: text for role, text in formulas.items() if text is not None}
    spelt = [name for role, text in given.items() for name in bare_names(text, role)]
    spellings = {table[name].name: name for name in spelt if name != "."}
    named = Terms([term for role, text in given.items() for term in parse_formula(text, role, [])], []).variables()
    unavailable = [table[name].name for name in [*named, *request.ignore]]
    roles = assign_roles(table, request.roles, request.frailty, unavailable)
    for name in named:
        if table[name].name in (roles.time, roles.event, roles.censored):
            raise InputError(f"{name} is part of the outcome, so it cannot be a covariate.")
    outcome, reading = read_outcome(table, roles, request.event_values)
    notes = [reading]
    others: list[str] = []
    if request.scale is None or "." in spelt:
        others, passed_over = other_covariates(table, roles, request.ignore)
        others = [spellings.get(name, name) for name in others]
        notes += [f"Not used: {listing(passed_over)}."] * bool(passed_over)
    scale = column_terms(others) if request.scale is None else parse_formula(request.scale, "scale", others)
    terms = Terms(scale, scale if request.shape is None else parse_formula(request.shape, "shape", others))
    if max(len(terms.scale), len(terms.shape)) > MOST_TERMS:
        raise InputError(f"The model has more terms than the limit of {MOST_TERMS}. Name fewer in --scale.")

    variables = terms.read(table)
    used, reasons = _usable_rows(outcome, variables, roles)
    if not used.any():
        raise InputError(f"{table.source} has no row that can be used: {reasons}.")
    warnings = [*roles.notes, *_level_warnings(variables, used)]
    if not used.all():
        warnings.append(f"Left out {np.sum(~used):,} of {counted(len(used), 'row')}: {reasons}.")
        variables = {name: values[used] for name, values in variables.items()}
    variables = {k: v.remove_unused_categories() if isinstance(v, pd.Categorical) else v for k, v in variables.items()}
    rows = np.flatnonzero(used)
    design = terms.design(variables, lambda row: table.place(rows[row]), _references(request, terms))
    return Dataset(roles.named(), outcome.take(used), variables, terms, design, int(np.sum(~used)), notes, warnings)


def _references(request: Request, terms: Terms) -> dict[str, object]:
    spellings = {name.casefold(): name for name in terms.variables()}
    references = {spellings.get(name.casefold(), name): level for name, level in (request.reference or {}).items()}
    texts = [factor.text for factor in terms.factors()]
    for name in references:
        require_choice("factor", name, (each for each in terms.variables() if each in texts or f"C({each})" in texts))
    return references


def _usable_rows(outcome: Outcome, variables: Mapping[str, Variable], roles: Roles) -> tuple[Flags, str]:
    begin = roles.entry or roles.start
    columns = {roles.time: outcome.time, roles.event or roles.censored: outcome.event, begin: outcome.begin}
    faults = {f"{name} missing": np.isnan(values) for name, values in columns.items() if name}
    if outcome.cluster is not None:
        faults[f"{roles.cluster} missing"] = outcome.cluster.codes < 0
    faults |= {f"{name} missing": np.asarray(pd.isna(values)) for name, values in variables.items()}
    faults[f"{roles.time} equal to {begin or 0}"] = outcome.time == outcome.begin
    reasons = ", ".join(f"{rows.sum():,} with {fault}" for fault, rows in faults.items() if rows.any())
    return ~np.any(list(faults.values()), axis=0), reasons


def _level_warnings(variables: Mapping[str, Variable], used: Flags) -> list[str]:
    warnings = []
    for name, values in variables.items():
        if isinstance(values, pd.Categorical):
            present = values[used].remove_unused_categories().categories
            if lost := [level for level in values.categories if level not in present]:
                warnings.append(f"No usable row has {name} = {listing(lost)}, so the model has no such level.")
            counts = values[used].value_counts()
            if lone := list(counts.index[counts == 1]):
                warnings.append(f"Only one row has {name} = {listing(map(repr, lone))}. Check for a typing error.")
            if len({level.casefold() for level in present}) < len(present):
                warnings.append(f"Levels of {name} that differ only in letter case are kept apart: {listing(present)}.")
    return warnings
