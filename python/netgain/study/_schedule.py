"""Which case runs next, and on how many CPUs. It affects only the time, never a result."""

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import Any

from ..model._compiled import Compiled


def expected_seconds(problem: Compiled, options: Mapping[str, Any]) -> float:
    seconds = 0.01 * problem.layout.sizes.states**1.5 * (3 if options["objective"] == "ratio" else 1)
    return min(seconds, options["time_limit"] or math.inf)


class Schedule:
    """The longest chain first. No case gets more CPUs than leave each `least_seconds` of work."""

    def __init__(
        self, seconds: Mapping[str, float], waits_for: Mapping[str, Sequence[str]], least_seconds: float
    ) -> None:
        self._seconds, self._least_seconds = seconds, least_seconds
        earlier = {case: [other for other in waits_for[case] if other in seconds] for case in seconds}
        #: Of a case and the longest chain of those that wait for it.
        self._chain = dict(seconds)
        for case in reversed(list(TopologicalSorter(earlier).static_order())):
            for other in earlier[case]:
                self._chain[other] = max(self._chain[other], seconds[other] + self._chain[case])
        self._order = TopologicalSorter(earlier)
        self._order.prepare()
        self._ready: list[tuple[float, str]] = []
        self._ready_seconds = 0.0
        self.seconds_left = sum(seconds.values())
        #: The CPUs of each case that has been handed out.
        self._running: dict[str, int] = {}
        self._used = 0

    @property
    def is_done(self) -> bool:
        return not self._order.is_active()

    def take(self, cpus: int, backlog: int) -> Iterator[tuple[str, int]]:
        """The cases to start now, with their CPUs."""
        while True:
            for case in self._order.get_ready():
                heapq.heappush(self._ready, (-self._chain[case], case))
                self._ready_seconds += self._chain[case]
            if not self._ready:
                return
            case, free = self._ready[0][1], cpus - self._used
            wanted = self._wanted(case, cpus)
            # Cases that wait in the executor would take the CPUs of a wide one as they come free.
            may_wait = wanted == 1 and self._used == len(self._running)
            if free + (backlog if may_wait else 0) <= 0:
                return
            heapq.heappop(self._ready)
            self._ready_seconds -= self._chain[case]
            self._running[case] = max(min(wanted, free), 1)
            self._used += self._running[case]
            yield case, self._running[case]

    def _wanted(self, case: str, cpus: int) -> int:
        chain = self._chain[case]
        if not chain:
            return 1
        needed = cpus * chain / max(self.seconds_left, chain)
        spare = (cpus - self._used) * chain / max(self._ready_seconds, chain)
        useful = self._seconds[case] / self._least_seconds
        return max(round(min(max(needed, spare), useful)), 1)

    def finish(self, case: str) -> None:
        self._used -= self._running.pop(case)
        self.seconds_left -= self._seconds[case]
        self._order.done(case)
