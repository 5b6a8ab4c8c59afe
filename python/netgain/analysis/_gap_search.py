"""The search for the parameters at which a platoon's gap errors grow most.

A pair's gain depends mostly on the parameters near it, and one band solve gives all pairs' gains. So
a few dozen α, in patterns that repeat along the platoon, show every pair the corners of its own
neighbourhood. From the highest gains on a coarse grid the search climbs in α and ω together.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..model._compiled import Compiled
from ..parallel._executor import ThreadExecutor
from ..parallel._runner import Runner
from ._chain import Chain
from ._gap_gains import Peaks, Sweep, gain_and_slopes
from ._landscape import ABSCISSA, Landscape
from ._search import maximize
from ._shares import place, random_shares
from ._worst_case import generator

#: A peak gain this close to 1 is 1, as it is at rest in many platoons.
ROUNDING = 1e-6
#: Where a gap error can vanish, the gain has no bound. Climbs end here, while it still has its digits.
UNBOUNDED = 1e6
#: Every corner of the masses of so many neighbours is tried.
_NEIGHBOURS = 4
#: The shares of their ranges at which all parameters are tried alike.
_LEVELS = (0.5, 1.0, 0.0, 0.25, 0.75)
_SCREENED_PER_DECADE = 6
_MOST_STEPS = 40
#: A climb ends when a step gains less than this share.
_CLIMB_TOLERANCE = 1e-10
#: Under inequalities a step's work is cubic, so a climb moves only so many parameters: the steepest.
_MOST_CONSTRAINED = 50
#: A loop with more states is long.
_LONG = 100


class _Effort(NamedTuple):
    #: Besides the patterns.
    random_points: int
    #: So many points are tested for stability; all of them, before a platoon is called string stable.
    tested: int
    climbs: int
    #: The ends of climbs that get a full sweep.
    finalists: int


_SHORT_EFFORT, _LONG_EFFORT = _Effort(48, 100, 24, 3), _Effort(12, 3, 8, 1)


class _Peak(NamedTuple):
    gain: float
    alpha: Array
    frequency: float
    pair: int


def sample_points(problem: Compiled, vehicles: int, random_points: int) -> Array:
    varying, rng = problem.parameters.varying, generator(0)
    patterns = rng.integers(2, size=(2**_NEIGHBOURS, len(varying))).astype(float)
    # The masses come first in α, one for each vehicle.
    masses = varying < vehicles
    patterns[:, masses] = np.arange(len(patterns))[:, None] >> varying[masses] % _NEIGHBOURS & 1
    alike = np.outer(_LEVELS, np.ones(len(varying)))
    points = place(problem, np.vstack([alike, patterns, random_shares(random_points, len(varying), rng)]))
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def _starts(chain: Chain, points: Array, count: int) -> list[_Peak]:
    """The highest gains on a coarse grid, spread over the pairs and over the kinds of peak."""
    loop = chain.at(points[0])
    decades = math.log10(loop.fastest / loop.slowest) + 1
    grid = np.geomspace(loop.slowest, 10 * loop.fastest, math.ceil(_SCREENED_PER_DECADE * decades))
    grid = np.r_[0.0, grid]
    sweep, values, places = Sweep(chain, loop), [], []
    for alpha in points:
        gains = sweep.samples(chain.at(alpha), grid)[0]
        # A gain of 1 at rest must not hide a hump that grows past it at another α.
        humps = np.zeros_like(gains)
        rising = (gains[2:-1] > gains[1:-2] * (1 + ROUNDING)) & (gains[2:-1] >= gains[3:])
        humps[2:-1] = gains[2:-1] * rising
        values.append([gains.max(axis=0), humps.max(axis=0)])
        places.append([gains.argmax(axis=0), humps.argmax(axis=0)])
    chosen: dict[tuple[int, int, int], float] = {}
    for kind, own in enumerate(np.transpose(values, (1, 0, 2))):
        # Each pair's best point comes before any pair's second best.
        ranks = np.argsort(np.argsort(-own, axis=0, kind="stable"), axis=0)
        order = np.lexsort((-own.ravel(), ranks.ravel()))
        for point, pair in zip(*np.unravel_index(order, own.shape), strict=True):
            if len(chosen) >= count * (kind + 1) // 2:
                break
            if own[point, pair] > 0:
                chosen[point, places[point][kind][pair], pair] = own[point, pair]
    return [_Peak(gain, points[point], grid[k], pair) for (point, k, pair), gain in chosen.items()]


class _HighEnough(Exception):
    """Ends a climb at `UNBOUNDED`."""


def _climb(chain: Chain, start: _Peak, ends: tuple[float, float]) -> _Peak:
    """Minimizes 1 / gain², which stays smooth where the error ahead vanishes. `ends` bound log ω."""
    from scipy.optimize import LinearConstraint, minimize

    problem, parameters = chain.problem, chain.problem.parameters
    shares, free, best = parameters.shares(start.alpha), parameters.varying, start
    constraints = []
    if parameters.inequalities:
        slopes = gain_and_slopes(chain, start.alpha, start.frequency, start.pair)[1]
        free = free[np.argsort(-np.abs(slopes[free]), kind="stable")[:_MOST_CONSTRAINED]]
        rows, limits = map(np.array, zip(*parameters.inequalities, strict=True))
        walls = (rows * (parameters.upper - parameters.lower))[:, free]
        room = limits - rows @ start.alpha + walls @ shares[free]
        constraints = [LinearConstraint(np.c_[walls, np.zeros(len(walls))], ub=room)]

    def objective(variables: Array) -> tuple[float, Array]:
        nonlocal best
        shares[free] = variables[:-1]
        alpha = place(problem, shares[None, parameters.varying])[0]
        # A start at rest stays at rest.
        frequency = math.exp(variables[-1]) if start.frequency else 0.0
        gain, slopes, in_frequency = gain_and_slopes(chain, alpha, frequency, start.pair)
        if gain > best.gain:
            best = _Peak(gain, alpha, frequency, start.pair)
        if gain >= UNBOUNDED:
            raise _HighEnough
        value = (start.gain / max(gain, start.gain / UNBOUNDED)) ** 2
        return value, -2 * value * np.r_[slopes[free], frequency * in_frequency]

    with suppress(_HighEnough):
        minimize(
            objective,
            np.r_[shares[free], math.log(start.frequency) if start.frequency else ends[0]],
            jac=True,
            method="SLSQP" if constraints else "L-BFGS-B",
            bounds=[(0, 1)] * len(free) + [ends],
            constraints=constraints,
            tol=_CLIMB_TOLERANCE,
            options={"maxiter": _MOST_STEPS},
        )
    return best


def _unstable_point(chain: Chain, points: Array) -> Array | None:
    """A mode that no gap error shows can turn unstable without raising any gain."""
    if chain.size <= _LONG:
        poles = Landscape(chain.problem, chain.coefficients, ABSCISSA, Runner.on(ThreadExecutor(1)))
        points = np.vstack([points, maximize(poles, generator(0), thorough=False).alphas[:1]])
    return next((alpha for alpha in points if not chain.at(alpha).is_stable()), None)


def finalists(chain: Chain) -> list[Array]:
    """The α to sweep in full: an unstable one if any is found, or else those with the highest gains."""
    effort = _LONG_EFFORT if chain.size > _LONG else _SHORT_EFFORT
    points = sample_points(chain.problem, chain.platoon.vehicles, effort.random_points)
    loop = chain.at(points[0])
    if not loop.is_stable():
        return [points[0]]
    # The full sweep may show a peak that is too narrow for the coarse grid.
    sweep = Sweep(chain, loop)
    middle: Peaks = sweep.peaks()
    pair = int(middle.gains.argmax())
    starts = [
        _Peak(middle.gains[pair], points[0], middle.frequencies[pair], pair),
        *_starts(chain, points, effort.climbs),
    ]
    summits = []
    for start in sorted(starts, key=lambda peak: -peak.gain):
        summits.append(_climb(chain, start, sweep.ends) if 0 < start.gain < UNBOUNDED else start)
        if summits[-1].gain >= UNBOUNDED:
            break
    summits.sort(key=lambda peak: -peak.gain)
    unstable = _unstable_point(chain, points if summits[0].gain <= 1 + ROUNDING else points[: effort.tested])
    return (
        [points[0], *(peak.alpha for peak in summits[: effort.finalists])] if unstable is None else [unstable]
    )
