"""Ray behind the executor interface. Ray itself is imported only on connecting."""

import logging
import pickle
import signal
import socket
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future
from contextlib import ExitStack
from functools import cache
from itertools import islice
from typing import Any, Self
from urllib.parse import urlsplit

from .. import _checks as check
from .. import _kernel
from .._errors import ClusterError, InputError, Stopped
from ._executor import MOST_THREADS, POLL_SECONDS, Executor, Result, Task, ThreadExecutor, available_cores
from ._quiet import quiet_start
from ._runner import Runner

#: A task whose worker or node dies is run again so many times.
_RETRIES = 5
#: So many shared objects stay in Ray's store.
_MOST_SHARED = 4
_REFRESH_SECONDS = 2.0


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def execute(shared: bytes, call: bytes) -> bytes:
    """Runs on a worker, within its one CPU. The worker's main thread stays free to be cancelled."""
    task, item, seconds = pickle.loads(call)
    with _thread_pools().limit(limits=1):
        return pickle.dumps(
            Runner(ThreadExecutor(1)).within(seconds).map(task, pickle.loads(shared), [item])[0]
        )


def _nothing(*_: object) -> None:
    pass


def _entry_point() -> Callable[[str, bytes, bytes], bytes | str]:
    """A local function travels as code, so it runs even where netgain is missing or differs."""

    def netgain_task(version: str, shared: bytes, call: bytes) -> bytes | str:
        import importlib
        import platform

        try:
            found = f"netgain {importlib.import_module('netgain').__version__}"
        except (ImportError, AttributeError):
            found = "no usable netgain"
        if found != f"netgain {version}":
            return (
                f"The Ray worker on {platform.node()} has {found}, but this is netgain "
                f"{version}. Install the same wheel on every node."
            )
        return importlib.import_module("netgain.parallel._ray").execute(shared, call)

    return netgain_task


