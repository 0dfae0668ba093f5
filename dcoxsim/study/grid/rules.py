"""Checking a grid: the schema, then the rules that tie its keys together."""

import math
import reprlib
from collections.abc import Iterator
from typing import Any, TypeAlias

from pydantic import ValidationError

from dcoxsim.errors import InputError, choices, listing
from dcoxsim.study.design import SETTINGS, STANDARD_FITS
from dcoxsim.study.grid.schema import SECTIONS, AxesSection, CovariateSection, GridFile
from dcoxsim.study.grid.text import Document, Location

MOST_SCENARIOS, MOST_COVARIATES, MOST_FITS = 100_000, 50, 20
RESERVED = ("time", "event", "cluster", "scale", "shape")
Faults: TypeAlias = Iterator[tuple[Location, str]]


def checked(document: Document) -> GridFile:
    """The grid with its defaults, or an InputError with the line of its first fault."""
    if not isinstance(document.content, dict):
        raise InputError(
            f"{document.source} holds no grid: it needs keys such as seed, replicates and grid. "
            "`dcoxsim example` prints one to start from."
        )
    try:
        file = GridFile.model_validate(document.content)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling says more.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise document.fault(first["loc"], _explain(first)) from None
    axes = file.grid
    for faults in (_size_faults(axes), _cluster_faults(axes), _covariate_faults(axes), _fit_faults(file)):
        for location, message in faults:
            raise document.fault(location, message)
    return file


def _explain(error: Any) -> str:
    keys = [step for step in error["loc"] if isinstance(step, str) and step != "[key]"]
    given = "empty" if error["input"] is None else reprlib.repr(error["input"])
    if error["type"] == "extra_forbidden":
        parent = "covariates" if keys[1:2] == ["covariates"] else keys[-2] if keys[:-1] else ""
        section = SECTIONS.get(parent, GridFile)
        if section is GridFile and keys[-1] in AxesSection.model_fields:
            return f"{keys[-1]} belongs under grid. Indent it there."
        if section is AxesSection and keys[-1] in GridFile.model_fields:
            return f"{keys[-1]} is no axis. Move it out of grid, to the top level."
        return f"{keys[-1]} is not a known key. {choices(keys[-1], section.model_fields)}"
    if error["type"] == "missing":
        return f"{keys[-1]} is missing. Add it" + (f" under {keys[-2]}." if keys[:-1] else ".")
    if error["type"] == "value_error":
        rule = str(error["ctx"]["error"])
    else:
        rule = "must be true or false." if "bool" in error["type"] else "must be a mapping, as {key: value}."
    return f"{keys[-1] if keys else 'a key'} is {given}, but {rule}"


def _size_faults(axes: AxesSection) -> Faults:
    def combinations(*values: Any) -> int:
        return math.prod(len(axis or [None]) for axis in values)

    count = combinations(axes.n, axes.clusters, axes.censoring, axes.sigma2, axes.frailty, axes.follow_up)
    count *= sum(combinations(each.family, each.a, each.b) for each in axes.baseline)
    count *= sum(len(each.cv) for each in axes.cluster_sizes)
    for term in (axes.scale, axes.shape):
        count *= sum(combinations(*each.values()) for each in term)
    for options in axes.covariates.values():
        count *= sum(combinations(each.level, each.p, each.mean, each.sd, each.low, each.high) for each in options)
    if count > MOST_SCENARIOS:
        yield (
            ("grid",),
            f"the axes make {count:,} scenarios, and the limit is {MOST_SCENARIOS:,}. Split the study.",
        )
    if len(axes.covariates) > MOST_COVARIATES:
        yield (
            ("grid", "covariates"),
            f"there are {len(axes.covariates)} covariates, and the limit is {MOST_COVARIATES}.",
        )


