"""The store of samples: the terms, α and frequencies at which the steps see the goal."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._types import Array, Indices
from ..analysis._landscape import Points

#: A new sample replaces one at the same α whose frequency is about this close, relatively.
_SAME_FREQUENCY = 0.04


@dataclass(frozen=True)
class Samples:
    #: In place of values they have merits: how much each mattered to the last step. New ones have infinity.
    points: Points

    @classmethod
    def at(cls, alphas: Array, frequencies: Array | None = None) -> "Samples":
        """With a row of frequencies for each α, or one row for all. Steps on exact norms need none."""
        rows = np.zeros(1) if frequencies is None else frequencies
        rows = np.broadcast_to(rows, (len(alphas), rows.shape[-1]))
        return cls(
            Points(np.repeat(alphas, rows.shape[1], axis=0), np.full(rows.size, math.inf), rows.ravel())
        )

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: "Samples | Points") -> "Samples":
        new = other.points if isinstance(other, Samples) else other
        # An unstable loop has no peak.
        frequencies = np.nan_to_num(new.frequencies, nan=0.0, posinf=math.inf)
        joined = self.points + replace(new, values=np.full(len(new), math.inf), frequencies=frequencies)
        with np.errstate(divide="ignore"):
            bins = np.round(np.log(joined.frequencies) / _SAME_FREQUENCY)
        keys = zip(map(np.ndarray.tobytes, joined.alphas), bins.tolist(), joined.terms.tolist(), strict=True)
        return Samples(joined[sorted({key: row for row, key in enumerate(keys)}.values())])

    @cached_property
    def _owners(self) -> Indices:
        numbers: dict[bytes, int] = {}
        return np.array([numbers.setdefault(alpha.tobytes(), len(numbers)) for alpha in self.points.alphas])

    @cached_property
    def scenarios(self) -> Array:
        """Each α once."""
        return self.points.alphas[np.unique(self._owners, return_index=True)[1]]

    @cached_property
    def _order(self) -> Indices:
        return np.argsort(self._owners, kind="stable")

    def for_kernel(self, divisors: Array) -> list[tuple[int, float, float]]:
        """The scenario, the frequency and the divisor of each, scenario by scenario."""
        owners, frequencies = self._owners[self._order], self.points.frequencies[self._order]
        return list(zip(owners.tolist(), frequencies.tolist(), divisors[owners].tolist(), strict=True))

    def best(self, shares: Array, most: int) -> "Samples":
        """The `most` with the highest shares, which are in the order of `for_kernel`."""
        points = self.points[self._order]
        kept = np.sort(np.argsort(-shares, kind="stable")[:most])
        return Samples(Points(points.alphas, shares, points.frequencies)[kept])
