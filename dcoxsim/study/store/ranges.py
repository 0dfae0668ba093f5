"""Runs of consecutive replicates, and a ledger of those that are done."""

import bisect
from collections import defaultdict
from typing import NamedTuple, TypeAlias

Key: TypeAlias = tuple[str, str]  # scenario id and fit


class Span(NamedTuple):
    scenario: str
    fit: str
    first: int
    stop: int

    @property
    def key(self) -> Key:
        return self.scenario, self.fit

    @property
    def size(self) -> int:
        return self.stop - self.first


class Ledger:
    """Touching spans are merged, so that its size does not grow with the number of replicates."""

    def __init__(self) -> None:
        self._edges: defaultdict[Key, list[int]] = defaultdict(list)  # first, stop, first, stop, …

    def add(self, span: Span) -> None:
        edges = self._edges[span.key]
        left, right = bisect.bisect_left(edges, span.first), bisect.bisect_right(edges, span.stop)
        edges[left:right] = [span.first] * (left % 2 == 0) + [span.stop] * (right % 2 == 0)

    def missing(self, span: Span) -> list[Span]:
        edges = [0, *self._edges.get(span.key, []), span.stop]
        gaps = [(max(edges[i], span.first), min(edges[i + 1], span.stop)) for i in range(0, len(edges), 2)]
        return [Span(*span.key, first, stop) for first, stop in gaps if first < stop]
