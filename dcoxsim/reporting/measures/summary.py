"""The summary of a study: one row for each scenario, fit and parameter."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from dcoxsim.errors import InputError, counted
from dcoxsim.model.status import BOUNDARY
from dcoxsim.progress import log
from dcoxsim.reporting.measures import definitions as measures
from dcoxsim.reporting.measures.grouping import COUNTS, as_names, averaged
from dcoxsim.study.design import TEST_PREFIX
from dcoxsim.study.grid.loading import Grid, load_study
from dcoxsim.study.plugins import with_named_functions
from dcoxsim.study.selection import Where, narrowed
from dcoxsim.study.store.batches import Key
from dcoxsim.study.store.parts import Block
from dcoxsim.study.store.reading import Folders, Results


def summarize(
    results: Folders,
    *,
    where: Where = None,
    by: str | Sequence[str] | None = None,
    progress: bool = False,
    grid: Grid | None = None,
) -> pd.DataFrame:
    """Bias, coverage and the other measures, with their Monte Carlo errors, for each scenario, fit and parameter.

    Args:
        results: One results folder, or several that hold the same study.
        where: Maps columns of the scenarios, "fit" or "parameter" to the value, or values, to keep.
        by: Columns to group by. Measures are then averaged over the scenarios of a group.
        progress: Whether to show a progress bar.
        grid: Keeps only the scenarios and fits of this grid, where the folder holds those of others too.
    """
    reader = Results(results)
    summary = summary_of(SummaryBuilder(reader, where, keys=keys_of_grid(reader, grid)), progress=progress)
    return summary if by is None else averaged(summary, as_names(by))


def summary_of(builder: "SummaryBuilder", *, progress: bool) -> pd.DataFrame:
    """Read all that the builder wants."""
    for key, block in builder.results.blocks(measures.NEEDED, builder.requested, progress):
        builder.add(key, block)
    return builder.finish()


def keys_of_grid(results: Results, grid: Grid | None) -> list[Key] | None:
    """The held scenarios and fits that a grid has, or None for all."""
    if grid is None:
        return None
    study = load_study(with_named_functions(grid, None)[0])
    keys = [key for key in results.manifest.requested if key[0] in study.scenarios and key[1] in study.fits]
    if not keys:
        raise InputError("The results hold no scenario and fit of that grid. Run it first.")
    if lacking := len(study.scenarios.keys() - {scenario for scenario, _ in keys}):
        log.warning("%s of the grid were never run.", counted(lacking, "scenario"))
    return keys


class SummaryBuilder:
    """Takes the replicates of one scenario and fit at a time, so that memory stays small."""

    def __init__(self, results: Results, where: Where, *, keys: Collection[Key] | None = None) -> None:
        self.results, self.study, self.where = results, results.manifest.study, dict(where or {})
        wanted = results.scenarios().merge(pd.DataFrame({"fit": list(self.study.fits)}), how="cross")
        self.wanted = narrowed(wanted, {key: value for key, value in self.where.items() if key != "parameter"})
        self._is_limited = keys is not None
        if keys is not None:
            self.wanted = self.wanted[pd.MultiIndex.from_frame(self.wanted[["scenario", "fit"]]).isin(list(keys))]
        keys = list(zip(self.wanted["scenario"], self.wanted["fit"], strict=True))
        self.requested = {key: results.manifest.requested[key] for key in keys if key in results.manifest.requested}
        self._done = 0
        self._rows: dict[Key, tuple[list[str], measures.Array]] = {}

    def add(self, key: Key, block: Block) -> None:
        scenario, fit = self.study.scenarios[key[0]], self.study.fits[key[1]]
        known = fit.truth(scenario)
        truth = np.array([known.get(name, np.nan) for name in block.parameters])
        failed, boundary = np.sum(block.status > BOUNDARY), np.sum(block.status == BOUNDARY)
        counts = np.tile([len(block.status) - failed, failed, boundary], (len(truth), 1))
        nulls = {
            f"{TEST_PREFIX}no_frailty": scenario.sigma2 == 0,
            f"{TEST_PREFIX}proportional_hazards": not any(map(scenario.shape.get, fit.terms(scenario)[1])),
        }
        null_holds = np.array([nulls.get(name, known.get(name) == 0) for name in block.parameters])
        values = np.column_stack([truth, counts, measures.measure(block, truth, self.study.protocol.level, null_holds)])
        order = list(dict.fromkeys([*(name for name in known if name in block.parameters), *block.parameters]))
        self._rows[key] = order, values[[block.parameters.index(name) for name in order]]
        self._done += len(block.status)

    def finish(self) -> pd.DataFrame:
        columns = ["truth", *COUNTS, *measures.COLUMNS]
        labels = [(*key, name) for key, (names, _) in self._rows.items() for name in names]
        table = pd.DataFrame(
            np.vstack([np.empty((0, len(columns))), *(values for _, values in self._rows.values())]), columns=columns
        ).astype(dict.fromkeys(COUNTS, np.int64))
        table = pd.concat([pd.DataFrame(labels, columns=["scenario", "fit", "parameter"]), table], axis=1)
        summary = self.wanted.merge(table, on=["scenario", "fit"])
        if "parameter" in self.where and len(summary):
            summary = narrowed(summary, {"parameter": self.where["parameter"]})
        missing = sum(self.requested.values()) - self._done
        if missing:
            unstarted = len({scenario for scenario, _ in self.requested} - set(summary["scenario"]))
            log.warning(
                "The study is incomplete: %s of %s are done%s.",
                f"{self._done:,}",
                counted(self._done + missing, "fit"),
                f", and {counted(unstarted, 'scenario')} with none are left out" if unstarted else "",
            )
        shown = set(summary["scenario"])
        earlier = 0 if self._is_limited else len(shown.intersection(self.results.manifest.earlier))
        if earlier:
            log.warning(
                "Of the %s shown, %s from a grid other than the one last run. "
                "To keep those of one grid, add --grid FILE.",
                counted(len(shown), "scenario"), "1 is" if earlier == 1 else f"{earlier:,} are",
            )  # fmt: skip
        summary.attrs = {"name": self.study.name, "level": self.study.protocol.level, "missing": missing}
        return summary
