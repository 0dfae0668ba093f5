"""The report: figure files, and one HTML page that needs nothing else."""

import json
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from dcoxsim.errors import InputError, require_choice
from dcoxsim.files import PathLike, read_bytes, write_whole
from dcoxsim.model.status import BOUNDARY, FAILURE_MEANINGS, STATUS_NAMES
from dcoxsim.output.drawing import KINDS
from dcoxsim.output.numbers import label, to_error
from dcoxsim.reporting.figures import figure_files
from dcoxsim.reporting.figures.families import SHORT_TITLES, described
from dcoxsim.reporting.measures import definitions as measures
from dcoxsim.reporting.measures.grouping import axes_of, label_columns, without_power
from dcoxsim.reporting.measures.summary import SummaryBuilder
from dcoxsim.reporting.measures.z_scores import FLAG_BEYOND, z_scores
from dcoxsim.reporting.page.flagged import flagged_results
from dcoxsim.reporting.tables.pivoting import labels_of
from dcoxsim.reporting.tables.readable import headline
from dcoxsim.study.design import TEST_PREFIX
from dcoxsim.study.selection import Where
from dcoxsim.study.store.reading import Folders, Results
from dcoxsim.study.store.writing import REPLICATES

_MARK = b'<meta name="generator" content="dcoxsim">'


def report(
    results: Folders, output: PathLike = "report", *, figures: str = "png", where: Where = None, progress: bool = False
) -> Path:
    """Write `index.html` and a folder `figures`. Returns the page's path.

    Args:
        results: One results folder, or several that hold the same study.
        output: The folder to write into.
        figures: "png", "svg" or "pdf".
        where: Maps columns of the scenarios to the value, or values, to keep.
        progress: Whether to show a progress bar.
    """
    require_choice("kind of figure", figures, KINDS)
    reader, page = Results(results), Path(output) / "index.html"
    _check_place(page, reader)
    builder, failures = SummaryBuilder(reader, where), []
    for key, block in reader.blocks(measures.NEEDED, builder.requested, progress):
        builder.add(key, block)
        for status in np.unique(block.status[block.status > BOUNDARY]):
            failed = block.replicates[block.status == status]
            failures.append((*key, STATUS_NAMES[status], len(failed), len(block.status), int(failed[0])))
    summary = builder.finish()
    if summary.empty:
        raise InputError("The study has no finished replicate yet, so there is nothing to report.")
    report_figures = figure_files.report_figures(summary, reader)
    addresses = figure_files.draw_all(report_figures, page.parent / "figures", figures, progress)
    axes = axes_of(summary)
    settings = dict(zip(summary["scenario"], (described(axes, each) for each in labels_of(summary, axes)), strict=True))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dcoxsim.reporting.page"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    text = environment.get_template("page.html").render(
        study=reader.manifest.study,
        headline=headline(summary),
        flagged_results=flagged_results(summary),
        flag_beyond=FLAG_BEYOND,
        pictures=list(zip(report_figures, addresses, strict=True)),
        kind=figures,
        failures=sorted(failures, key=lambda failure: -failure[3]),
        meanings=FAILURE_MEANINGS,
        settings=settings,
        design=_design(summary, reader),
        data=_scenario_data(summary, axes),
    )
    write_whole(page, text)
    return page


def _check_place(page: Path, reader: Results) -> None:
    if page.parent.is_file() or page.parent.suffix.lower() == ".html":
        raise InputError(f"{page.parent} is the name of a file, but a report goes in a folder. Choose one with -o.")
    if page.exists() and _MARK not in read_bytes(page, 1000):
        raise InputError(f"{page} is not a dcoxsim report, and was left alone. Choose another folder with -o.")
    if any(page.resolve().is_relative_to(folder.resolve() / REPLICATES) for folder in reader.folders):
        raise InputError(f"{page.parent} is part of the results. Choose another folder with -o.")


def _design(summary: pd.DataFrame, reader: Results) -> dict[str, str]:
    study = reader.manifest.study
    design = {
        "seed": str(study.protocol.seed),
        "replicates": f"{study.replicates:,}",
        "level": label(study.protocol.level),
    }
    for name in label_columns(summary):
        if name not in ("scenario", "theta", "fit", "parameter"):
            design[name] = ", ".join(label(value) or "none" for value in summary[name].unique())
    for block in study.blocks:
        for name, options in block["covariates"].items():
            design.setdefault(f"{name}.dist", options[0]["dist"])
    for name, fit in study.fits.items():
        chosen = {key: value for key, value in fit.meaning().items() if value is not None}
        design[f"fit {name}"] = "; ".join(
            f"{key} {json.dumps(value, ensure_ascii=False)}" for key, value in chosen.items()
        )
    return design | {"versions": "; ".join(f"{name} {version}" for name, version in reader.manifest.versions.items())}


def _scenario_data(summary: pd.DataFrame, axes: list[str]) -> dict[str, Any]:
    """For each scenario and fit, its labels and a row of texts for each parameter. A star marks a departure."""
    names = [*axes, "fit"]
    columns = [summary["parameter"].tolist(), list(map(label, summary["truth"]))]
    is_test = summary["parameter"].str.startswith(TEST_PREFIX)
    summary = without_power(summary, summary["type_1_error"].notna() | ~is_test)
    summary = summary.assign(type_1_error=summary["type_1_error"].where(is_test))
    rejections = ["type_1_error", "power"] if is_test.any() else []
    for measure in (*SHORT_TITLES, "empirical_se", "model_se", *rejections):
        unit = 100 if measure.endswith("coverage") or measure in rejections else 1
        is_off = np.zeros(len(summary), dtype=bool)
        if measure in SHORT_TITLES:
            is_off = z_scores(summary, measure, summary.attrs["level"]).abs().to_numpy() > FLAG_BEYOND
        pairs = map(to_error, unit * summary[measure], unit * summary[f"{measure}_mcse"])
        columns.append(
            [
                value + (f" ({error})" if error else "") + (" *" if off else "")
                for (value, error), off in zip(pairs, is_off, strict=True)
            ]
        )
    groups: dict[tuple[str, tuple[str, ...]], dict[str, Any]] = {}
    heads = zip(summary["scenario"], labels_of(summary, names), summary["replicates"], summary["failed"], strict=True)
    for (scenario, labels, used, failed), row in zip(heads, zip(*columns, strict=True), strict=True):
        group = groups.setdefault(
            (scenario, labels), {"id": scenario, "labels": labels, "used": used, "failed": failed}
        )
        group.setdefault("rows", []).append(row)
    return {"names": names, "groups": list(groups.values())}
