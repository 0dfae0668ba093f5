"""Dividing a study by cost: into shards, and into tasks of a couple of seconds."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from dcoxsim.study.design import FitSpec, Protocol, Scenario, Study
from dcoxsim.study.store.ranges import Key, Ledger, Span

SECOND = 10**9  # costs are whole nanoseconds on a nominal core, so that every machine cuts the same shards
_TASK_COST, _LEAST_TASK_COST = 2 * SECOND, SECOND // 5


def replicate_cost(scenario: Scenario, fit: FitSpec, protocol: Protocol) -> int:
    """Part of the shard layout: changing it makes shards of an unfinished study overlap."""
    columns = len(scenario.covariates)
    cost = 10_000 * (3 + columns) + scenario.n * (50 + 20 * columns + 2 * columns**2) + 100 * scenario.clusters
    fits = 2 + (fit.method == "adjusted") + len(protocol.tests) + protocol.profile_limits * (6 + 3 * columns)
    return cost * fits // 2


def replicate_costs(study: Study, scenarios: Iterable[Scenario]) -> dict[Key, int]:
    """In the order of the ids, which is as good as random: any stretch of the work is a fair sample of it."""
    return {
        (scenario.id, name): replicate_cost(scenario, study.fits[name], study.protocol)
        for scenario in sorted(scenarios, key=lambda scenario: scenario.id)
        for name in sorted(study.fits)
    }


def shard_spans(costs: Mapping[Key, int], replicates: int, index: int, shards: int) -> list[Span]:
    """Lay all replicates end to end by cost, and take those that start in the `index`th stretch, from 1."""
    whole = replicates * sum(costs.values())
    low, high = whole * (index - 1) // shards, whole * index // shards
    spans, offset = [], 0
    for key, cost in costs.items():
        first, stop = (min(max(-((offset - edge) // cost), 0), replicates) for edge in (low, high))
        if first < stop:
            spans.append(Span(*key, first, stop))
        offset += cost * replicates
    return spans


@dataclass(frozen=True)
class Job:
    span: Span
    scenario: Scenario
    theta: float | None
    fit: FitSpec
    cost: int  # of one replicate


@dataclass(frozen=True)
class Task:
    """All that a worker needs, so that it reads no file."""

    jobs: list[Job]
    protocol: Protocol
    stamps: dict[str, str]
    generator: str


class Backlog:
    """The spans still to be handed out."""

    def __init__(self, spans: Iterable[Span], costs: Mapping[Key, int], done: Ledger) -> None:
        self._costs, self._done = costs, done
        self._spans = deque(gap for span in spans for gap in done.missing(span))
        self.cost = self.cost_of(self._spans)
        self.size = sum(span.size for span in self._spans)

    def cost_of(self, spans: Iterable[Span]) -> int:
        return sum(span.size * self._costs[span.key] for span in spans)

    def put_back(self, spans: list[Span]) -> None:
        self._spans.extendleft(reversed(spans))
        self.cost += self.cost_of(spans)

    def take(self, workers: int) -> list[Span]:
        """Tasks shrink toward the end, so that the workers finish together."""
        budget = _TASK_COST if workers == 1 else min(_TASK_COST, max(self.cost // (2 * workers), _LEAST_TASK_COST))
        taken: list[Span] = []
        while self._spans and budget > 0:
            span = self._spans.popleft()
            self.cost -= self.cost_of([span])
            gaps = self._done.missing(span)  # another run on the folder may have done some
            if gaps:
                first, cost = gaps[0].first, self._costs[span.key]
                head = Span(*span.key, first, min(gaps[0].stop, first + budget // cost + 1))
                taken.append(head)
                budget -= head.size * cost
                self.put_back([span._replace(first=head.stop)] if head.stop < span.stop else [])
        return taken
