"""Progress on standard error: a bar on a terminal, and elsewhere a plain line now and then."""

import logging
import math
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

_BAR_WIDTH = 24
_REDRAW_SECONDS = 0.1
#: Without news, the bar moves this often.
_TICK_SECONDS = 0.4
#: A log gets a line this often, so a short job adds nothing to it.
_LOG_SECONDS = 10.0


def notify(message: str) -> None:
    """A line on standard error that stays, on a terminal or not."""
    logging.getLogger("netgain").warning(message)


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
    """A thread repeats the latest news with the time, so that no work is silent."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._began = time.monotonic()
        self._next = self._began + (0 if self._terminal else _LOG_SECONDS)
        self._drawn = 0
        self._news: tuple[str, float | None] = ("working", None)
        self._drawing = threading.Lock()
        self._ended = threading.Event()
        self._ticker = threading.Thread(target=self._tick, name="netgain-progress", daemon=True)

    def __enter__(self) -> Self:
        self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._ticker.join()
        if self._drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def _tick(self) -> None:
        while not self._ended.wait(_TICK_SECONDS):
            self._draw(always=False)

    def show(self, label: str, share: float | None = None, *, always: bool = False) -> None:
        """Without a share, a marker moves along the bar."""
        self._news = label, share
        self._draw(always=always)

    def _draw(self, *, always: bool) -> None:
        with self._drawing:
            now = time.monotonic()
            if now < self._next and not always:
                return
            self._next = now + (_REDRAW_SECONDS if self._terminal else _LOG_SECONDS)
            label, share = self._news
            line = f"{duration(now - self._began)}  {label}"
            sys.stderr.write(self._with_bar(line, share) if self._terminal else f"{line}\n")
            sys.stderr.flush()

    def _with_bar(self, line: str, share: float | None) -> str:
        marker = " " * (self._drawn % (_BAR_WIDTH - 2)) + "###"
        bar = marker if share is None else "#" * round(share * _BAR_WIDTH)
        self._drawn += 1
        return "\r\x1b[K" + f"[{bar:<{_BAR_WIDTH}}] {line}"[: shutil.get_terminal_size().columns - 1]
