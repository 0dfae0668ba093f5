"""`dcoxsim run` and `summarize` as whole processes: workers, memory and bookkeeping."""

import json
import tempfile
from pathlib import Path

from benchmarks.tools import process_cost, show
from tests.support import COMMAND, grid_of


def study_cost(grid, *options):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if not isinstance(grid, str):
            (folder / "grid.yaml").write_text(json.dumps(grid))
            grid = folder / "grid.yaml"
        run = [*COMMAND, "run", grid, "-o", folder / "results", *options]
        return {
            "run": process_cost(*run),
            "resume": process_cost(*run),
            "summarize": process_cost(*COMMAND, "summarize", folder / "results"),
        }


def main():
    one, two = (study_cost("table1", "--replicates", 300, "--workers", workers)["run"][0] for workers in (1, 2))
    show("Table 1 at 300 replicates", [{"one worker, s": one, "two workers, s": two, "ratio": one / two}], 0)

    rows = []
    for replicates in (100_000, 1_000_000):
        wall, memory = study_cost(grid_of(), "--replicates", replicates, "--workers", 2)["run"]
        rows.append({"replicates": replicates, "s": wall, "MB, parent and two workers": memory})
    show("Memory of run", rows)

    rows = []
    for sizes, variances in ((144, 10), (150, 100)):
        grid = grid_of(n=list(range(100, 100 + sizes)), sigma2=[step / variances for step in range(variances)])
        costs = study_cost(grid, "--replicates", 2, "--workers", 1)
        count = sizes * variances
        rows.append(
            {"scenarios": count} | {f"{job}, ms a scenario": 1e3 * wall / count for job, (wall, _) in costs.items()}
        )
    show("Bookkeeping, at 2 replicates", rows)
