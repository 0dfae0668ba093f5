"""study.json: what a results folder holds, and whether more may join it."""

import dataclasses
import json
import math
import platform
from collections import defaultdict
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

import dcoxsim
from dcoxsim.errors import InputError, counted, listing
from dcoxsim.files import decode, read_bytes
from dcoxsim.study.design import Study, digest
from dcoxsim.study.grid.loading import as_grid_file, study_of
from dcoxsim.study.grid.text import Document
from dcoxsim.study.selection import scenario_table
from dcoxsim.study.store.batches import Key

FORMAT = 1
FILE_NAME, SCENARIOS = "study.json", "scenarios.parquet"
_SAME_THETA = 1e-8  # relative; two machines may round its tenth digit differently
_MOST_LISTED = 5


@dataclass(frozen=True)
class Manifest:
    """The content of study.json."""

    study: Study
    requested: dict[Key, int]  # replicates asked for so far
    thetas: dict[str, float | None]  # of the requested scenarios
    generator: str
    versions: dict[str, str]

    def stamps(self) -> dict[str, str]:
        protocol = self.study.protocol
        shared = [protocol.seed, protocol.level, protocol.profile_limits, protocol.tests, self.generator]
        return {name: digest([shared, fit.meaning()], 12) for name, fit in self.study.fits.items()}

    def to_json(self) -> str:
        groups = defaultdict(list)
        for (scenario, fit), replicates in self.requested.items():
            groups[fit, replicates].append(scenario)
        requested = [{"fit": fit, "replicates": count, "scenarios": ids} for (fit, count), ids in groups.items()]
        head = {"format": FORMAT, "versions": self.versions, "generator": self.generator}
        return json.dumps(head | as_grid_file(self.study) | {"requested": requested, "theta": self.thetas}, indent=1)


def package_versions() -> dict[str, str]:
    """Of Python and of the packages that decide the results."""
    libraries = {name: metadata.version(name) for name in ("numba", "numpy", "scipy", "pandas", "pyarrow")}
    return {"dcoxsim": dcoxsim.__version__, "python": platform.python_version(), **libraries}


def read_manifest(folder: Path) -> Manifest:
    """Raises InputError for a folder that holds no results, or a file that is damaged."""
    path = folder / FILE_NAME
    if not path.is_file():
        problem = (
            f"has no {FILE_NAME}" if folder.is_dir() else "is not a folder" if folder.exists() else "does not exist"
        )
        raise InputError(f"{folder} {problem}. Give the results folder that `dcoxsim run` wrote.")
    text = decode(read_bytes(path), str(path))
    try:
        content = json.loads(text)
        if (version := content.pop("format")) > FORMAT:
            raise InputError(
                f"{folder} has results format {version}, and this dcoxsim reads up to {FORMAT}. Upgrade dcoxsim."
            )
        groups, thetas, generator, versions = map(content.pop, ("requested", "theta", "generator", "versions"))
        requested = {(each, group["fit"]): int(group["replicates"]) for group in groups for each in group["scenarios"]}
        study = study_of(Document(str(path), content))
        if not requested or not all(
            each in study.scenarios and each in thetas and fit in study.fits for each, fit in requested
        ):
            raise ValueError
        if not all(each in study.scenarios and (theta is None or theta > 0) for each, theta in thetas.items()):
            raise ValueError
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is damaged or was edited. Restore it, or run the study into a new folder.") from None
    _check_against_table(folder, thetas)
    return Manifest(study, requested, thetas, generator, versions)


def _check_against_table(folder: Path, thetas: dict[str, float | None]) -> None:
    """Each θ is stored twice, so that an edit shows without calibrating again."""
    try:
        table = pq.ParquetFile(folder / SCENARIOS).read(["scenario", "theta"], use_threads=False).to_pydict()
        listed = dict(zip(table["scenario"], table["theta"], strict=True))
    except (OSError, pa.ArrowException, LookupError):  # the next run writes the table again
        return
    if changed := _changed_thetas(thetas, listed):
        first = changed[0]
        raise InputError(
            f"{folder / FILE_NAME} was edited: theta of scenario {first} is {json.dumps(thetas[first])} there, but "
            f"{json.dumps(listed[first])} in {SCENARIOS}. Restore it, or run the study into a new folder. "
            "To change the censoring, edit the grid."
        )


def _changed_thetas(old: dict[str, float | None], new: dict[str, float | None]) -> list[str]:
    """The scenarios that both have, with different θ. None stands for no limit."""
    return [
        each
        for each in old
        if each in new and not math.isclose(old[each] or math.inf, new[each] or math.inf, rel_tol=_SAME_THETA)
    ]


def merged(held: Manifest, new: Manifest, refusal: str) -> Manifest:
    """The study that holds both. One grid must have all the scenarios that either was asked for."""
    differences = _differences(held, new)
    grows = held.thetas.keys() <= new.study.scenarios.keys()
    if not grows and not new.study.scenarios.keys() <= held.study.scenarios.keys():
        differences += _scenario_differences(held, new)
    if differences:
        raise InputError(refusal.replace("{differences}", "".join(f"\n  {line}" for line in differences)))
    requested = held.requested | {key: max(count, held.requested.get(key, 0)) for key, count in new.requested.items()}
    wider = new.study if grows and not new.study.scenarios.keys() <= held.study.scenarios.keys() else held.study
    fits = held.study.fits | new.study.fits
    used = {name for fit in fits.values() for name in (*(fit.scale or ()), *(fit.shape or ()))}
    assert used <= wider.grid["covariates"].keys(), "equal scenario ids mean equal covariates"
    study = dataclasses.replace(wider, fits=fits, replicates=max(requested.values()), labels=new.study.labels)
    versions = {
        name: ", ".join(dict.fromkeys(f"{held.versions.get(name, version)}, {version}".split(", ")))
        for name, version in new.versions.items()
    }
    return Manifest(study, requested, new.thetas | held.thetas, held.generator, versions)


def _differences(held: Manifest, new: Manifest) -> list[str]:
    def settings(manifest: Manifest) -> dict[str, object]:
        study = manifest.study
        fits = {f"fit {name}, {key}": value for name, fit in study.fits.items() for key, value in fit.meaning().items()}
        return {"name": study.name, **vars(study.protocol), **fits, "random streams": manifest.generator}

    old, now = settings(held), settings(new)
    for each in _changed_thetas(held.thetas, new.thetas)[:_MOST_LISTED]:
        key = f"theta of scenario {each}"
        old[key], now[key] = held.thetas[each], new.thetas[each]
    return [
        f"{key}: {json.dumps(old[key], ensure_ascii=False)} there, {json.dumps(now[key], ensure_ascii=False)} here"
        for key in old
        if key in now and old[key] != now[key]
    ]


def _scenario_differences(held: Manifest, new: Manifest) -> list[str]:
    old = scenario_table(held.study.scenarios[each] for each in held.thetas).drop(columns="scenario")
    now = scenario_table(new.study.scenarios.values()).drop(columns="scenario")
    lines = []
    for column in dict.fromkeys([*old, *now]):
        there, here = (list(table[column].dropna().unique()) if column in table else [] for table in (old, now))
        if not set(there) <= set(here) or (here and not there):
            lines.append(f"{column}: {listing(there) or 'not set'} there, {listing(here) or 'not set'} here")
    lost = len(held.thetas.keys() - new.study.scenarios.keys())
    return [
        *lines,
        f"this grid lacks {counted(lost, 'scenario')} held there (a grid may add values, or pick from them)",
    ]
