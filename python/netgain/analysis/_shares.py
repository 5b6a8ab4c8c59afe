"""Points of the parameter set, given as shares of the ranges: corners, random ones, and those that differ."""

import numpy as np

from .._types import Array
from ..model._compiled import Compiled
from ._landscape import Points

#: Up to this many parameters, every corner is tried.
ALL_CORNERS = 6
#: Points closer than this, as a share of every range, are one.
SAME_POINT = 2e-3


def corners(count: int) -> Array:
    """All corners of the unit cube if they are few; else uniform, alternating and split patterns."""
    index = np.arange(count)
    if count <= ALL_CORNERS:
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


def uniform_corners(problem: Compiled) -> Array:
    """All parameters high, and all low; one point if those are the same."""
    return np.unique(place(problem, np.outer([1.0, 0.0], np.ones(len(problem.parameters.varying)))), axis=0)[
        ::-1
    ]


def random_shares(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube, with some points pushed onto faces and corners, where maxima often lie."""
    shares = (
        rng.permuted(np.tile(np.arange(count)[:, None], dimension), axis=0) + rng.random((count, dimension))
    ) / count
    many = dimension > ALL_CORNERS
    pushed = rng.random((count, dimension)) < rng.choice([0, 0.5, 1, 1] if many else [0, 0, 0.5], (count, 1))
    # A threshold for each point gives corners from nearly all low to nearly all high.
    return np.where(pushed, shares > (rng.random((count, 1)) if many else 0.5), shares)


def distinct(problem: Compiled, points: Points, most: int = 200) -> Points:
    """The highest points, without repeats."""
    points = points.ranked()
    shares, kept = problem.parameters.shares(points.alphas), [0]
    for index in range(1, len(points)):
        if len(kept) >= most:
            break
        if np.abs(shares[kept] - shares[index]).max(axis=1, initial=0).min() > SAME_POINT:
            kept.append(index)
    return points[kept]