def _cluster_faults(axes: AxesSection) -> Faults:
    for index, option in enumerate(axes.cluster_sizes):
        place = ("grid", "cluster_sizes", index)
        if option.sizes and option.cv != [0]:
            yield place, "cluster_sizes has both cv and sizes. Keep one."
        for key, values, total in (("n", axes.n, sum), ("clusters", axes.clusters, len)):
            if values is None and not option.sizes:
                yield ("grid", key), f"{key} is missing. Add it under grid."
            if values and option.sizes and values != [total(option.sizes)]:
                listed = total(option.sizes)
                yield (
                    ("grid", key),
                    f"{key} is {listing(values)}, but the listed sizes make it {listed}. Leave it out.",
                )
    if axes.n and axes.clusters and max(axes.clusters) > min(axes.n):
        most = max(axes.clusters)
        yield (
            ("grid", "clusters", axes.clusters.index(most)),
            f"clusters is {most}, but cannot be more than n, which is {min(axes.n)}. Lower clusters or raise n.",
        )


def _covariate_faults(axes: AxesSection) -> Faults:
    for name, options in axes.covariates.items():
        place = ("grid", "covariates", name)
        if name.strip().casefold() in RESERVED:
            yield place, f"a covariate cannot be called {name}, as {listing(RESERVED)} are taken. Rename it."
        for index, option in enumerate(options):
            for key, message in _setting_faults(axes, option):
                yield (*place, index, key), message
    for term, mappings in (("scale", axes.scale), ("shape", axes.shape)):
        for index, coefficients in enumerate(mappings):
            for name in [name for name in coefficients if name not in axes.covariates]:
                yield (
                    ("grid", term, index, name),
                    f"{term} has a coefficient for {name}, which is not under covariates. Add it there, or "
                    f"correct the name. {choices(name, axes.covariates)}",
                )


def _setting_faults(axes: AxesSection, option: CovariateSection) -> Iterator[tuple[str, str]]:
    allowed = ("values",) if option.dist == "observed" else (*SETTINGS[option.dist], "level")
    for key in sorted(option.model_fields_set - {"dist", *allowed}):
        yield key, f"{key} is no setting of a {option.dist} covariate. {choices(key, allowed)}"
    if max(option.low) >= min(option.high):
        yield "low", f"low is {max(option.low):g}, but must be below high, which is {min(option.high):g}."
    subjects = set(axes.n or [sum(each.sizes or []) for each in axes.cluster_sizes])
    if option.dist == "observed" and subjects != {len(option.values or [])}:
        count = len(option.values or [])
        yield (
            "values",
            f"values has {count} numbers, but needs one for each subject, and n is {listing(subjects)}.",
        )


def _fit_faults(file: GridFile) -> Faults:
    has_shape = any(
        fit.shape or (fit.shape is None and fit.name != "single" and any(file.grid.shape)) for fit in file.fits
    )
    if "proportional_hazards" in file.tests and not has_shape:
        yield ("tests",), "no fit has shape terms to test. Name some under shape, with 0 for no true effect."
    if "no_frailty" in file.tests and not any(fit.frailty for fit in file.fits):
        yield ("tests",), "no fit has a frailty to test. Add one that has, or drop no_frailty."
    if len(file.fits) > MOST_FITS:
        yield ("fits",), f"there are {len(file.fits)} fits, and the limit is {MOST_FITS}."
    for index, fit in enumerate(file.fits):
        place = ("fits", index)
        if fit.name in [earlier.name for earlier in file.fits[:index]]:
            yield place, f"two fits are called {fit.name}. Rename one."
        if fit.name in STANDARD_FITS and fit.model_fields_set != {"name"}:
            yield place, f"the fit {fit.name} has a fixed meaning. Give yours another name."
        if fit.method == "adjusted" and not fit.frailty:
            yield place, "the adjusted method estimates the frailty variance, so it needs frailty: true."
        for name in [*(fit.scale or []), *(fit.shape or [])]:
            if name not in file.grid.covariates:
                yield (
                    place,
                    f"the fit {fit.name} uses {name}, which is no covariate. {choices(name, file.grid.covariates)}",
                )
