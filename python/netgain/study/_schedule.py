"""Which case runs next, and on how many CPUs. It affects only the time, never a result."""

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from ..analysis._landscape import COST, RATIO, Landscape
from ..analysis._search import thorough_seconds
from ..model._compiled import Compiled
from ..parallel._runner import Runner

#: A design takes about so many seconds for each state, and so many thorough searches of its objective.
_SECONDS_PER_STATE, _SEARCHES = 0.3, {"worst_case": 3, "ratio": 40}
#: The table's ratio for a worst-case design takes so many.
_RATIO_SEARCHES = 2
#: A case's share of the CPUs is rounded up, as they never speed it up in full, unless it is this little over.
_NO_FURTHER_CPU = 0.1


def expected_seconds(problem: Compiled, options: Mapping[str, Any]) -> float:
    """On one CPU, within a factor of a few."""
    cost = Landscape(problem, np.zeros(problem.layout.count), COST, Runner.on(None))
    is_ratio = options["objective"] == "ratio"
    searches = _SEARCHES[options["objective"]] * thorough_seconds(cost.of(RATIO) if is_ratio else cost)
    seconds = min(
        _SECONDS_PER_STATE * problem.layout.sizes.states + searches, options["time_limit"] or math.inf
    )
    if options["ratio"] and not is_ratio:
        seconds += _RATIO_SEARCHES * thorough_seconds(cost.of(RATIO))
    return seconds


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
        return max(math.ceil(min(max(needed, spare), useful) - _NO_FURTHER_CPU), 1)

    def finish(self, case: str) -> None:
        self._used -= self._running.pop(case)
        self.seconds_left -= self._seconds[case]
        self._order.done(case)
