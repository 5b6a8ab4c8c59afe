"""Work on R = jωI - A for a banded A, at a cost in proportion to its size.

Many frequencies are factored in one call of LAPACK, as the blocks of one band matrix.

Stability is the argument principle: det R turns by n quarter turns from ω = 0 to ∞ exactly when
all n poles are stable. Its phase is followed with the help of its slope, on a grid that is halved
wherever the two disagree. A pole too near the axis for that to settle counts as unstable.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._errors import ConvergenceError
from .._types import Array

Complex: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.intp]

#: Band entries in one call, which then stay in the cache.
_BATCH_ENTRIES = 200_000
#: A solution is rescaled after so many states, over which it cannot leave the range of doubles.
_SEGMENT = 24
#: A pole this much slower than the fastest is rounding.
_DECADES_OF_POLES = 16
#: Below the poles, det R is within this share of its value at rest.
_AT_REST = 0.01
#: In place of a pivot that is exactly zero, relative to the fastest rate.
_TINY_PIVOT = 1e-30
#: The relative step in ω for the slope of log det R, and the narrowest interval that it can judge.
_SLOPE_STEP, _NARROWEST = 1e-9, 1e-8
#: In radians: an interval's turn is trusted if its two slopes predict it this well.
_TURN_TOLERANCE = 0.5
#: Of the first intervals in log ω.
_FIRST_WIDTH = 0.25
_MOST_TURN_SAMPLES = 100_000


def sums_by(indices: Indices, values: Array, count: int) -> Array:
    """For each index below `count`, the sum of the values that have it."""
    return np.bincount(indices, values, count).astype(float, copy=False)


def _wrapped(logarithm: Complex) -> Complex:
    return logarithm.real + 1j * ((logarithm.imag + np.pi) % (2 * np.pi) - np.pi)


class Band:
    """A square matrix A, from entries that add up where they share a place."""

    def __init__(self, size: int, rows: Indices, columns: Indices, values: Array) -> None:
        self.size = size
        self._rows, self._columns, self._values = rows, columns, values
        self._below = int((rows - columns).max(initial=0))
        self._above = int((columns - rows).max(initial=0))
        #: How far U reaches above its diagonal, which is also the diagonal's place in LAPACK's storage.
        self._reach = self._below + self._above
        self._stored = self._storage(-values)

    def _storage(self, values: Array) -> Array:
        """A row for each column of the matrix, with room for the pivoting."""
        height = self._reach + self._below + 1
        places = self._columns * height + self._reach + self._rows - self._columns
        return sums_by(places, values, self.size * height).reshape(self.size, height)

    @cached_property
    def fastest(self) -> float:
        """A bound on the poles: the root of ‖|A|²‖, which depends less on units than ‖A‖ does."""
        sizes = np.abs(self._values)
        with np.errstate(over="ignore", invalid="ignore"):
            sums = sums_by(self._rows, sizes, self.size)
            bound = math.sqrt(sums_by(self._rows, sizes * sums[self._columns], self.size).max())
        if not math.isfinite(bound):
            raise ConvergenceError("the closed loop's entries overflow")
        return bound or 1.0

    def _pin_last_state(self, blocks: Complex) -> None:
        """Replaces the last equation by one that fixes the last state."""
        for distance in range(min(self._below, self.size - 1) + 1):
            blocks[..., -1 - distance, self._reach + distance] = distance == 0

    def _factors(self, frequencies: Array, *, pinned: bool) -> Iterator[tuple[Complex, Indices]]:
        """U, and the number of row swaps, for one batch of frequencies after another."""
        from scipy.linalg.lapack import zgbtrf

        batch = max(_BATCH_ENTRIES // self._stored.size, 1)
        for first in range(0, len(frequencies), batch):
            own = frequencies[first : first + batch]
            blocks = np.empty((len(own), *self._stored.shape), complex)
            blocks[:] = self._stored
            blocks[:, :, self._reach] += 1j * own[:, None]
            if pinned:
                self._pin_last_state(blocks)
            stacked = blocks.reshape(-1, blocks.shape[2]).T
            factors, pivots, _ = zgbtrf(stacked, self._below, self._above, overwrite_ab=True)
            upper = factors.T.reshape(blocks.shape)[:, :, : self._reach + 1]
            diagonal = upper[:, :, -1]
            diagonal[diagonal == 0] = _TINY_PIVOT * self.fastest
            yield upper, (pivots != np.arange(len(pivots))).reshape(len(own), -1).sum(axis=1)

    def _log_determinants(self, frequencies: Array) -> Complex:
        """Of R, each up to whole turns."""
        parts = []
        for upper, swaps in self._factors(frequencies, pinned=False):
            diagonal = upper[:, :, -1]
            phase = np.angle(diagonal).sum(axis=1) + np.pi * swaps
            parts.append(np.log(np.abs(diagonal)).sum(axis=1) + 1j * phase)
        return np.concatenate(parts)

    @cached_property
    def slowest(self) -> float:
        """A frequency a decade or more below every pole; zero if there is a pole at rest."""
        frequencies = self.fastest * 0.1 ** np.arange(_DECADES_OF_POLES + 3)
        logarithms = self._log_determinants(np.r_[frequencies, 0.0])
        moved = np.flatnonzero(~(np.abs(_wrapped(logarithms[:-1] - logarithms[-1])) < _AT_REST))
        below = moved.max(initial=0) + 1
        return float(frequencies[below]) if below < len(frequencies) else 0.0

    def _turn_samples(self, frequencies: Array) -> Complex:
        """A row for each frequency: log det R, and its slope against log ω."""
        here = self._log_determinants(frequencies)
        beside = self._log_determinants(frequencies * (1 + _SLOPE_STEP))
        return np.column_stack([here, _wrapped(beside - here) / _SLOPE_STEP])

    def is_stable(self) -> bool:
        if not self.slowest:
            return False
        # Past this end, all poles together turn det R by a tenth of a radian at most.
        low, high = math.log(self.slowest), math.log(10 * self.size * self.fastest)
        places = np.linspace(low, high, math.ceil((high - low) / _FIRST_WIDTH))
        samples = self._turn_samples(np.exp(places))
        while len(places) < _MOST_TURN_SAMPLES:
            (logarithms, slopes), widths = samples.T, np.diff(places)
            expected = (slopes[1:] + slopes[:-1]) / 2 * widths
            misses = _wrapped(np.diff(logarithms) - expected)
            unsure = ~(np.maximum(np.abs(misses), np.abs(np.diff(slopes)) * widths / 2) < _TURN_TOLERANCE)
            if not unsure.any():
                # Each unstable pole takes away half a turn.
                return bool((expected + misses).imag.sum() > (self.size - 1) * np.pi / 2)
            if widths[unsure].min() < _NARROWEST:
                return False
            at = np.flatnonzero(unsure) + 1
            middles = (places[at - 1] + places[at]) / 2
            places = np.insert(places, at, middles)
            samples = np.insert(samples, at, self._turn_samples(np.exp(middles)), axis=0)
        raise ConvergenceError("the test of the closed loop's stability did not converge")

    def _back_substituted(self, upper: Complex) -> tuple[Complex, Any]:
        from scipy.linalg.lapack import ztbtrs

        count, reach = len(upper), self._reach
        states, exponents = np.ones((count, self.size), complex), np.zeros((count, self.size), np.int32)
        # The states after a segment are known, and enter it as equations of their own.
        known, exponent = np.ones((count, 1), complex), np.zeros((count, 1), np.int32)
        for end in range(self.size - 1, 0, -_SEGMENT):
            first = max(end - _SEGMENT, 0)
            length, width = end - first, end - first + known.shape[1]
            rows = np.arange(width)[:, None] + np.arange(-reach, 1)
            segment = upper[:, first : first + width] * ((rows >= 0) & (rows < length))
            segment[:, length:, -1] = 1
            right = np.zeros((count, width), complex)
            right[:, length:] = known
            solved = ztbtrs(segment.reshape(-1, reach + 1).T, right.reshape(-1, 1))[0].reshape(count, width)
            states[:, first:end], exponents[:, first:end] = solved[:, :length], exponent
            shift = np.frexp(np.abs(solved[:, :reach]).max(axis=1, keepdims=True))[1]
            known, exponent = scaled(solved[:, :reach], -shift), exponent + shift
        return states, exponents

    def responses(self, frequencies: Array) -> Iterator[tuple[Complex, Any, Array]]:
        """The response to an input on the last state, over that state's own, in batches of frequencies.

        It can grow or fade without bound along the band, so it comes as numbers and powers of two.
        The third part is log |p|, for the polynomial p that is its common denominator.
        """
        for upper, _ in self._factors(frequencies, pinned=True):
            yield *self._back_substituted(upper), np.log(np.abs(upper[:, :, -1])).sum(axis=1)

    def sensitivities(
        self, frequency: float, response: Complex, exponents: Indices, weights: Complex
    ) -> tuple[Array, float]:
        """The slopes of Re(weights · response) in each entry of A, and in ω.

        The response is one of `responses`, in units of 2^`exponents`, which should keep it near 1.
        """
        from scipy.linalg.lapack import zgbtrf, zgbtrs

        units = exponents[self._columns] - exponents[self._rows]
        block = self._storage(-np.ldexp(self._values, units)).astype(complex)
        block[:, self._reach] += 1j * frequency
        self._pin_last_state(block)
        factors, pivots, _ = zgbtrf(block.T, self._below, self._above)
        adjoint = zgbtrs(factors, self._below, self._above, weights[:, None], pivots, trans=1)[0][:, 0]
        adjoint[-1] = 0
        in_entries = np.ldexp((adjoint[self._rows] * response[self._columns]).real, units)
        return in_entries, float((adjoint * response).sum().imag)


def scaled(numbers: Complex, exponents: Any) -> Complex:
    """Times 2^`exponents`, which need not be in the range of doubles itself."""
    return np.ldexp(numbers.real, exponents) + 1j * np.ldexp(numbers.imag, exponents)
