"""The gains from each gap error of a platoon to the next, or from each speed, over frequency, at one α.

The loop's poles cancel in such a quotient. Its peaks lie at the zeros of the error ahead, and are as
narrow as those are near the axis. So the grid is halved until it resolves each error's numerator
N, a polynomial. In log |N| = Σ log |jω - zero|, a zero near the axis makes a dip that its neighbours
on the grid show however narrow it is, and that no pole can cancel. Then the grid is halved around
the peaks. All pairs share each band solve.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ._band import Band, Complex, scaled
from ._chain import Chain

#: The sweep reaches these factors below `Band.slowest` and above `Band.fastest`.
_REACH_BELOW, _REACH_ABOVE = 1e3, 1e4
_POINTS_PER_DECADE = 12
#: A gap error is a difference, with rounding errors up to this share of the terms around it.
_ROUNDING = 2e-13
#: Where both errors of a pair are below this share, their quotient is rounding, and is left out.
_FAINT = 1e-9
#: log |N| is resolved where a cubic through its neighbours gives it within this. A hidden zero is off by 0.4.
_RESOLVED = 0.1
#: The relative accuracy of the peaks of the highest pairs, and of the others on a long platoon.
_FINE, _COARSE = 1e-10, 1e-4
_FINE_PAIRS = 32
#: No interval of log ω is halved below this.
_NARROWEST = 1e-12
#: The budget of a sweep: in frequencies, and for its memory in frequencies times gaps.
_MOST_FREQUENCIES, _MOST_SAMPLES = 20_000, 6_000_000


@dataclass(frozen=True)
class Peaks:
    """Each pair's highest gain, and its frequency."""

    gains: Array
    frequencies: Array
    #: False if the budget ran out, so that a higher peak may have been missed.
    complete: bool = True


class Sweep:
    """Gap errors or speeds over frequency, on the time scales of one stable loop."""

    def __init__(self, chain: Chain, loop: Band, signal: str = "gap") -> None:
        self._chain, self._loop, self._signal = chain, loop, signal
        #: A time typical of the loop, which makes a speed comparable to a gap.
        self._seconds = 1 / math.sqrt(loop.slowest * loop.fastest)

    @np.errstate(all="ignore")
    def samples(self, loop: Band, frequencies: Array) -> tuple[Array, Array, Array]:
        """With a row for each frequency: each pair's gain, and each error's log |N| and clarity.

        The clarity is an error's share of the terms that it is the difference of.
        """
        chain, parts = self._chain, []
        for states, exponents, denominator in loop.responses(frequencies):
            if self._signal == "speed":
                units = exponents[:, chain.speeds]
                errors = terms = np.abs(states[:, chain.speeds])
            else:
                units = exponents[:, chain.gaps]
                gaps = states[:, chain.gaps]
                speeds = scaled(states[:, chain.speeds[1:]], exponents[:, chain.speeds[1:]] - units)
                terms = np.abs(gaps) + (chain.headways + self._seconds) * np.abs(speeds)
                errors = np.maximum(np.abs(gaps - chain.headways * speeds), np.finfo(float).eps * terms)
            clarity = np.nan_to_num(errors / terms)
            gains = np.ldexp(errors[:, 1:] / errors[:, :-1], np.diff(units))
            parts.append((gains, np.log(errors) + math.log(2) * units + denominator[:, None], clarity))
        gains, numerators, clarity = map(np.vstack, zip(*parts, strict=True))
        return _without_rounding(gains, clarity), numerators, clarity

    @property
    def ends(self) -> tuple[float, float]:
        """Of log ω."""
        loop = self._loop
        return math.log(loop.slowest / _REACH_BELOW), math.log(loop.fastest * _REACH_ABOVE)

    def peaks(self) -> Peaks:
        return refined_peaks(
            lambda frequencies: self.samples(self._loop, frequencies), self.ends, at_rest=True
        )


def _without_rounding(gains: Array, clarity: Array) -> Array:
    return np.where(np.isnan(gains) | (np.maximum(clarity[:, 1:], clarity[:, :-1]) < _FAINT), 0.0, gains)


