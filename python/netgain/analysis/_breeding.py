"""The search among thousands of summits of nearly one height, as a design for the ratio has them.

A summit of a long network is made of parts that hardly know of each other. So the highest ones come from
putting together parts of high ones, and climbing from there, for some generations.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Array, Indices
from ..model._compiled import Compiled
from ._estimate import Estimate, climb_estimated
from ._landscape import Landscape, Points
from ._profile import frequency_lattice
from ._shares import place, random_shares

#: Frequencies in each decade, from which new samples and climbs draw theirs.
DRAWN_PER_DECADE = 12
#: A pattern of parameters is moved along by about this share of their number.
_SHIFT = 1 / 8
#: A new pattern in blocks changes sides at between these shares of its parameters.
_CHANGES = (0.03, 0.25)
#: Summits are taken from all bands of frequency in turn, each so wide in log ω.
_BAND = 0.3
#: Those go first that are below the level by less than the highest is above it, within these ends.
_NEAR_THE_LEVEL = (0.007, 0.03)
#: Summits of one band are one if their parameters differ by less than this share of a range, on average.
_ALIKE = 0.015
#: So many parameters are worth another generation.
_PARAMETERS_PER_GENERATION = 10


def bands_of(frequencies: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.floor(np.log(np.nan_to_num(frequencies, posinf=np.inf)) / _BAND)


def _in_blocks(count: int, size: int, rng: np.random.Generator) -> Array:
    changes = rng.random((count, size)) < rng.uniform(*_CHANGES, (count, 1))
    sides: Array = (np.cumsum(changes, axis=1) + rng.integers(2, size=(count, 1))).astype(float) % 2
    return sides


def _offspring(shares: Array, rng: np.random.Generator) -> Array:
    """Each pattern is moved along, or has a stretch set anew, in blocks, turned over, or from another one."""
    (count, size), rows = shares.shape, np.arange(len(shares))
    shifts = rng.normal(0, _SHIFT * size, (count, 1)).round().astype(int)
    moved = np.take_along_axis(shares, (np.arange(size) + shifts) % size, axis=1)
    other = rng.permutation(shares)
    donors = [moved, random_shares(count, size, rng), _in_blocks(count, size, rng), 1 - shares, other, other]
    kinds = rng.integers(len(donors), size=count)
    first, length = rng.random((2, count, 1))
    is_anew = (np.arange(size) / size - first) % 1 < length**2
    return np.where(is_anew | (kinds == 0)[:, None], np.array(donors)[kinds, rows], shares)


def shares_of(problem: Compiled, points: Points) -> Array:
    return problem.parameters.shares(points.alphas)[:, problem.parameters.varying]


def leading(problem: Compiled, summits: Points, level: float, most: int) -> Indices:
    """The highest of each band in turn, or all would be variants of the one worst resonance."""
    order, shares = np.argsort(-summits.values, kind="stable"), shares_of(problem, summits)
    bands = bands_of(summits.frequencies[order])
    turns = np.full(len(order), np.inf)
    for band in np.unique(bands):
        members = np.flatnonzero(bands == band)
        for turn in range(most):
            if not len(members):
                break
            turns[members[0]], own = turn, shares[order[members]]
            members = members[np.abs(own - own[0]).mean(axis=1) > _ALIKE]
    depth = np.clip(summits.top / level - 1 if 0 < level < np.inf else np.inf, *_NEAR_THE_LEVEL)
    is_low = summits.values[order] < min(level, summits.top) * (1 - depth)
    turns[is_low & np.isfinite(turns)] = most
    return order[np.argsort(turns, kind="stable")[: min(most, np.isfinite(turns).sum())]]


@dataclass(frozen=True)
class Breeder:
    landscape: Landscape
    rng: np.random.Generator
    #: The summits that are kept. A generation has about as many climbs.
    count: int

    def _drawn(self, points: Points, count: int) -> Points:
        return points[self.rng.integers(len(points), size=count)]

    def _starts(self, parents: Points, known: Points) -> Points:
        problem, rng, few = self.landscape.problem, self.rng, self.count // 4 + 1
        children, size = self._drawn(parents, 2 * few), len(problem.parameters.varying)
        children = replace(children, alphas=place(problem, _offspring(shares_of(problem, children), rng)))
        lattice = frequency_lattice(self.landscape, known.alphas[0], DRAWN_PER_DECADE, rng.random())
        frequencies = np.where(
            rng.random(few) < 0.5, rng.choice(lattice, few), self._drawn(parents, few).frequencies
        )
        fresh = np.where(
            rng.random((few, 1)) < 0.5, random_shares(few, size, rng), _in_blocks(few, size, rng)
        )
        return children + self._drawn(known, few) + Points(place(problem, fresh), np.zeros(few), frequencies)

    def summits(self, estimate: Estimate, known: Points, level: float) -> tuple[Points, Array]:
        """With the estimate at each. The first `known` matter most. Many above the level end it early."""
        parents, pool, estimates = known[: 3 * self.count], known[:0], np.zeros(0)
        problem = self.landscape.problem
        for _ in range(1 + len(problem.parameters.varying) // _PARAMETERS_PER_GENERATION):
            climbed, own = climb_estimated(self.landscape, estimate, self._starts(parents, known))
            pool, estimates = pool + climbed, np.r_[estimates, own]
            kept = leading(problem, pool, level, self.count)
            pool, estimates = pool[kept], estimates[kept]
            parents = pool[: self.count // 2 + 1]
            if np.count_nonzero(pool.values > level) > self.count / 2:
                break
        return pool, estimates
