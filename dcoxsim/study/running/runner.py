"""Running a study, or carrying on with one."""

import contextlib
import time
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dcoxsim.cores import usable_cores
from dcoxsim.errors import InputError, WorkError
from dcoxsim.files import PathLike
from dcoxsim.progress import progress_bar
from dcoxsim.study.generation.calibration import calibrate
from dcoxsim.study.generation.generator import generator_fingerprint
from dcoxsim.study.grid.loading import Grid, load_study
from dcoxsim.study.running.pools import DaskPool, Pool, ProcessPool
from dcoxsim.study.running.schedule import SECOND, Backlog, Job, Task, replicate_costs, shard_batches
from dcoxsim.study.running.simulator import load_kernels
from dcoxsim.study.running.worker import Outcome
from dcoxsim.study.selection import Where, select_scenarios
from dcoxsim.study.store.batches import Batch, Key
from dcoxsim.study.store.manifest import Manifest, package_versions
from dcoxsim.study.store.writing import Store, held_manifest, with_held

MOST_WORKERS = 1024
_WORTH_A_PROCESS = 2 * SECOND
_MOST_LOSSES = 3  # of all the tasks that workers hold, with none finished in between


@dataclass(frozen=True)
class RunResult:
    """Counts are of fits: one for each scenario, replicate and entry in `fits`."""

    folder: Path
    scenarios: int
    computed: int
    failed: int  # among the computed
    reused: int
    seconds: float


def run(
    grid: Grid,
    output: PathLike = "results",
    *,
    replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    where: Where = None,
    shard: tuple[int, int] | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> RunResult:
    """Compute whatever a folder still lacks of a study.

    Args:
        grid: A YAML file, the name of a bundled grid, or a mapping with the keys of such a file.
        output: The results folder.
        replicates: In the place of the grid's number.
        seed: In the place of the grid's seed.
        workers: The number of processes. By default, the cores that this process may use.
        where: Maps columns of the scenarios to the value, or values, to keep.
        shard: (I, N) does the Ith of N equal shares, counted from 1.
        scheduler: A Dask address or a `distributed.Client`.
        progress: Whether to show a progress bar.
    """
    started, folder = time.monotonic(), Path(output)
    _check_options(workers, shard, scheduler)
    study = load_study(grid, seed, replicates)
    scenarios = select_scenarios(study.scenarios, where)
    held = held_manifest(folder)
    thetas = calibrate(scenarios)  # also those that the folder holds, which must agree
    costs = replicate_costs(study, scenarios)
    wanted = Manifest(
        study, dict.fromkeys(costs, study.replicates), thetas, generator_fingerprint(), package_versions()
    )
    with_held(folder, held, wanted)  # refuse before even the lock is touched

    with contextlib.ExitStack() as stack:
        remote = stack.enter_context(contextlib.closing(DaskPool(scheduler))) if scheduler is not None else None
        store = Store(folder, wanted)
        batches = shard_batches(costs, study.replicates, *(shard or (1, 1)))
        backlog = Backlog(batches, costs, store.ledger)
        if backlog.size and remote is None:
            load_kernels(scenarios)  # compiled here once, the workers find them on disk
        pool = remote or stack.enter_context(contextlib.closing(_local_pool(workers, backlog)))
        try:
            computed, failed = _work_off(backlog, pool, store, costs, progress)
        except WorkError as error:
            raise WorkError(f"{error} Finished work is saved: the same command carries on.") from None
    reused = sum(batch.size for batch in batches) - computed
    return RunResult(folder, len(scenarios), computed, failed, reused, time.monotonic() - started)


def _check_options(workers: int | None, shard: tuple[int, int] | None, scheduler: Any) -> None:
    if workers is not None and not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"workers is {workers}, but must be from 1 to {MOST_WORKERS}.")
    if workers is not None and scheduler is not None:
        raise InputError("Give workers or a scheduler, not both: a Dask cluster brings its own workers.")
    if shard is not None and not 1 <= shard[0] <= shard[1]:
        raise InputError(f"shard is {shard[0]}/{shard[1]}, but shards count from 1 to N, as in 1/4 to 4/4.")


def _local_pool(workers: int | None, backlog: Backlog) -> Pool:
    workers = min(workers or min(usable_cores(), backlog.cost // _WORTH_A_PROCESS), backlog.size)
    return ProcessPool(workers) if workers > 1 else Pool()


def _work_off(backlog: Backlog, pool: Pool, store: Store, costs: dict[Key, int], progress: bool) -> tuple[int, int]:
    """Keep the pool busy until all is saved. Returns the numbers of fits computed and failed."""
    in_flight: dict[Future[Outcome], list[Batch]] = {}
    computed = failed = losses = 0
    whole = backlog.cost
    with progress_bar(whole, store.manifest.study.name, shown=progress and backlog.size > 0) as bar:
        while backlog.cost or in_flight:
            room = pool.most_in_flight()
            while len(in_flight) < room and (batches := backlog.take(pool.workers())):
                in_flight[pool.submit(_task(batches, store.manifest, costs))] = batches
            for future in wait(in_flight, timeout=2.0, return_when=FIRST_COMPLETED).done:
                batches, outcome = in_flight.pop(future), pool.outcome(future)
                losses = losses + 1 if outcome is None else 0
                if losses > _MOST_LOSSES * pool.most_held():
                    raise WorkError("Workers keep being killed, most likely for memory. Use fewer of them.")
                backlog.put_back(batches if outcome is None else outcome.undone)
                if outcome is not None:
                    store.commit(outcome.part)
                    computed += sum(batch.size for batch in outcome.done)
                    failed += outcome.failed
            left = backlog.cost + sum(map(backlog.cost_of, in_flight.values()))
            bar.set_postfix_str(f"{computed:,} of {backlog.size:,} fits", refresh=False)
            bar.update(whole - left - bar.n)
    return computed, failed


def _task(batches: list[Batch], manifest: Manifest, costs: dict[Key, int]) -> Task:
    study = manifest.study
    jobs = [
        Job(
            batch,
            study.scenarios[batch.scenario],
            manifest.thetas[batch.scenario],
            study.fits[batch.fit],
            costs[batch.key],
        )
        for batch in batches
    ]
    return Task(jobs, study.protocol, manifest.stamps(), manifest.generator)