def refined_peaks(
    sample: Callable[[Array], tuple[Array, Array, Array]], ends: tuple[float, float], *, at_rest: bool
) -> Peaks:
    """`sample` is like `Sweep.samples`, and `ends` are of log ω. With `at_rest`, zero counts too."""
    low, high = ends
    places = np.linspace(low, high, math.ceil(_POINTS_PER_DECADE * (high - low) / math.log(10)))
    table = sample(np.exp(places))
    most = min(_MOST_FREQUENCIES, _MOST_SAMPLES // table[1].shape[1])
    while True:
        gains, numerators, clarity = table
        gains = _without_rounding(gains, clarity)
        unsure = _unresolved(places, numerators, clarity) | _beside_peaks(places, gains, clarity)
        at = np.flatnonzero(unsure & (np.diff(places) > _NARROWEST)) + 1
        if not len(at) or len(places) + len(at) > most:
            break
        middles = (places[at - 1] + places[at]) / 2
        places = np.insert(places, at, middles)
        new = sample(np.exp(middles))
        table = tuple(np.insert(old, at, own, axis=0) for old, own in zip(table, new, strict=True))  # type: ignore[assignment]
    tops = gains.max(axis=0)
    resting = np.nan_to_num(sample(np.zeros(1))[0][0]) if at_rest else np.zeros_like(tops)
    frequencies = np.where(resting >= tops * (1 - _FINE), 0.0, np.exp(places)[gains.argmax(axis=0)])
    return Peaks(np.maximum(resting, tops), frequencies, complete=not len(at))


def _around(marked: Any, margin: int) -> Any:
    """The intervals on both sides of the marked points, which leave out `margin` points at each end."""
    points = np.pad(marked, margin)
    return points[1:] | points[:-1]


@np.errstate(invalid="ignore")
def _unresolved(places: Array, numerators: Array, clarity: Array) -> Any:
    """The intervals that may hide a zero near the axis."""
    count, offsets = len(places), (-2, -1, 1, 2)

    def shifted(values: Array, offset: int) -> Array:
        return values[2 + offset : count - 2 + offset]

    misses = -shifted(numerators, 0)
    for offset in offsets:
        weight = np.ones(count - 4)
        for other in offsets:
            if other != offset:
                weight *= shifted(places, 0) - shifted(places, other)
                weight /= shifted(places, offset) - shifted(places, other)
        misses += weight[:, None] * shifted(numerators, offset)
    # An error that is lost in rounding has no shape to resolve.
    clear = np.maximum(shifted(clarity, -1), shifted(clarity, 1)) > _FAINT
    return _around((clear & (np.abs(misses) > _RESOLVED) & np.isfinite(misses)).any(axis=1), 2)


@np.errstate(all="ignore")
def _beside_peaks(places: Array, gains: Array, clarity: Array) -> Any:
    """The intervals in which a pair's gain may rise above its highest sample."""
    tops = gains.max(axis=0)
    tolerances = np.full(len(tops), _COARSE)
    tolerances[np.argsort(-tops, kind="stable")[:_FINE_PAIRS]] = _FINE
    inner = gains[1:-1]
    at, pair = np.nonzero((inner >= gains[:-2]) & (inner >= gains[2:]) & (inner > tops / 2))
    before, here, after = (gains[at + k, pair] for k in range(3))
    left, right = places[at + 1] - places[at], places[at + 2] - places[at + 1]
    # A concave peak lies below the line through any two samples on one side of it.
    rise = np.maximum((here - before) * right / left, (here - after) * left / right)
    noise = _ROUNDING / np.minimum(clarity[at + 1, pair], clarity[at + 1, pair + 1])
    gaining = here + rise > tops[pair] * (1 + np.maximum(tolerances[pair], noise))
    marked = np.zeros(len(inner), bool)
    marked[at[gaining & (before > 0) & (after > 0)]] = True
    return _around(marked, 1)


@np.errstate(all="ignore")
def gain_and_slopes(chain: Chain, alpha: Array, frequency: float, pair: int) -> tuple[float, Array, float]:
    """One pair's gain, with the slopes of its logarithm in the shares of the ranges and in ω.

    The gain is zero where it is rounding.
    """
    loop = chain.at(alpha)
    (states,), (exponents,), _ = next(loop.responses(np.array([frequency])))
    # Each vehicle's states get a unit of their own: the size of its speed or of its gap.
    sizes = np.frexp(np.abs(states))[1] + exponents
    units = sizes[chain.speeds]
    units[:-1] = np.maximum(units[:-1], sizes[chain.gaps])
    units = units[chain.vehicles]
    response = scaled(states, exponents - units)
    weights: Complex = np.zeros(chain.size, complex)
    logarithm, clarity = 0.0, 0.0
    for sign, i in ((-1, pair), (1, pair + 1)):
        gap, speed = chain.gaps[i], chain.speeds[i + 1]
        headway = np.ldexp(chain.headways[i], units[speed] - units[gap])
        error = response[gap] - headway * response[speed]
        weights[gap] += sign / error
        weights[speed] -= sign * headway / error
        logarithm += sign * (np.log2(abs(error)) + units[gap])
        clarity = max(clarity, abs(error))
    in_entries, in_frequency = loop.sensitivities(frequency, response, units, weights)
    slopes, gain = chain.gradient(alpha, in_entries), float(np.exp2(logarithm))
    if clarity < _FAINT or not np.isfinite([gain, in_frequency, *slopes]).all():
        return 0.0, np.zeros(len(alpha)), 0.0
    return gain, slopes, in_frequency
