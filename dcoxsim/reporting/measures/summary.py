"""The summary of a study: one row for each scenario, fit and parameter."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dcoxsim.errors import counted
from dcoxsim.model.status import BOUNDARY
from dcoxsim.progress import log
from dcoxsim.reporting.measures import definitions as measures
from dcoxsim.reporting.measures.grouping import COUNTS, as_names, averaged
from dcoxsim.study.design import TEST_PREFIX
from dcoxsim.study.selection import Where, narrowed
from dcoxsim.study.store.batches import Key
from dcoxsim.study.store.parts import Block
from dcoxsim.study.store.reading import Folders, Results


def summarize(
    results: Folders, *, where: Where = None, by: str | Sequence[str] | None = None, progress: bool = False
) -> pd.DataFrame:
    """Bias, coverage and the other measures, with their Monte Carlo errors, for each scenario, fit and parameter.

    Args:
        results: One results folder, or several that hold the same study.
        where: Maps columns of the scenarios, "fit" or "parameter" to the value, or values, to keep.
        by: Columns to group by. Measures are then averaged over the scenarios of a group.
        progress: Whether to show a progress bar.
    """
    builder = SummaryBuilder(Results(results), where)
    for key, block in builder.results.blocks(measures.NEEDED, builder.requested, progress):
        builder.add(key, block)
    summary = builder.finish()
    return summary if by is None else averaged(summary, as_names(by))


class SummaryBuilder:
    """Takes the replicates of one scenario and fit at a time, so that memory stays small."""

    def __init__(self, results: Results, where: Where) -> None:
        self.results, self.study, self.where = results, results.manifest.study, dict(where or {})
        wanted = results.scenarios().merge(pd.DataFrame({"fit": list(self.study.fits)}), how="cross")
        self.wanted = narrowed(wanted, {key: value for key, value in self.where.items() if key != "parameter"})
        keys = zip(self.wanted["scenario"], self.wanted["fit"], strict=True)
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
        order = [*known, *(name for name in block.parameters if name.startswith(TEST_PREFIX))]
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
        summary.attrs = {"name": self.study.name, "level": self.study.protocol.level, "missing": missing}
        return summary
