"""Starting Ray on this machine, or joining a cluster."""

import logging
import math
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from urllib.parse import urlsplit

from .._errors import ClusterError
from ._executor import POLL_SECONDS
from ._quiet import quiet_start

#: A wait is first shown after so many seconds, and then each time it has grown by this factor.
_FIRST_NOTICE_SECONDS, _NOTICE_GROWTH = 3.0, 3
#: One attempt to reach the head's port lasts this long at most, and the next follows so much later.
_KNOCK_SECONDS, _RETRY_SECONDS = 5.0, 0.5
#: Once the head answers, joining gets at least this long, as it takes seconds on a busy machine.
_LEAST_JOIN_SECONDS = 10.0
_ADD_THIS_MACHINE = "This machine must be one of its nodes: run 'ray start --address {} --num-cpus 0' here."


class Wait:
    """A wait that is shown, and that ends."""

    def __init__(self, what: str, timeout: float) -> None:
        self._what, self._timeout = what, timeout
        self.restart()

    def restart(self) -> None:
        self._began, self._notice = time.monotonic(), _FIRST_NOTICE_SECONDS

    @property
    def seconds_left(self) -> float:
        return self._began + self._timeout - time.monotonic()

    def is_over(self) -> bool:
        waited = time.monotonic() - self._began
        if self._notice < waited < self._timeout:
            self._notice = _NOTICE_GROWTH * waited
            limit = f" of at most {self._timeout:g}" if math.isfinite(self._timeout) else ""
            logging.getLogger("netgain").warning(f"Waiting for {self._what}: {waited:.0f} s{limit}.")
        return waited >= self._timeout


def start(cpus: int, lifetime: ExitStack) -> None:
    import ray

    with quiet_start(lifetime):
        lifetime.callback(ray.shutdown, wait_for_processes=True)
        try:
            ray.init(
                "local",
                num_cpus=cpus,
                include_dashboard=False,
                logging_level=logging.ERROR,
                log_to_driver=False,
            )
        except Exception as error:
            raise ClusterError(f"Ray could not start on this machine: {error}") from error


def _endpoint(address: str) -> tuple[str, int]:
    try:
        place = urlsplit(address if "://" in address else f"//{address}")
        if place.hostname and place.port:
            return place.hostname, place.port
    except ValueError:
        pass
    raise ClusterError(f"The Ray cluster at {address} cannot be reached: give 'local', 'auto' or HOST:PORT.")


def _obstacle(address: str, seconds: float) -> str:
    """Why the cluster cannot be joined yet, if so. Ray itself would retry for minutes, and not say why."""
    from ray._private.services import find_node_ids

    if address == "auto":
        return "" if find_node_ids() else "cannot be reached: no Ray node runs on this machine."
    try:
        socket.create_connection(
            _endpoint(address), min(max(seconds, _RETRY_SECONDS), _KNOCK_SECONDS)
        ).close()
    except (OSError, UnicodeError) as error:
        return f"cannot be reached: {error}. Check 'ray status' on its head."
    if "://" in address or find_node_ids():
        return ""
    return f"answers, but no Ray node runs here. {_ADD_THIS_MACHINE.format(address)}"


def _in_background(work: Callable[[], object]) -> Future[object]:
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


def join(address: str, timeout: float, lifetime: ExitStack) -> None:
    import ray

    waiting = Wait(f"the Ray cluster at {address}", timeout)
    while obstacle := _obstacle(address, waiting.seconds_left):
        if waiting.is_over():
            raise ClusterError(f"After {timeout:g} s, the Ray cluster at {address} {obstacle}")
        time.sleep(_RETRY_SECONDS)
    earliest_end = time.monotonic() + _LEAST_JOIN_SECONDS
    joined = _in_background(lambda: ray.init(address, logging_level=logging.ERROR, log_to_driver=False))
    try:
        while not wait([joined], POLL_SECONDS).done:
            if waiting.is_over() and time.monotonic() > earliest_end:
                break
        joined.result(0)
    except BaseException as error:
        # Ray may still get through, and then nobody would close the connection.
        joined.add_done_callback(lambda late: late.exception() or ray.shutdown())
        if not isinstance(error, Exception):
            raise
        cause = str(error).rstrip(".") or "no answer in time"
        advice = _ADD_THIS_MACHINE.format("HOST:PORT" if address == "auto" else address)
        raise ClusterError(f"The Ray cluster at {address} cannot be joined: {cause}. {advice}") from error
    lifetime.callback(ray.shutdown)
