"""Maps and batches over an executor, under a time limit."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from .. import _checks as check
from .._errors import Stopped
from .._kernel import Stop
from ._executor import Allowance, Executor, Result, Task, ThreadExecutor

#: A batch is cut to about this, so that the last ones end together and a lost one costs little.
_LONGEST_BATCH_SECONDS = 1.0
#: Work that is expected to take less may keep the caller from seeing Ctrl-C.
_BRIEF_SECONDS = 0.005


def _timed(shared: Any, item: tuple[Task[Result], Any], allowance: Allowance) -> tuple[Result, float]:
    task, payload = item
    began = time.perf_counter()
    return task(shared, payload, allowance), time.perf_counter() - began


@dataclass(frozen=True)
class Runner:
    executor: Executor
    stop: Stop = field(default_factory=Stop)

    @classmethod
    def on(cls, executor: Executor | None) -> "Runner":
        if executor is not None:
            check.instance(executor, "executor", Executor)
        return cls(executor or ThreadExecutor())

    @classmethod
    def inside(cls, allowance: Allowance) -> "Runner":
        """For a task that has tasks of its own."""
        return cls(allowance.executor or ThreadExecutor(allowance.threads), allowance.stop)

    def within(self, seconds: float | None) -> "Runner":
        return replace(self, stop=self.stop.child(seconds))

    def expecting(self, seconds: float) -> "Runner":
        """For work of about this length."""
        return replace(self, executor=self.executor._for_brief_work()) if seconds < _BRIEF_SECONDS else self

    def check(self) -> None:
        if self.stop.due:
            raise Stopped

    def each(
        self, task: Task[Result], shared: Any, items: Iterable[Any], receive: Callable[[int, Result], None]
    ) -> None:
        with closing(self.executor._run(task, shared, items, self.stop)) as results:
            for index, result in results:
                receive(index, result)

    def map(self, task: Task[Result], shared: Any, items: Iterable[Any]) -> list[Result]:
        results: dict[int, Result] = {}
        self.each(task, shared, items, results.__setitem__)
        return [results[index] for index in range(len(results))]

    def spread(
        self,
        task: Task[Result],
        shared: Any,
        batch: Callable[[slice], Any],
        count: int,
        seconds_each: float,
        receive: Callable[[slice, Result], None],
        unit: int = 1,
    ) -> None:
        """Runs `task` on `batch(span)` for spans that cover `count` and start at multiples of `unit`.

        `seconds_each` is a first guess, which measured times then replace.
        """
        spans: list[slice] = []

        def batches() -> Iterator[tuple[Task[Result], Any]]:
            first = 0
            while first < count:
                left = (count - first) * seconds_each
                seconds = max(
                    min(left / (2 * self.executor.workers), _LONGEST_BATCH_SECONDS), self.executor._grain
                )
                end = first + unit * math.ceil(seconds / seconds_each / unit)
                spans.append(
                    slice(first, count if (count - end) * seconds_each < self.executor._grain / 2 else end)
                )
                first = spans[-1].stop
                yield task, batch(spans[-1])

        def finished(index: int, outcome: tuple[Result, float]) -> None:
            nonlocal seconds_each
            seconds_each = max(outcome[1] / (spans[index].stop - spans[index].start), 1e-7)
            receive(spans[index], outcome[0])

        # So the one value that a result needs when its time is up never waits for a cluster.
        runner = replace(self, executor=self.executor._nearby()) if count == 1 else self
        runner.expecting(count * seconds_each).each(_timed, shared, batches(), finished)


@contextmanager
def interrupt_requests(stop: Stop) -> Iterator[None]:
    """Turns the first Ctrl-C into a request to stop; a second one interrupts as usual."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return

    def request(*_: object) -> None:
        stop.request()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, request)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
