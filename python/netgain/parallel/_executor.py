"""The executor interface, and threads behind it."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self, TypeAlias, TypeVar

from .. import _checks as check
from .._kernel import Stop

Result = TypeVar("Result")
#: Far above any machine's cores; more only exhausts the system's threads.
MOST_THREADS = 4096
#: How often a waiting caller looks for Ctrl-C, where a signal does not wake it.
POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Allowance:
    """What a task may use."""

    stop: Stop
    threads: int


#: function(shared, item, allowance), defined at the top of a module so that a worker can import it.
Task: TypeAlias = Callable[[Any, Any, Allowance], Result]


class Executor(ABC):
    """Runs independent tasks. No result depends on which executor ran it."""

    #: A task should last this long, to outweigh the cost of starting it.
    _grain: float

    @property
    @abstractmethod
    def workers(self) -> int:
        """How many tasks run at once."""

    @abstractmethod
    def _run(
        self, task: Task[Result], shared: Any, items: Iterable[Any], stop: Stop
    ) -> Generator[tuple[int, Result]]:
        """The index and the result of each item, as they finish.

        Items are drawn only as workers come free. Closing the generator ends the running tasks.
        """

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:  # noqa: B027 (threads hold nothing between calls)
        """Releases the workers."""


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ThreadExecutor(Executor):
    """Runs tasks on this machine's threads; by default one for each core."""

    _grain = 0.002

    def __init__(self, workers: int | None = None) -> None:
        self._workers = (
            available_cores() if workers is None else check.integer(workers, "workers", 1, MOST_THREADS)
        )

    @property
    def workers(self) -> int:
        return self._workers

    def _run(
        self, task: Task[Result], shared: Any, items: Iterable[Any], stop: Stop
    ) -> Generator[tuple[int, Result]]:
        numbered, own_stop = enumerate(items), stop.child()
        # One task waits behind each running one, so that no thread idles while the caller wakes.
        upcoming = list(islice(numbered, 2 * self.workers))
        allowance = Allowance(own_stop, max(self.workers // max(len(upcoming), 1), 1))
        running: dict[Future[Result], int] = {}
        # A pool for each call survives fork, and keeps the calling thread free for Ctrl-C.
        pool = ThreadPoolExecutor(self.workers)
        try:
            while upcoming or running:
                running |= {pool.submit(task, shared, item, allowance): index for index, item in upcoming}
                done = wait(running, POLL_SECONDS, FIRST_COMPLETED).done
                for future in done:
                    yield running.pop(future), future.result()
                upcoming = list(islice(numbered, len(done)))
        finally:
            own_stop.request()
            pool.shutdown(cancel_futures=True)

    def __repr__(self) -> str:
        return f"ThreadExecutor(workers={self.workers})"
