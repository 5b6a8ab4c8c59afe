"""The tasks of one call on Ray: which have started, which are lost, and which have waited too long.

A task is a generator, so that it can say that it has started, and send notes, before its result.
"""

import pickle
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import _kernel
from .._errors import ClusterError, Stopped
from ._connection import Wait
from ._executor import POLL_SECONDS, Allowance, Event, Pool, Task

if TYPE_CHECKING:
    from ._ray import RayExecutor

#: A task sends this unless it ends at once.
STARTED = b""
#: One task waits for so many CPUs: that keeps them busy, and shows an autoscaler that more are wanted.
_CPUS_PER_WAITING_TASK, _LEAST_BACKLOG = 4, 2
#: So many wait for a cluster that has no CPUs yet.
_FIRST_BACKLOG = 256
#: Past a time limit, a task has this long to show that it runs. One that was so late in starting goes too,
#: as its own clock started then.
_OVERDUE_SECONDS, _LATE_SECONDS = 0.3, 2.0
#: After so long, a task that wants several CPUs of one node settles for those that are free.
_NARROWING_SECONDS = 10.0


def backlog_for(cpus: int) -> int:
    return max(cpus // _CPUS_PER_WAITING_TASK, _LEAST_BACKLOG) if cpus else _FIRST_BACKLOG


class Call(NamedTuple):
    task: Task[Any]
    item: Any
    seconds: float | None
    #: CPUs on the task's own node, and elsewhere.
    threads: int
    helpers: int


def _entry_point() -> Callable[[str, bytes, bytes], Iterator[bytes | str]]:
    """A local function travels as code, so it runs even where netgain is missing or differs."""

    def netgain_task(version: str, shared: bytes, call: bytes) -> Iterator[bytes | str]:
        import importlib
        import platform
        import sys

        if "netgain.parallel._worker" not in sys.modules:
            # The imports take seconds, which are no wait for a CPU.
            yield STARTED
        try:
            found = f"netgain {importlib.import_module('netgain').__version__}"
        except (ImportError, AttributeError):
            found = "no usable netgain"
        if found != f"netgain {version}":
            yield (
                f"The Ray worker on {platform.node()} has {found}, but this is netgain "
                f"{version}. Install the same wheel on every node."
            )
            return
        try:
            yield from importlib.import_module("netgain.parallel._worker").execute(shared, call)
        except (Exception, GeneratorExit, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as panic:
            raise RuntimeError(f"{type(panic).__name__}: {panic}") from None

    return netgain_task


@cache
def _remote(cpus: int, streams: bool) -> Any:
    import ray

    entry = _entry_point()

    def netgain_task(*arguments: Any) -> bytes | str:
        return list(entry(*arguments))[-1]

    # Without Ray's retries: the caller counts the losses, and may have a later state to go on from.
    return ray.remote(num_cpus=cpus, max_retries=0)(entry if streams else netgain_task)


@dataclass
class _Submitted:
    key: int
    call: Call
    at: float
    started: float | None


def _reason(error: Exception) -> str:
    import ray

    if isinstance(error, ray.exceptions.OutOfMemoryError):
        return "Ray ended its worker, as the node ran out of memory."
    if isinstance(error, ray.exceptions.WorkerCrashedError):
        return "its worker died. Lack of memory is the usual cause."
    return str(error).strip().partition("\n")[0]


class RayPool(Pool):
    def __init__(self, executor: "RayExecutor", task: Task[Any], shared: Any, stop: _kernel.Stop) -> None:
        import ray

        self._executor, self._task, self._shared, self._stop = executor, task, shared, stop
        self._reference = executor._reference(shared)
        # Ray Client has no generators, so there a task sends no notes, and counts as started.
        self._streams = not ray.util.client.ray.is_connected()
        self._submitted: dict[Any, _Submitted] = {}
        self._overdue: list[tuple[int, Any]] = []
        self._due_at: float | None = None
        self._waiting = Wait("a free CPU in the Ray cluster", executor._patience)
        self._resize()

    def _resize(self) -> None:
        total, most = sum(self._executor._node_cpus()), self._executor._most_workers
        backlog = backlog_for(total)
        self.cpus = min(total, most or total)
        # A task beyond the limit would not wait, if the cluster has room for it.
        self.backlog = backlog if most is None or most == total else min(backlog, most - self.cpus)

    def submit(self, key: int, item: Any, cpus: int) -> None:
        threads = min(cpus, max([1, *self._executor._node_cpus()]))
        self._send(key, Call(self._task, item, None, threads, cpus - threads))

    def _send(self, key: int, call: Call) -> None:
        if self._stop.due:
            self._overdue.append((key, call.item))
            return
        pickled = pickle.dumps(call._replace(seconds=self._stop.seconds_left))
        handle = _remote(call.threads, self._streams).remote(_kernel.VERSION, self._reference, pickled)
        now = time.monotonic()
        self._submitted[handle] = _Submitted(key, call, now, None if self._streams else now)

    def events(self, seconds: float = POLL_SECONDS) -> list[Event]:
        import ray

        if self._stop.requested:
            raise Stopped
        if self._overdue:
            # With no time left a task returns at once, and that needs no worker.
            key, item = self._overdue.pop()
            return [Event(key, "done", self._task(self._shared, item, Allowance(self._stop, 1)))]
        self._resize()
        handles = list(self._submitted)
        ready = ray.wait(handles, timeout=seconds)[0]
        if ready and len(handles) > 1:
            ready = ray.wait(handles, num_returns=len(handles), timeout=0)[0] or ready
        events = [event for handle in ready if (event := self._receive(handle))]
        self._take_back_overdue()
        self._narrow()
        if ready or any(own.started for own in self._submitted.values()):
            self._waiting.restart()
        elif self._submitted and self._waiting.is_over():
            raise ClusterError(self._why_nothing_runs())
        return events

    def _receive(self, handle: Any) -> Event | None:
        import ray

        own = self._submitted[handle]
        try:
            answer = ray.get(next(handle) if self._streams else handle)
        except ray.exceptions.RayTaskError as error:
            raise error.cause from None
        except ray.exceptions.RayError as error:
            del self._submitted[handle]
            return Event(own.key, "lost", _reason(error))
        if isinstance(answer, str):
            raise ClusterError(answer)
        own.started = own.started or time.monotonic()
        self._executor._patience = self._executor._timeout
        if answer == STARTED:
            return None
        event: Event = pickle.loads(answer)
        if event.kind == "done":
            del self._submitted[handle]
        return event._replace(key=own.key)

    def _cancel(self, handle: Any) -> _Submitted:
        import ray

        ray.cancel(handle)
        return self._submitted.pop(handle)

    def _take_back_overdue(self) -> None:
        if not self._stop.due:
            return
        self._due_at = self._due_at or time.monotonic()
        if time.monotonic() > self._due_at + _OVERDUE_SECONDS:
            for handle, own in list(self._submitted.items()):
                if own.started is None or own.started > own.at + _LATE_SECONDS:
                    self._overdue.append((own.key, self._cancel(handle).call.item))

    def _narrow(self) -> None:
        """Ray keeps no CPUs for a task that wants several, so it could wait for ever beside free ones."""
        from ray._private.state import available_resources_per_node

        now, patience = time.monotonic(), min(_NARROWING_SECONDS, self._executor._patience / 2)
        for handle, own in list(self._submitted.items()):
            if own.call.threads == 1 or own.started or now < own.at + patience:
                continue
            free = max(int(node.get("CPU", 0)) for node in available_resources_per_node().values())
            if 0 < free < own.call.threads:
                helpers = own.call.helpers + own.call.threads - free
                self._send(own.key, self._cancel(handle).call._replace(threads=free, helpers=helpers))
                self._waiting.restart()
            else:
                own.at = now

    def _why_nothing_runs(self) -> str:
        total, seconds = sum(self._executor._node_cpus()), self._executor._patience
        longer = "To wait longer, raise timeout (--wait)."
        if total:
            return (
                f"No task could start on the Ray cluster for {seconds:g} s. Other work holds its CPUs "
                f"({total}); that includes an actor which makes this call. {longer}"
            )
        return f"The Ray cluster has had no CPUs for {seconds:g} s. Add a node with 'ray start'. {longer}"

    def close(self) -> None:
        import ray

        # Without a connection, a call to Ray would start another Ray.
        if ray.is_initialized():
            for handle in list(self._submitted):
                self._cancel(handle)
