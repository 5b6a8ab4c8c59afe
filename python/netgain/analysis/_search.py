"""The search for the highest points over α: sample, climb, then flip parameters between bounds."""

import numpy as np

from .._types import Array
from ..model._compiled import Compiled
from ._landscape import ABSCISSA, EVALUATIONS_PER_ASCENT, Landscape, Points
from ._profile import frequency_lattice, worst_by_frequency

#: Up to this many parameters, every corner is tried.
_ALL_CORNERS = 6
#: Points closer than this, as a share of every range, are one.
_SAME_POINT = 2e-3
#: A flip must gain this much, relatively, to be followed up.
_WORTH_FOLLOWING = 1e-5
_MOST_FLIP_ROUNDS = 30
#: Only the best so many samples are compared with their neighbours.
_MOST_COMPARED = 1000


def corners(count: int) -> Array:
    """All corners of the unit cube if they are few; else uniform, alternating and split patterns."""
    index = np.arange(count)
    if count <= _ALL_CORNERS:
        return (np.arange(2**count)[:, None] >> index & 1).astype(float)
    patterns = np.array(
        [
            index >= 0,
            index % 2 == 0,
            index % 4 < 2,
            index % 3 == 0,
            index < count / 2,
            abs(index - count / 2) < count / 4,
        ]
    )
    return np.stack([patterns, ~patterns], axis=1).reshape(-1, count).astype(float)


def place(problem: Compiled, shares: Array) -> Array:
    """The points of the parameter set nearest to these shares of the ranges that vary."""
    full = np.zeros((len(shares), len(problem.parameters.names)))
    full[:, problem.parameters.varying] = shares
    return problem.network.project(problem.parameters.at(full), False)


def random_shares(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube, with some points pushed onto faces and corners, where maxima often lie."""
    shares = (
        rng.permuted(np.tile(np.arange(count)[:, None], dimension), axis=0) + rng.random((count, dimension))
    ) / count
    many = dimension > _ALL_CORNERS
    pushed = rng.random((count, dimension)) < rng.choice([0, 0.5, 1, 1] if many else [0, 0, 0.5], (count, 1))
    # A threshold for each point gives corners from nearly all low to nearly all high.
    return np.where(pushed, shares > (rng.random((count, 1)) if many else 0.5), shares)


def distinct(problem: Compiled, points: Points, most: int = 200) -> Points:
    """The highest points, without repeats."""
    points = points.ranked()
    shares, kept = problem.parameters.shares(points.alphas), [0]
    for index in range(1, len(points)):
        if (
            len(kept) < most
            and np.abs(shares[kept] - shares[index]).max(axis=1, initial=0).min() > _SAME_POINT
        ):
            kept.append(index)
    return points[kept]


def _summits(problem: Compiled, samples: Points, count: int) -> Array:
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
    return samples.alphas[np.union1d(isolated[: count // 2], high[: (count + 1) // 2])]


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
            [(i, end) for i in range(len(varying)) for end in (0, 1) if abs(shares[i] - end) > _SAME_POINT]
        )
        trials = np.tile(shares, (len(moves), 1))
        trials[np.arange(len(moves)), moves[:, 0]] = moves[:, 1]
        flipped = landscape.at(place(problem, trials))
        order = np.argsort(-flipped.values, kind="stable")
        gaining = order[flipped.values[order] > best.top + _WORTH_FOLLOWING * abs(best.top)]
        starts = flipped.alphas[order[:2]]
        if len(gaining) > 1:
            # Flips that gain alone often gain together, which saves a round for each.
            together = np.tile(shares, (2, 1))
            for row, taken in zip(
                together, (gaining[::-1], gaining[: (len(gaining) + 1) // 2][::-1]), strict=True
            ):
                row[moves[taken, 0]] = moves[taken, 1]
            starts = np.vstack([starts, place(problem, together)])
        found += flipped[order[:8]] + landscape.climb(starts, reach, 1e-7)
        if not found.top > best.top + _WORTH_FOLLOWING * abs(best.top):
            break
    return found


def _resonant_starts(landscape: Landscape, best: Array, rng: np.random.Generator, *, thorough: bool) -> Array:
    """The worst points of the frequencies that come closest to the norm."""
    problem = landscape.problem
    frequencies = frequency_lattice(problem, landscape.coefficients, best, 8 if thorough else 4)
    starts = [
        np.vstack(
            [best, place(problem, random_shares(1 + 2 * thorough, len(problem.parameters.varying), rng))]
        )
        for _ in frequencies
    ]
    worst = worst_by_frequency(landscape, frequencies, starts)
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
    return evaluations * landscape.seconds_each


def maximize(
    landscape: Landscape, rng: np.random.Generator, *, thorough: bool, hints: Array | None = None
) -> Points:
    """Distinct high points, the highest first. Every hint is climbed from."""
    problem = landscape.problem
    dimension = len(problem.parameters.varying)
    center = problem.parameters.center[None]
    if dimension == 0:
        return landscape.at(center)
    many = dimension > _ALL_CORNERS
    count, climbs, flips = _effort(landscape, thorough=thorough)
    hints = center[:0] if hints is None else hints
    samples = landscape.at(
        np.vstack(
            [
                hints,
                place(problem, np.vstack([corners(dimension), random_shares(count, dimension, rng)])),
                center,
            ]
        )
    )
    closed_loop = landscape.quantity.name in ("cost", "ratio")
    if closed_loop and many and np.isfinite(samples.top):
        samples += landscape.at(
            _resonant_starts(landscape, samples.ranked().alphas[0], rng, thorough=thorough)
        )
    if closed_loop and thorough and np.isfinite(samples.top):
        # A mode that z barely sees can turn unstable without raising the norm around it.
        poles = landscape.of(ABSCISSA)
        rightmost = poles.climb(_summits(problem, poles.at(samples.alphas), climbs // 2), tolerance=1e-5)
        samples += landscape.at(rightmost.alphas)
    if np.isinf(samples.top):
        return distinct(problem, samples)
    reach = 0.5 if many else 0.1
    found = landscape.climb(
        np.vstack([hints, _summits(problem, samples, climbs)]), reach, 1e-6 if many else 1e-9
    )
    found = distinct(problem, found + samples.ranked()[:1])
    for index in range(min(flips, len(found))):
        found += _flip(landscape, found[index : index + 1], reach)
    return distinct(problem, found)
