"""The search for the highest points over α: sample, climb, then flip parameters between bounds."""

from collections.abc import Iterator

import numpy as np

from .._errors import Stopped
from .._types import Array, Indices
from ..model._compiled import Compiled
from ._crowded import crowd_evaluations, search_crowd
from ._landscape import ABSCISSA, EVALUATIONS_PER_ASCENT, Landscape, Points, Quantity
from ._profile import climb_by_frequency, frequency_lattice
from ._shares import ALL_CORNERS, SAME_POINT, corners, distinct, place, random_shares

#: A flip must gain this much, relatively, to be followed up.
_WORTH_FOLLOWING = 1e-5
_MOST_FLIP_ROUNDS = 30
#: Of more flips than the first, those that the gradient favours are tried at the peak's frequency alone,
#: up to the second, and only the best few of them get a whole norm.
_MANY_FLIPS, _MOST_SCREENED, _MOST_PASSED = 24, 128, 6
#: Only the best so many samples are compared with their neighbours.
_MOST_COMPARED = 1000


def _summits(problem: Compiled, samples: Points, count: int) -> Points:
    """Samples to climb from: half of them high, and half far from any higher one."""
    samples = samples.ranked()[:_MOST_COMPARED]
    shares = problem.parameters.shares(samples.alphas)
    # Single precision sums of few terms, without BLAS: its rounding varies with the thread count.
    squares = np.zeros((len(shares), len(shares)), np.float32)
    for column in shares.T.astype(np.float32):
        squares += np.subtract.outer(column, column) ** 2
    isolation = np.where(np.tri(len(shares), k=-1, dtype=bool), squares, np.inf).min(axis=1)
    isolated = np.argsort(-isolation, kind="stable")
    high = np.sort(isolated[: max(len(shares) // 4, count)])
    return samples[np.union1d(isolated[: count // 2], high[: (count + 1) // 2])]


def _climb(landscape: Landscape, starts: Points, reach: float, tolerance: float) -> Points:
    """A sparse norm costs twenty gains, so there each start climbs at its own peak's frequency."""
    if not landscape.is_sparse:
        return landscape.climb(starts.alphas, reach, tolerance)
    climbed = climb_by_frequency(landscape, np.nan_to_num(starts.frequencies), list(starts.alphas[:, None]))
    return starts + landscape.at(climbed.alphas[(climbed.alphas != starts.alphas).any(axis=1)])


def _flipped(problem: Compiled, shares: Array, moves: Indices) -> Array:
    trials = np.tile(shares, (len(moves), 1))
    trials[np.arange(len(moves)), moves[:, 0]] = moves[:, 1]
    return place(problem, trials)


def _screened(landscape: Landscape, best: Points, shares: Array, moves: Indices) -> Indices:
    parameters = landscape.problem.parameters
    gain = landscape.of(Quantity("gain_at", float(best.frequencies[0])))
    slopes = (gain.slopes(best.alphas)[0] * (parameters.upper - parameters.lower))[parameters.varying]
    promises = slopes[moves[:, 0]] * (moves[:, 1] - shares[moves[:, 0]])
    moves = moves[np.argsort(-promises, kind="stable")[:_MOST_SCREENED]]
    gains = gain.at(_flipped(landscape.problem, shares, moves)).values
    return moves[np.argsort(-gains, kind="stable")[:_MOST_PASSED]]


def _flip(landscape: Landscape, start: Points, reach: float) -> Points:
    """Moves single parameters to a bound, and climbs, for as long as that gains."""
    problem, found = landscape.problem, start
    varying = problem.parameters.varying
    for _ in range(_MOST_FLIP_ROUNDS):
        best = found.ranked()[:1]
        if not np.isfinite(best.top):
            break
        shares = problem.parameters.shares(best.alphas[0])[varying]
        moves = np.array(
            [(i, end) for i in range(len(varying)) for end in (0, 1) if abs(shares[i] - end) > SAME_POINT]
        )
        if landscape.is_sparse and len(moves) > _MANY_FLIPS:
            moves = _screened(landscape, best, shares, moves)
        flipped = landscape.at(_flipped(problem, shares, moves))
        order = np.argsort(-flipped.values, kind="stable")
        gaining = order[flipped.values[order] > best.top + _WORTH_FOLLOWING * abs(best.top)]
        starts = flipped[order[:2]]
        if len(gaining) > 1:
            # Flips that gain alone often gain together, which saves a round for each.
            together = np.tile(shares, (2, 1))
            for row, taken in zip(
                together, (gaining[::-1], gaining[: (len(gaining) + 1) // 2][::-1]), strict=True
            ):
                row[moves[taken, 0]] = moves[taken, 1]
            starts += landscape.at(place(problem, together))
        found += flipped[order[:8]] + _climb(landscape, starts, reach, 1e-7)
        if not found.top > best.top + _WORTH_FOLLOWING * abs(best.top):
            break
    return found


def _resonant_starts(landscape: Landscape, best: Array, rng: np.random.Generator, *, thorough: bool) -> Array:
    """The worst points of the frequencies that come closest to the norm."""
    problem = landscape.problem
    frequencies = frequency_lattice(landscape, best, 8 if thorough else 4)
    starts = [
        np.vstack(
            [best, place(problem, random_shares(1 + 2 * thorough, len(problem.parameters.varying), rng))]
        )
        for _ in frequencies
    ]
    climbed = climb_by_frequency(landscape, frequencies, starts)
    worst = climbed[
        np.arange(len(starts)) * len(starts[0]) + climbed.values.reshape(len(starts), -1).argmax(axis=1)
    ]
    return distinct(problem, worst, 24 if thorough else 8).alphas


def _effort(landscape: Landscape, *, thorough: bool) -> tuple[int, int, int]:
    """How many samples, climbs and rounds of flips a search gets."""
    dimension = max(len(landscape.problem.parameters.varying), 1)
    affordable = min(0.05 * dimension**2, 4.0) * (1 if thorough else 0.1) / landscape.seconds_each
    count = np.clip(affordable / 2, 48 if thorough else 12, (600 if thorough else 100) * dimension)
    climbs = np.clip(
        affordable / 2 / EVALUATIONS_PER_ASCENT, 8 if thorough else 4, (24 if thorough else 8) * dimension
    )
    flips = np.clip(affordable / (8 * dimension), 1, 8) if thorough else affordable > 2 * dimension
    return int(count), int(climbs), int(flips)


def thorough_seconds(landscape: Landscape) -> float:
    """A model of a thorough search's time on one core."""
    count, climbs, flips = _effort(landscape, thorough=True)
    dimension = len(landscape.problem.parameters.varying)
    evaluations = 2 * (count + climbs * EVALUATIONS_PER_ASCENT) + flips * dimension if dimension else 1
    return (evaluations + crowd_evaluations(landscape)) * landscape.seconds_each


def _stages(
    landscape: Landscape, rng: np.random.Generator, thorough: bool, hints: Array | None
) -> Iterator[Points]:
    """All that is known after each stage, the cheapest first."""
    problem = landscape.problem
    dimension, center = len(problem.parameters.varying), problem.parameters.center[None]
    if dimension == 0:
        yield landscape.at(center)
        return
    many = dimension > ALL_CORNERS
    count, climbs, flips = _effort(landscape, thorough=thorough)
    hinted = samples = landscape.at(center[:0] if hints is None else hints)
    for points in (
        place(problem, corners(dimension)),
        place(problem, random_shares(count, dimension, rng)),
        center,
    ):
        if len(samples):
            yield samples
        samples += landscape.at(points)
    closed_loop = landscape.quantity.name in ("cost", "ratio", "h2")
    if closed_loop and landscape.quantity.name != "h2" and many and np.isfinite(samples.top):
        samples += landscape.at(
            _resonant_starts(landscape, samples.ranked().alphas[0], rng, thorough=thorough)
        )
    yield samples
    if closed_loop and thorough and np.isfinite(samples.top) and not problem.network.is_sparse:
        # A mode that z barely sees can turn unstable without raising the norm around it.
        poles = landscape.of(ABSCISSA)
        rightmost = poles.climb(
            _summits(problem, poles.at(samples.alphas), climbs // 2).alphas, tolerance=1e-5
        )
        samples += landscape.at(rightmost.alphas)
        yield samples
    if np.isinf(samples.top):
        return
    reach = 0.5 if many else 0.1
    found = _climb(landscape, hinted + _summits(problem, samples, climbs), reach, 1e-6 if many else 1e-9)
    found = distinct(problem, found + samples.ranked()[:1])
    yield found
    for index in range(min(flips, len(found))):
        found += _flip(landscape, found[index : index + 1], reach)
        yield found
    best = found
    for best in search_crowd(landscape, found + samples, rng) if thorough else ():
        yield found + best
    if best.top > found.top:
        yield found + best + _flip(landscape, best.ranked()[:1], reach)


def maximize(
    landscape: Landscape, rng: np.random.Generator, *, thorough: bool, hints: Array | None = None
) -> Points:
    """Distinct high points, the highest first. Every hint is climbed from."""
    *_, found = _stages(landscape, rng, thorough, hints)
    return distinct(landscape.problem, found)


def maximize_in_time(
    landscape: Landscape, rng: np.random.Generator, *, thorough: bool, hints: Array | None = None
) -> tuple[Points, bool]:
    """`maximize` as far as the time allows, and whether that is all. Raises `Stopped` if it is nothing."""
    stages = _stages(landscape, rng, thorough, hints)
    found = next(stages)
    try:
        for found in stages:  # noqa: B007 (the last one counts)
            pass
    except Stopped:
        return distinct(landscape.problem, found), False
    return distinct(landscape.problem, found), True
