"""Progress on standard error: a bar on a terminal, and elsewhere a plain line now and then."""

import logging
import math
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

_BAR_WIDTH = 24
_REDRAW_SECONDS = 0.1
#: A log gets a line this often, so a short job adds nothing to it.
_LOG_SECONDS = 10.0


def duration(seconds: float) -> str:
    if math.isnan(seconds):
        return "unknown time"
    return (
        f"{seconds:.0f} s"
        if seconds < 120
        else f"{seconds / 60:.0f} min"
        if seconds < 7200
        else f"{seconds / 3600:.1f} h"
    )


@contextmanager
def notices() -> Iterator[None]:
    """Shows netgain's log, each entry on a line of its own in place of the bar."""
    handler, log = logging.StreamHandler(sys.stderr), logging.getLogger("netgain")
    erase = "\r\x1b[K" if sys.stderr.isatty() else ""
    handler.setFormatter(logging.Formatter(f"{erase}netgain: %(message)s"))
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


class Progress:
    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._began = time.monotonic()
        self._next = self._began + (0 if self._terminal else _LOG_SECONDS)
        self._drawn = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def show(self, label: str, share: float | None = None, *, always: bool = False) -> None:
        """Without a share, a marker moves along the bar."""
        now = time.monotonic()
        if now < self._next and not always:
            return
        self._next = now + (_REDRAW_SECONDS if self._terminal else _LOG_SECONDS)
        line = f"{duration(now - self._began)}  {label}"
        if not self._terminal:
            print(line, file=sys.stderr, flush=True)
            return
        bar = (
            " " * (self._drawn % (_BAR_WIDTH - 2)) + "###"
            if share is None
            else "#" * round(share * _BAR_WIDTH)
        )
        self._drawn += 1
        print(
            "\r\x1b[K" + f"[{bar:<{_BAR_WIDTH}}] {line}"[: shutil.get_terminal_size().columns - 1],
            end="",
            file=sys.stderr,
            flush=True,
        )
