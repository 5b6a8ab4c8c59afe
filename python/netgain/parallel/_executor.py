"""The executor interface, and threads behind it."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, Literal, NamedTuple, Self, TypeAlias, TypeVar

from .. import _checks as check
from .._errors import ClusterError
from .._kernel import Stop
from ._cores import available_cores

Result = TypeVar("Result")
#: Far above any machine's cores; more only exhausts the system's threads.
MOST_THREADS = 4096
#: How often a waiting caller looks for Ctrl-C, where a signal does not wake it.
POLL_SECONDS = 0.1
#: A task whose worker or node dies is run again so many times.
RETRIES = 5


def ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Allowance:
    """What a task may use."""

    stop: Stop
    threads: int
    #: Sends a note to whoever submitted the task, while it runs.
    post: Callable[[Any], None] = ignore
    #: For tasks of its own, if it may use more than its threads.
    executor: "Executor | None" = None


#: function(shared, item, allowance), defined at the top of a module so that a worker can import it.
Task: TypeAlias = Callable[[Any, Any, Allowance], Result]


class Event(NamedTuple):
    key: int
    #: With the task's result, with a note of its own, or with the reason why its worker is gone.
    kind: Literal["done", "note", "lost"]
    content: Any


class Pool(ABC):
    """The workers of one call, which run one task on the items that are submitted."""

    #: Both may change while it runs. `backlog` is how many tasks should wait behind the running ones.
    cpus: int
    backlog: int

    @abstractmethod
    def submit(self, key: int, item: Any, cpus: int) -> None:
        pass

    @abstractmethod
    def events(self, seconds: float = POLL_SECONDS) -> list[Event]:
        """Waits so long for the first. An error in a task is raised here."""

    @abstractmethod
    def close(self) -> None:
        """Ends the tasks that are left."""


class Executor(ABC):
    """Runs independent tasks. No result depends on which executor ran it."""

    #: A task should last this long, to outweigh the cost of starting it.
    _grain: float

    @property
    @abstractmethod
    def workers(self) -> int:
        """How many tasks run at once."""

    @abstractmethod
    def _open(self, task: Task[Any], shared: Any, stop: Stop) -> Pool:
        pass

    @abstractmethod
    def _nearby(self) -> "ThreadExecutor":
        """For work that cannot be shared out, and so gains nothing from a journey."""

    def _for_brief_work(self) -> "Executor":
        """For work that ends before anyone could miss Ctrl-C."""
        return self

    def _cpus_each(self, tasks: int) -> int:
        return 1

    def _run(
        self, task: Task[Result], shared: Any, items: Iterable[Any], stop: Stop
    ) -> Generator[tuple[int, Result]]:
        """The index and the result of each item, as they finish.

        Items are drawn only as workers come free. Closing the generator ends the running tasks.
        """
        numbered = enumerate(items)
        running: dict[int, Any] = {}
        losses: Counter[int] = Counter()
        with closing(self._open(task, shared, stop)) as pool:
            upcoming = dict(islice(numbered, pool.cpus + pool.backlog))
            cpus = self._cpus_each(len(upcoming))
            while upcoming or running:
                for index, item in upcoming.items():
                    pool.submit(index, item, cpus)
                running |= upcoming
                for index, kind, content in pool.events():
                    if kind == "done":
                        del running[index]
                        yield index, content
                    elif kind == "lost":
                        losses[index] += 1
                        if losses[index] > RETRIES:
                            raise ClusterError(f"A task was lost {losses[index]} times: {content}")
                        pool.submit(index, running[index], cpus)
                upcoming = dict(islice(numbered, max(pool.cpus + pool.backlog - len(running), 0)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:  # noqa: B027 (threads hold nothing between calls)
        """Releases the workers."""


class ThreadPool(Pool):
    """One for each call survives fork, and keeps the calling thread free for Ctrl-C."""

    def __init__(self, task: Task[Any], shared: Any, stop: Stop, threads: int) -> None:
        self._task, self._shared, self._stop = task, shared, stop.child()
        # One task waits behind each running one, so that no thread idles while the caller wakes.
        self.cpus = self.backlog = threads
        self._threads = ThreadPoolExecutor(threads)
        self._arrived: SimpleQueue[Event | BaseException] = SimpleQueue()

    def submit(self, key: int, item: Any, cpus: int, executor: Executor | None = None) -> None:
        def post(note: Any) -> None:
            self._arrived.put(Event(key, "note", note))

        def work() -> None:
            try:
                result = self._task(self._shared, item, Allowance(self._stop, cpus, post, executor))
                self._arrived.put(Event(key, "done", result))
            except BaseException as error:
                self._arrived.put(error)

        self._threads.submit(work)

    def events(self, seconds: float = POLL_SECONDS) -> list[Event]:
        with suppress(Empty):
            arrived = self._arrived.get(timeout=seconds)
            if isinstance(arrived, Event):
                return [arrived]
            raise arrived
        return []

    def close(self) -> None:
        self._stop.request()
        self._threads.shutdown(cancel_futures=True)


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

    def _open(self, task: Task[Any], shared: Any, stop: Stop) -> Pool:
        return ThreadPool(task, shared, stop, self.workers)

    def _nearby(self) -> "ThreadExecutor":
        return self

    def _for_brief_work(self) -> Executor:
        return _InPlace(self.workers)

    def _cpus_each(self, tasks: int) -> int:
        return max(self.workers // max(tasks, 1), 1)

    def __repr__(self) -> str:
        return f"ThreadExecutor(workers={self.workers})"


class _InPlace(ThreadExecutor):
    """Runs tasks on the calling thread, as starting another takes as long as a small grid's refinement."""

    def _run(
        self, task: Task[Result], shared: Any, items: Iterable[Any], stop: Stop
    ) -> Generator[tuple[int, Result]]:
        for index, item in enumerate(items):
            yield index, task(shared, item, Allowance(stop, self.workers))