class RayExecutor(Executor):
    """Runs tasks on Ray, with the same results as on threads.

    `address="local"` starts Ray on this machine, on loopback only, with `workers` CPUs (by default
    all), and stops it on leaving the `with` block. Any other address joins a cluster. If the caller
    is already connected to Ray, that connection is used and left open. A cluster that does not answer,
    or has no CPUs, for `timeout` seconds raises `ClusterError`.
    """

    _grain = 0.2

    def __init__(self, address: str = "local", *, workers: int | None = None, timeout: float = 20.0) -> None:
        if not isinstance(address, str) or not address.strip():
            raise InputError(
                f"address: expected 'local', 'auto' or HOST:PORT, but found {check.shown(address)}"
            )
        self._address, self._timeout = address.strip(), check.number(timeout, "timeout", above=0)
        self._most_workers = (
            None if workers is None else check.integer(workers, "workers", 1, 1000 * MOST_THREADS)
        )
        self._lifetime: ExitStack | None = None
        self._shared: dict[int, tuple[Any, Any]] = {}
        self._cpus = 0

    def __enter__(self) -> Self:
        self._connect()
        try:
            # The workers import netgain now, and one of another version shows before any real work.
            Runner(self).map(_nothing, None, range(self.workers if self._cpus else 0))
        except BaseException:
            self.close()
            raise
        return self

    def close(self) -> None:
        lifetime, self._lifetime = self._lifetime, None
        self._shared.clear()
        if lifetime:
            lifetime.close()

    @property
    def workers(self) -> int:
        self._connect()
        return max(min(self._cpus, self._most_workers or self._cpus), 1)

    def _connect(self) -> None:
        if self._lifetime:
            return
        import ray

        with ExitStack() as lifetime:
            if not ray.is_initialized():
                if (
                    threading.current_thread() is threading.main_thread()
                    and (handler := signal.getsignal(signal.SIGTERM)) is not None
                ):
                    lifetime.callback(signal.signal, signal.SIGTERM, handler)
                if self._address == "local":
                    self._start(lifetime)
                else:
                    self._join(lifetime)
            self._task = ray.remote(num_cpus=1, max_retries=_RETRIES)(_entry_point())
            self._count_cpus()
            self._lifetime = lifetime.pop_all()

    def _start(self, lifetime: ExitStack) -> None:
        import ray

        with quiet_start(lifetime):
            lifetime.callback(ray.shutdown, wait_for_processes=True)
            try:
                ray.init(
                    "local",
                    num_cpus=self._most_workers or available_cores(),
                    include_dashboard=False,
                    logging_level=logging.ERROR,
                    log_to_driver=False,
                )
            except Exception as error:
                raise ClusterError(f"Ray could not start on this machine: {error}") from error

    def _join(self, lifetime: ExitStack) -> None:
        import ray

        joined: Future[object] = Future()

        def join() -> None:
            try:
                if self._address != "auto":
                    # Ray retries a closed port for minutes.
                    place = urlsplit(self._address if "://" in self._address else f"//{self._address}")
                    if place.port is None:
                        raise ValueError("the address must be 'local', 'auto' or HOST:PORT")
                    socket.create_connection((place.hostname, place.port), self._timeout).close()
                joined.set_result(ray.init(self._address, logging_level=logging.ERROR, log_to_driver=False))
            except Exception as error:
                joined.set_exception(error)

        threading.Thread(target=join, daemon=True).start()
        try:
            joined.result(self._timeout)
        except Exception as error:
            cause = str(error) or f"no answer within {self._timeout:g} s"
            raise ClusterError(
                f"The Ray cluster at {self._address} cannot be reached: "
                f"{cause}. Check 'ray status' on its head."
            ) from error
        lifetime.callback(ray.shutdown)

    def _count_cpus(self) -> None:
        import ray

        self._cpus = int(ray.cluster_resources().get("CPU", 0))

    def _reference(self, shared: Any) -> Any:
        import ray

        entry = self._shared.pop(id(shared), None) or (shared, ray.put(pickle.dumps(shared)))
        self._shared = dict(list(self._shared.items())[-_MOST_SHARED:]) | {id(shared): entry}
        return entry[1]

    def _result(self, reference: Any) -> Any:
        import ray

        try:
            answer = ray.get(reference)
        except ray.exceptions.RayTaskError as error:
            raise error.cause from None
        except ray.exceptions.RayError as error:
            raise ClusterError(f"Ray could not finish a task: {error}") from error
        if isinstance(answer, str):
            raise ClusterError(answer)
        return pickle.loads(answer)

    def _run(
        self, task: Task[Result], shared: Any, items: Iterable[Any], stop: _kernel.Stop
    ) -> Generator[tuple[int, Result]]:
        self._connect()
        import ray

        numbered, reference = enumerate(items), self._reference(shared)
        running: dict[Any, int] = {}
        counted = had_cpus = time.monotonic()
        try:
            while True:
                for index, item in islice(numbered, max(2 * self.workers - len(running), 0)):
                    running[
                        self._task.remote(
                            _kernel.VERSION, reference, pickle.dumps((task, item, stop.seconds_left))
                        )
                    ] = index
                if not running:
                    return
                for finished in ray.wait(list(running), timeout=POLL_SECONDS)[0]:
                    yield running.pop(finished), self._result(finished)
                if stop.requested:
                    raise Stopped
                if time.monotonic() > counted + _REFRESH_SECONDS:
                    self._count_cpus()
                    counted = time.monotonic()
                    had_cpus = counted if self._cpus else had_cpus
                    if counted > had_cpus + self._timeout:
                        raise ClusterError(
                            f"The Ray cluster has had no CPUs for {self._timeout:g} s. "
                            "Add a node with 'ray start --address'."
                        )
        finally:
            for unfinished in running:
                ray.cancel(unfinished)

    def __repr__(self) -> str:
        return f"RayExecutor(address={self._address!r})"
