"""Where tasks run: in this process, in worker processes, or on a Dask cluster."""

import os
import threading
from concurrent.futures import BrokenExecutor, CancelledError, Future
from typing import Any

import loky

from dcoxsim.errors import InputError, WorkError
from dcoxsim.progress import log
from dcoxsim.study.running.schedule import Task
from dcoxsim.study.running.worker import Outcome, work_on
from dcoxsim.study.running.worker_setup import follow_parent

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# An adaptive cluster asks for a thread for every 5 seconds of work that its scheduler can see.
_TASKS_PER_THREAD, _LEAST_TASKS = 16, 256


def start_workers(count: int) -> Any:
    """An executor whose processes use one thread each, and end with this one."""
    return loky.ProcessPoolExecutor(count, initializer=follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD)


def stop_workers(executor: Any) -> None:
    """End the processes now, whatever they are doing."""
    executor.shutdown(wait=True, kill_workers=True)
    # That thread frees the queue's locks as it ends. If Python exits first, loky warns of a leak.
    for thread in threading.enumerate():
        if thread.name == "QueueFeederThread":
            thread.join(0.2)


class Pool:
    """Runs each task at once, in this process."""

    def workers(self) -> int:
        return 1

    def most_in_flight(self) -> int:
        return 1

    def most_held(self) -> int:
        """How many tasks are lost if all the workers die."""
        return self.most_in_flight()

    def submit(self, task: Task) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        future.set_result(work_on(task))
        return future

    def outcome(self, future: Future[Outcome]) -> Outcome | None:
        """None where the task was lost with its worker, and should be handed out again."""
        return future.result()

    def close(self) -> None:
        pass


class ProcessPool(Pool):
    """Workers start afresh, as under `spawn`, but never import the user's script."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._executor = start_workers(self._workers)

    def workers(self) -> int:
        return self._workers

    def most_in_flight(self) -> int:
        return self._workers + 1

    def submit(self, task: Task) -> Future[Outcome]:
        try:
            future: Future[Outcome] = self._executor.submit(work_on, task)
        except BrokenExecutor:
            log.warning("A worker was killed, perhaps for memory. Starting new ones and redoing its work.")
            self.close()
            self._executor = start_workers(self._workers)
            future = self._executor.submit(work_on, task)
        return future

    def outcome(self, future: Future[Outcome]) -> Outcome | None:
        return None if isinstance(future.exception(), BrokenExecutor) else future.result()

    def close(self) -> None:
        stop_workers(self._executor)


class DaskPool(Pool):
    """Results come back through the client, so the workers need no shared file system."""

    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("A scheduler needs Dask. Install it with: pip install 'dask[distributed]'") from None
        self._own_client = isinstance(scheduler, str)
        try:
            self._client = (
                distributed.Client(scheduler, set_as_default=False, timeout=15) if self._own_client else scheduler
            )
        except ValueError as error:
            raise InputError(f"{scheduler!r} is no scheduler address, such as tcp://HOST:8786: {error}") from None
        except OSError:
            raise WorkError(f"No Dask scheduler answers at {scheduler}. Check the address, and that it runs.") from None
        self._executor = self._client.get_executor(pure=False)
        self._killed = distributed.KilledWorker
        self._threads, self._most_threads = -1, 1

    def workers(self) -> int:
        return max(self._threads, 1)

    def most_in_flight(self) -> int:
        """Asked anew each time, since a cluster may grow."""
        try:
            threads = sum(self._client.nthreads().values())
        except Exception as error:  # Dask has no one class for a closed connection
            raise _lost_scheduler() from error
        if threads == 0 and self._threads != 0:
            log.warning("The scheduler has no workers. Waiting for some.")
        self._threads, self._most_threads = threads, max(threads, self._most_threads)
        return max(_TASKS_PER_THREAD * threads, _LEAST_TASKS)

    def most_held(self) -> int:
        return 2 * self._most_threads

    def submit(self, task: Task) -> Future[Outcome]:
        try:
            future: Future[Outcome] = self._executor.submit(work_on, task)
        except Exception as error:
            raise _lost_scheduler() from error
        return future

    def outcome(self, future: Future[Outcome]) -> Outcome | None:
        try:
            return future.result()
        except (self._killed, CancelledError, OSError):
            return None
        except ImportError as error:
            raise WorkError(f"A Dask worker cannot load dcoxsim ({error}). Install it on every worker.") from None

    def close(self) -> None:
        if self._client.status == "running":
            self._executor.shutdown(wait=False)
        if self._own_client:
            self._client.close()


def _lost_scheduler() -> WorkError:
    return WorkError("The connection to the Dask scheduler was lost.")
