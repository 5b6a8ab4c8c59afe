"""The designs that a run has searched, and the choice of the best."""

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

import numpy as np

from .._types import Array
from ..analysis._landscape import Landscape, Points
from ..analysis._survey import Survey

#: A thorough search climbs from so many of the worst points known, and a rival's check from half as many.
_HINTS = 8
_RIVAL_TOLERANCE = 1e-5


class Depth(IntEnum):
    PARTIAL = 0
    QUICK = 1
    THOROUGH = 2


@dataclass(frozen=True, eq=False)
class Searched:
    """Gains within the limit, and the highest points found for them, the highest first."""

    coefficients: Array
    found: Points
    depth: Depth

    @property
    def value(self) -> float:
        return self.found.top


class Archive:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._entries: list[Searched] = []
        #: Points that a proof found and the search had missed, which every later search starts from.
        self.missed: list[Array] = []

    def __contains__(self, coefficients: Array) -> bool:
        return any(np.array_equal(entry.coefficients, coefficients) for entry in self._entries)

    def add(self, coefficients: Array, found: Points, depth: Depth) -> Searched:
        """Joins what is known of the same gains."""
        for known in [entry for entry in self._entries if np.array_equal(entry.coefficients, coefficients)]:
            self._entries.remove(known)
            found, depth = found + known.found.leaders(), max(depth, known.depth)
        self._entries.append(Searched(coefficients, found.ranked(), depth))
        return self._entries[-1]

    def search(self, survey: Survey, known: Points, depth: Depth) -> Searched:
        """As far as the time allows. Raises `Stopped` only if that is not even one point."""

        def hints(term: int) -> Array:
            return np.vstack([known.hints(_HINTS, term), *self.missed])

        found, is_whole = survey.search(self._rng, thorough=depth == Depth.THOROUGH, hints=hints)
        return self.add(survey.coefficients, found, depth if is_whole else Depth.PARTIAL)

    def amend(self, entry: Searched, points: Points) -> Searched:
        """Takes in the points of a proof. Other gains were never tried there, so they are dropped."""
        higher = points[
            [points.values[k] > entry.found.of_term(term).values.max() for k, term in enumerate(points.terms)]
        ]
        if not len(higher):
            return entry
        self.missed.extend(higher.alphas)
        self._entries = [entry]
        return self.add(entry.coefficients, higher, entry.depth)

    @property
    def leader(self) -> Searched | None:
        """The lowest so far. A search that was cut short counts only for want of another stable design."""

        def rank(entry: Searched) -> tuple[bool, bool, float, float]:
            return math.isinf(entry.value), entry.depth == Depth.PARTIAL, entry.found.excess, entry.value

        return min(reversed(self._entries), key=rank, default=None)

    def settle(self, survey: Survey) -> None:
        """Searches until the leader has had a thorough search, as a quick one can only have been too kind."""
        while (entry := self.leader) and entry.depth < Depth.THOROUGH and math.isfinite(entry.value):
            own = survey.for_gains(entry.coefficients)
            if rivals := [other for other in self._entries if other.depth == Depth.THOROUGH]:
                # Their worst points often show cheaply that it is no better.
                starts = np.vstack([rival.found.alphas[: _HINTS // 2] for rival in rivals])
                climb = partial(Landscape.climb, starts=starts, tolerance=_RIVAL_TOLERANCE)
                entry = self.add(entry.coefficients, own.each(climb), entry.depth)
            if entry is self.leader:
                self.search(own, entry.found, Depth.THOROUGH)
                own.runner.check()
