"""A search that the user watches: its progress, its time limit, and its best point if it is cut short."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from .. import _checks as check
from .._errors import Stopped
from .._types import Array
from ..parallel._runner import interrupt_requests
from ._confirmation import confirmed
from ._landscape import Landscape, Points
from ._search import maximize, thorough_seconds

Progress = Callable[[int, int], None]
#: After the search was cut short, the second check gets so many seconds.
_GRACE_SECONDS = 1.0
#: A search that outlasts its estimate is shown as having this much more to do.
_OVERRUN = 1.1
_ENDINGS = {"time_limit": "The time limit ended the search", "interrupted": "Ctrl-C ended the search"}


class Watch:
    """Keeps the highest point of every batch that `landscape` evaluates."""

    def __init__(self, landscape: Landscape, time_limit: float | None) -> None:
        if time_limit is not None:
            time_limit = None if time_limit == math.inf else check.number(time_limit, "time_limit", least=0)
        self._unlimited = landscape
        self.landscape = replace(landscape, runner=landscape.runner.within(time_limit), watch=self._see)
        #: "time_limit" or "interrupted" if the search was cut short.
        self.ending = ""
        self._is_checked = False
        self._best: Points | None = None
        self._progress: Progress | None = None
        self._done = self._total = 0

    def _see(self, points: Points, evaluations: int) -> None:
        if self._best is None or points.top > self._best.top:
            self._best = points.ranked()[:1]
        if self._progress:
            self._done += evaluations
            self._total = max(self._total, round(_OVERRUN * self._done) + 1)
            self._progress(self._done, self._total)

    @contextmanager
    def running(self) -> Iterator[None]:
        """The block is left early at the time limit, or on the first Ctrl-C."""
        stop = self.landscape.runner.stop
        with interrupt_requests(stop):
            try:
                yield
            except Stopped:
                self.ending = "interrupted" if stop.requested else "time_limit"

    def search(self, rng: np.random.Generator, progress: Progress | None) -> Points:
        """A thorough one. `progress` gets the evaluations so far, and an estimate of their total."""
        self._progress = progress
        self._total = round(thorough_seconds(self.landscape) / self.landscape.seconds_each)
        found = maximize(self.landscape, rng, thorough=True)
        self._progress = None
        if progress:
            progress(self._total, self._total)
        return found

    def best(self, candidates: Array | None = None) -> Points:
        """The highest point so far, or of the candidates. One is evaluated in any case."""
        self._progress = None
        if self._best is None and candidates is None:
            candidates = self.landscape.problem.parameters.center[None]
        if candidates is not None:
            self._see(self._unlimited.at(candidates), 0)
        assert self._best is not None
        return self._best

    def audited(self, found: Points) -> tuple[float, str]:
        """The value to report for the first point, and a sentence if it is in doubt."""
        runner = self._unlimited.runner.within(_GRACE_SECONDS if self.ending else None)
        with interrupt_requests(runner.stop):
            value, doubt = confirmed(replace(self._unlimited, runner=runner), found[:1])
        self._is_checked = not runner.stop.due
        if runner.stop.requested:
            self.ending = "interrupted"
        return value, doubt

    def verdict(self, message: str) -> tuple[str, str]:
        """The status and the message of a finite value, given those of a whole search."""
        if not self.ending:
            return "found", message
        unchecked = "" if self._is_checked else " The second check did not finish."
        return self.ending, f"{_ENDINGS[self.ending]}, so a higher value may have been missed.{unchecked}"
