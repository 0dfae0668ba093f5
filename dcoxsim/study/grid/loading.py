"""Finding a grid and expanding it into a study."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

from dcoxsim.errors import InputError, listing
from dcoxsim.files import PathLike
from dcoxsim.study.design import SETTINGS, STANDARD_FITS, Covariate, FitSpec, Protocol, Scenario, Study
from dcoxsim.study.grid.rules import checked
from dcoxsim.study.grid.schema import AxesSection, CovariateSection, FitSection
from dcoxsim.study.grid.text import Document, read_document

Grid: TypeAlias = PathLike | Mapping[str, Any]


def bundled_grids() -> dict[str, Path]:
    """The files of the grids that come with the package, by name."""
    package = Path(__file__).parents[2]
    folder = package / "grids" if (package / "grids").is_dir() else package.parent / "grids"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_study(grid: Grid, seed: int | None = None, replicates: int | None = None) -> Study:
    """`grid` is a file, the name of a bundled grid, or a mapping with a grid file's keys."""
    document = Document("grid", dict(grid)) if isinstance(grid, Mapping) else read_document(_find(grid))
    for key, value in (("seed", seed), ("replicates", replicates)):
        if value is not None and isinstance(document.content, dict):
            document.content[key] = value
            document.lines.pop((key,), None)
    return study_of(document)


def _find(grid: PathLike) -> PathLike:
    bundled = bundled_grids()
    if str(grid) in bundled and not Path(grid).is_file():
        return bundled[str(grid)]
    if not Path(grid).exists():
        raise InputError(f"There is no file {grid}, and no bundled grid of that name: {listing(bundled)}.")
    return grid


def study_of(document: Document) -> Study:
    """Check a grid and expand it."""
    file = checked(document)
    return Study(
        name=file.name,
        replicates=file.replicates,
        protocol=Protocol(file.seed, file.level, file.profile_limits, tuple(sorted(file.tests))),
        fits={fit.name: STANDARD_FITS.get(fit.name) or _fit_spec(fit) for fit in file.fits},
        scenarios={scenario.id: scenario for scenario in _expand(file.grid)},
        grid=_resolved(file.grid),
        labels=file.labels,
    )


def as_grid_file(study: Study) -> dict[str, Any]:
    """The inverse of `study_of`."""
    fits = [name if name in STANDARD_FITS else {"name": name, **fit.meaning()} for name, fit in study.fits.items()]
    settings = {"name": study.name, "replicates": study.replicates, **dataclasses.asdict(study.protocol)}
    if study.labels:
        settings["labels"] = study.labels
    return settings | {"fits": fits, "grid": study.grid}


def _resolved(axes: AxesSection) -> dict[str, Any]:
    grid = axes.model_dump(exclude_none=True)
    for name, options in axes.covariates.items():
        grid["covariates"][name] = [
            each.model_dump(include={"dist", "values"} if each.values else {"dist", "level", *SETTINGS[each.dist]})
            for each in options
        ]
    return grid


def _fit_spec(fit: FitSection) -> FitSpec:
    scale, shape = (None if names is None else tuple(sorted(names)) for names in (fit.scale, fit.shape))
    return FitSpec(fit.name, fit.baseline, scale, shape, fit.frailty, fit.method)


def _expand(axes: AxesSection) -> Iterator[Scenario]:
    baselines = [values for each in axes.baseline for values in product(each.family, each.a, each.b)]
    layouts = [
        (sum(each.sizes), len(each.sizes), 0.0, tuple(each.sizes)) if each.sizes else (n, clusters, cv, ())
        for n, clusters, each in product(axes.n or [0], axes.clusters or [0], axes.cluster_sizes)
        for cv in each.cv
    ]
    shares: list[float | None] = [*(axes.censoring or [])] or [None]
    censorings = [
        (0.0 if share is None and end is None else share, end or math.inf)
        for share, end in product(shares, axes.follow_up)
    ]
    covariate_sets = product(*(list(_covariates(name, options)) for name, options in axes.covariates.items()))
    scales, shapes = (
        [dict(zip(each, values, strict=True)) for each in term for values in product(*each.values())]
        for term in (axes.scale, axes.shape)
    )
    combinations = product(baselines, layouts, censorings, axes.sigma2, axes.frailty, covariate_sets, scales, shapes)
    for baseline, (n, clusters, cv, sizes), (share, end), sigma2, frailty, covariates, scale, shape in combinations:
        yield Scenario(*baseline, n, clusters, share, sigma2, covariates, scale, shape, frailty, end, cv, sizes)


def _covariates(name: str, options: list[CovariateSection]) -> Iterator[Covariate]:
    for option in options:
        for level, *settings in product(option.level, *(getattr(option, key) for key in SETTINGS[option.dist])):
            yield Covariate(name, option.dist, tuple(option.values or settings), level)
