"""This code against the first release, as whole processes that take turns. It needs the git history."""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import dcoxsim
from benchmarks.tools import show
from tests.support import BASELINES, ROOT, grid_of, tool

RELEASE = "c678cc5"
ROUNDS, SHORT_ROUNDS = 3, 15


def unpack_release(folder):
    archive = subprocess.run([tool("git"), "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def process_seconds(source, cache, arguments):
    """In an empty folder, so that no run resumes another."""
    environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(cache)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        command = [sys.executable, "-m", "dcoxsim", *map(str, arguments)]
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        return time.perf_counter() - started


def jobs(folder):
    """Each job's arguments for the release, and for this code."""

    def study(name, replicates, lr_power, **axes):
        grid = grid_of(settings={"replicates": replicates}, baseline=list(BASELINES.values()), **axes)
        (folder / f"old-{name}").write_text(json.dumps(grid))  # the release has no lr_power
        (folder / name).write_text(json.dumps(grid | {"lr_power": lr_power}))
        return [["run", folder / file, "--workers", 1] for file in (f"old-{name}", name)]

    dcoxsim.generate("quick").to_csv(folder / "small.csv", index=False)
    pairs, censored = {"n": 3000, "clusters": 1500}, {"n": 300, "clusters": 10, "censoring": 0.8}
    as_in_table_1 = censored | {"clusters": [10, 100], "sigma2": [0, 0.5, 1, 2, 5]}
    return {
        "`fit` on a small file": [["fit", folder / "small.csv"]] * 2,
        "a twelfth of Table 1": [["run", "table1", "--shard", "{round}/12"]] * 2,
        "n = 3,000 in pairs": study("pairs.yaml", 20_000, False, **pairs),
        "… with `lr_power`": study("pairs-tested.yaml", 20_000, True, **pairs),
        "n = 300, 80% censored, 20 designs": study("table.yaml", 6000, False, **as_in_table_1),
        "… with 10 clusters and σ² = 1": study("censored.yaml", 60_000, False, **censored),
        "… and with `lr_power`": study("censored-tested.yaml", 60_000, True, **censored),
    }


def in_turns(sides, commands, number=1):
    commands = [[str(word).replace("{round}", str(number)) for word in arguments] for arguments in commands]
    return [process_seconds(*side, arguments) for side, arguments in zip(sides, commands, strict=True)]


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        unpack_release(folder / "release")
        sides, work = [(folder / "release", folder / "old"), (ROOT, folder / "new")], jobs(folder)
        old, new = in_turns(sides, work["`fit` on a small file"])
        rows = [{"job": "the first `fit`, which compiles", "seconds": new, "times as fast": old / new}]
        in_turns(sides, [["run", "quick", "--replicates", 1]] * 2)
        for job, commands in work.items():
            rounds = SHORT_ROUNDS if commands[0][0] == "fit" else ROUNDS
            pairs = [in_turns(sides, commands, number) for number in range(1, rounds + 1)]
            ratios = [old / new for old, new in pairs]
            rows.append({"job": job, "seconds": statistics.median(new for _, new in pairs)})
            rows[-1] |= {"times as fast": statistics.median(ratios), "least": min(ratios), "most": max(ratios)}
    show(f"Against the release {RELEASE}", rows)
