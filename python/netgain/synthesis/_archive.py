"""The designs that a run has searched, and the choice of the best."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .._types import Array
from ..analysis._landscape import Landscape, Points
from ..analysis._search import maximize_in_time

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
            found, depth = found + known.found[:1], max(depth, known.depth)
        self._entries.append(Searched(coefficients, found.ranked(), depth))
        return self._entries[-1]

    def search(self, landscape: Landscape, hints: Array, depth: Depth) -> Searched:
        """As far as the time allows. Raises `Stopped` only if that is not even one point."""
        starts = np.vstack([hints[:_HINTS], *self.missed])
        found, is_whole = maximize_in_time(
            landscape, self._rng, thorough=depth == Depth.THOROUGH, hints=starts
        )
        return self.add(landscape.coefficients, found, depth if is_whole else Depth.PARTIAL)

    def amend(self, entry: Searched, alpha: Array, value: float) -> Searched:
        """Takes in a point from a proof. Other gains were never tried there, so they are dropped."""
        if not value > entry.value:
            return entry
        self.missed.append(alpha)
        self._entries = [entry]
        return self.add(
            entry.coefficients, Points(alpha[None], np.array([value]), np.array([math.nan])), entry.depth
        )

    @property
    def leader(self) -> Searched | None:
        """The lowest so far. A search that was cut short counts only for want of another stable design."""

        def rank(entry: Searched) -> tuple[bool, bool, float]:
            return math.isinf(entry.value), entry.depth == Depth.PARTIAL, entry.value

        return min(reversed(self._entries), key=rank, default=None)

    def settle(self, landscape: Landscape) -> None:
        """Searches until the leader has had a thorough search, as a quick one can only have been too kind."""
        while (entry := self.leader) and entry.depth < Depth.THOROUGH and math.isfinite(entry.value):
            own = landscape.for_gains(entry.coefficients)
            if rivals := [other for other in self._entries if other.depth == Depth.THOROUGH]:
                # Their worst points often show cheaply that it is no better.
                starts = np.vstack([rival.found.alphas[: _HINTS // 2] for rival in rivals])
                entry = self.add(
                    entry.coefficients, own.climb(starts, tolerance=_RIVAL_TOLERANCE), entry.depth
                )
            if entry is self.leader:
                self.search(own, entry.found.alphas, Depth.THOROUGH)
                own.runner.check()
