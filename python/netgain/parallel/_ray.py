"""Ray behind the executor interface. Ray itself is imported only on connecting."""

import math
import pickle
import signal
import threading
import time
from contextlib import ExitStack
from typing import Any, Self

from .. import _checks as check
from .._errors import ClusterError, InputError
from .._kernel import Stop
from . import _connection as connection
from ._cores import available_cores
from ._executor import MOST_THREADS, Allowance, Executor, Pool, Task, ThreadExecutor
from ._ray_pool import RayPool
from ._runner import Runner

#: So many shared objects stay in Ray's store.
_MOST_SHARED = 4
_REFRESH_SECONDS = 2.0
#: The first workers of a Ray started here get this long, whatever the timeout: nobody else holds its CPUs.
_START_SECONDS = 120.0
#: Entering waits this long at most for the workers of a cluster to load netgain.
_WARM_UP_SECONDS = 10.0


def _nothing(shared: None, item: int, allowance: Allowance) -> None:
    pass


class RayExecutor(Executor):
    """Runs tasks on Ray, with the same results as on threads.

    `address="local"` starts Ray on this machine, on loopback only, with `workers` CPUs (by default
    all), and stops it on leaving the `with` block. Any other address joins a cluster. If the caller
    is already connected to Ray, that connection is used and left open. A cluster that does not answer,
    or has no free CPU, for `timeout` seconds raises `ClusterError`; `math.inf` waits without end.
    """

    _grain = 0.2

    def __init__(self, address: str = "local", *, workers: int | None = None, timeout: float = 20.0) -> None:
        if not isinstance(address, str) or not address.strip():
            raise InputError(
                f"address: expected 'local', 'auto' or HOST:PORT, but found {check.shown(address)}"
            )
        self._address = address.strip()
        is_endless = isinstance(timeout, float) and timeout == math.inf
        self._timeout = timeout if is_endless else check.number(timeout, "timeout", above=0)
        #: How long the next wait for a CPU may last.
        self._patience = self._timeout
        self._most_workers = (
            None if workers is None else check.integer(workers, "workers", 1, 1000 * MOST_THREADS)
        )
        self._lifetime: ExitStack | None = None
        self._shared: dict[tuple[object, ...], tuple[Any, Any]] = {}
        self._cpus: list[int] = []
        self._counted = -math.inf

    def __enter__(self) -> Self:
        self._connect()
        import ray

        try:
            # The workers import netgain now, and one of another version shows before any real work.
            free = self.workers if self._patience > self._timeout else ray.available_resources().get("CPU", 0)
            seconds = min(_WARM_UP_SECONDS, self._patience / 2)
            Runner(self).within(seconds).map(_nothing, None, range(min(int(free), self.workers)))
        except BaseException:
            self.close()
            raise
        return self

    def close(self) -> None:
        lifetime, self._lifetime = self._lifetime, None
        self._shared.clear()
        self._counted = -math.inf
        if lifetime:
            lifetime.close()

    @property
    def workers(self) -> int:
        cpus = sum(self._node_cpus())
        return max(min(cpus, self._most_workers or cpus), 1)

    def _open(self, task: Task[Any], shared: Any, stop: Stop) -> Pool:
        self._connect()
        return RayPool(self, task, shared, stop)

    def _nearby(self) -> ThreadExecutor:
        self._connect()
        return ThreadExecutor(1)

    def _connect(self) -> None:
        """Comes before any call to Ray, which without a connection would start a Ray with its defaults."""
        try:
            import ray
        except ImportError as error:
            raise ClusterError(
                f"Ray cannot be imported: {error}. It is not made for every platform, and Intel Macs "
                "have none. Threads need no Ray: leave out the executor, or --ray."
            ) from error
        if self._lifetime and not ray.is_initialized():
            raise ClusterError(
                "The connection to Ray that this executor used has been closed, as by ray.shutdown(). "
                "Connect again, or make a new RayExecutor."
            )
        if self._lifetime:
            return
        with ExitStack() as lifetime:
            if not ray.is_initialized():
                if (
                    threading.current_thread() is threading.main_thread()
                    and (handler := signal.getsignal(signal.SIGTERM)) is not None
                ):
                    lifetime.callback(signal.signal, signal.SIGTERM, handler)
                if self._address == "local":
                    connection.start(self._most_workers or available_cores(), lifetime)
                    self._patience = self._timeout + _START_SECONDS
                else:
                    connection.join(self._address, self._timeout, lifetime)
            self._lifetime = lifetime.pop_all()

    def _node_cpus(self) -> list[int]:
        """Busy ones too."""
        self._connect()
        import ray

        if time.monotonic() > self._counted + _REFRESH_SECONDS:
            self._cpus = [int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]]
            self._counted = time.monotonic()
        return self._cpus

    def _reference(self, shared: Any) -> Any:
        import ray

        # The caller may have connected anew, and a reference does not outlive its connection.
        context = ray.get_runtime_context()
        key = (id(shared), context.get_node_id(), context.get_job_id())
        entry = self._shared.pop(key, None) or (shared, ray.put(pickle.dumps(shared)))
        self._shared = dict(list(self._shared.items())[-_MOST_SHARED:]) | {key: entry}
        return entry[1]

    def __repr__(self) -> str:
        return f"RayExecutor(address={self._address!r})"
