"""What a worker does with a task, wherever it runs."""

import time
from dataclasses import dataclass

import numpy as np

from dcoxsim.compiler.jit import load
from dcoxsim.errors import WorkError
from dcoxsim.model.status import BOUNDARY
from dcoxsim.study.store import parts
from dcoxsim.study.running.replicates import simulate
from dcoxsim.study.running.schedule import SECOND, Task
from dcoxsim.study.running.simulator import Simulator, generator_fingerprint
from dcoxsim.study.store.ranges import Span

_MOST_SECONDS = 3.0  # however slow the machine, no more work than this goes unsaved
_SLICE_COST = SECOND // 20


@dataclass(frozen=True)
class Outcome:
    part: bytes
    done: list[Span]
    undone: list[Span]
    failed: int


def work_on(task: Task) -> Outcome:
    load(simulate)
    if generator_fingerprint() != task.generator:
        raise WorkError("A worker draws other random numbers than this machine. Install the same dcoxsim on both.")
    deadline = time.monotonic() + _MOST_SECONDS
    blocks: list[tuple[Span, parts.Block]] = []
    undone = []
    for job in task.jobs:
        span, reached = job.span, job.span.first
        if not blocks or time.monotonic() < deadline:
            simulator, slices = Simulator(job.scenario, job.theta, job.fit, task.protocol), []
            while reached == span.first or (reached < span.stop and time.monotonic() < deadline):
                count = min(_SLICE_COST // job.cost + 1, span.stop - reached)
                slices.append(simulator.run(reached, count))
                reached += count
            blocks.append((span._replace(stop=reached), parts.join(slices)))
        if reached < span.stop:
            undone.append(span._replace(first=reached))
    failed = sum(int(np.count_nonzero(block.status > BOUNDARY)) for _, block in blocks)
    return Outcome(parts.encode(blocks, task.stamps), [span for span, _ in blocks], undone, failed)
