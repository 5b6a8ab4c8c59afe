"""What runs on a Ray worker."""

import pickle
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import cache
from itertools import chain, islice
from typing import Any

from .._kernel import Stop
from ._executor import Executor, Pool, Result, Task, ThreadExecutor, ThreadPool
from ._ray import RayExecutor
from ._ray_pool import STARTED, Call

#: A task with helpers looks for their results this often.
_HELPER_POLL_SECONDS = 0.005


@cache
def _blas() -> Any:
    # SciPy has a BLAS of its own, and only one that is loaded can be limited.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class HelpedExecutor(Executor):
    """A task's own threads, and CPUs elsewhere in the cluster.

    The threads take over whatever the helpers have not returned, so a full cluster or a lost node
    delays nothing.
    """

    _grain = RayExecutor._grain

    def __init__(self, threads: int, helpers: int) -> None:
        self._own = ThreadExecutor(threads)
        self._helpers = RayExecutor("auto", workers=helpers, timeout=float("inf"))
        self._workers = threads + helpers

    @property
    def workers(self) -> int:
        return self._workers

    def _nearby(self) -> ThreadExecutor:
        return self._own

    def _open(self, task: Task[Any], shared: Any, stop: Stop) -> Pool:
        return self._own._open(task, shared, stop)

    def _run(
        self, task: Task[Result], shared: Any, items: Iterable[Any], stop: Stop
    ) -> Generator[tuple[int, Result]]:
        remaining = iter(items)
        first = list(islice(remaining, self._own.workers + 1))
        if len(first) <= self._own.workers:
            yield from self._own._run(task, shared, first, stop)
            return
        with (
            closing(self._open(task, shared, stop)) as own,
            closing(self._helpers._open(task, shared, stop)) as helpers,
        ):
            yield from _share_out(enumerate(chain(first, remaining)), own, helpers)


def _share_out(numbered: Iterator[tuple[int, Any]], own: Pool, helpers: Pool) -> Iterator[tuple[int, Any]]:
    here: set[int] = set()
    away: dict[int, Any] = {}
    while True:
        new_or_away = chain(numbered, reversed(list(away.items())))
        for index, item in islice(new_or_away, own.cpus - len(here)):
            own.submit(index, item, 1)
            away.pop(index, None)
            here.add(index)
        for index, item in islice(numbered, max(helpers.cpus - len(away), 0)):
            helpers.submit(index, item, 1)
            away[index] = item
        if not here:
            return
        for index, kind, result in own.events(_HELPER_POLL_SECONDS) + helpers.events(0):
            if kind == "done" and (index in here or index in away):
                here.discard(index)
                away.pop(index, None)
                yield index, result


def execute(shared: bytes, pickled_call: bytes) -> Iterator[bytes]:
    """The task's events. The worker's main thread only waits, and so stays free to be cancelled."""
    call: Call = pickle.loads(pickled_call)
    executor = HelpedExecutor(call.threads, call.helpers) if call.helpers else None
    pool = ThreadPool(call.task, pickle.loads(shared), Stop(call.seconds), 1)
    with _blas().limit(limits=1), closing(pool):
        pool.submit(0, call.item, call.threads, executor)
        events = pool.events()
        if not events:
            yield STARTED
        while not (events and events[0].kind == "done"):
            yield from (pickle.dumps(event) for event in events)
            events = pool.events()
    yield pickle.dumps(events[0])
