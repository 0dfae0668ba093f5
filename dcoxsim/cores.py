"""How many processes or threads to use."""

import os

from dcoxsim.errors import InputError

MOST_WORKERS = 1024
_SLURM_CORES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")  # the first is set only by --cpus-per-task


def usable_cores() -> int:
    """Heeds CPU affinity, container quotas, and a SLURM job's share of a node that does not enforce it."""
    import loky  # slow to import, and a plain fit does without

    cores = int(loky.cpu_count())
    for name in _SLURM_CORES:
        granted = os.environ.get(name, "")
        if granted.isdecimal() and int(granted) > 0:
            return min(cores, int(granted))
    return cores


def check_workers(workers: int | None) -> None:
    """Refuse a number of workers that makes no sense."""
    if workers is not None and not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"workers is {workers}, but must be from 1 to {MOST_WORKERS}.")
