"""The search for a design that is tight everywhere, and so has thousands of summits of nearly one height.

Many cheap climbs come first, then exact values where the best of them end, then a few exact climbs.
"""

from dataclasses import replace

import numpy as np

from .._types import Indices
from ..analysis._estimate import CLIMB_STEPS, Estimate, climb_estimated, estimate_from
from ..analysis._landscape import Landscape, Points
from ..analysis._profile import frequency_lattice
from ..analysis._search import distinct, distinct_rows, place, random_shares
from ._exchange import Search, State
from ._run import Run
from ._samples import Samples
from ._searches import fresh_points

#: Each coefficient is a way for the goal to bend, and each of the first parameters hides more summits.
_CLIMBS_PER_COEFFICIENT, _CLIMBS_PER_PARAMETER, _LEAST_CLIMBS = 0.3, 10, 4
#: For each climb, so many of the scenarios that mattered most, and as many of the latest, carry the estimate.
_ANCHORS_PER_CLIMB, _MOST_ANCHORS = 3, 800
#: Starts are varied from so many of the samples that mattered most, for each climb.
_PARENTS_PER_CLIMB = 3
#: A pattern of parameters is moved along by about this share of their number.
_SHIFT = 1 / 6
#: Frequencies in each decade, from which new samples and climbs draw theirs.
DRAWN_PER_DECADE = 12
#: Summits above this share of the level are taken from all bands of frequency in turn, each so wide in log ω.
_NEAR_THE_LEVEL, _BAND = 0.97, 0.3
#: For so many climbs, one exact one starts from a summit, and one anywhere, since the estimate can mislead.
_CLIMBS_PER_EXACT = 8


def climb_count(run: Run) -> int:
    layout = run.problem.layout
    by_parameters = _CLIMBS_PER_PARAMETER * min(len(run.problem.parameters.varying), _CLIMBS_PER_PARAMETER)
    by_coefficients = min(int(_CLIMBS_PER_COEFFICIENT * layout.count), len(layout.gains))
    return _LEAST_CLIMBS + max(by_coefficients, by_parameters)


def _estimate(run: Run, known: Points, count: int) -> Estimate:
    scenarios, most = Samples(known).scenarios, min(_ANCHORS_PER_CLIMB * count, _MOST_ANCHORS)
    anchors = np.vstack([scenarios[:most], *run.goal.latest_divided(most)])
    return estimate_from(run.problem, anchors, run.divisors(anchors))


def _offspring(run: Run, parents: Points) -> Points:
    """Half of them with their pattern moved along, and half with a stretch of it set anew."""
    parameters, count = run.problem.parameters, len(parents)
    shares = parameters.shares(parents.alphas)[:, parameters.varying]
    size = shares.shape[1]
    shifts = run.rng.normal(0, _SHIFT * size, (count, 1)).round().astype(int)
    moved = np.take_along_axis(shares, (np.arange(size) + shifts) % size, axis=1)
    first, length = run.rng.random((2, count, 1)) * size
    is_anew = (np.arange(size) - first) % size < length
    mixed = np.where(is_anew, random_shares(count, size, run.rng), shares)
    return replace(parents, alphas=place(run.problem, np.vstack([moved[: count // 2], mixed[count // 2 :]])))


def _starts(run: Run, landscape: Landscape, known: Points, count: int) -> Points:
    parents = known[run.rng.integers(min(len(known), _PARENTS_PER_CLIMB * count), size=count)]
    lattice = frequency_lattice(landscape, known.alphas[0], DRAWN_PER_DECADE, run.rng.random())
    fresh = Points(fresh_points(run, count), np.zeros(count), run.rng.choice(lattice, count))
    return known[:count] + _offspring(run, parents) + fresh


def _in_turn(summits: Points, level: float) -> Indices:
    """Else all would be variants of the one worst resonance."""
    order = np.argsort(-summits.values, kind="stable")
    with np.errstate(divide="ignore"):
        bands = np.floor(np.log(summits.frequencies[order]) / _BAND)
    turns = np.zeros(len(order))
    for band in np.unique(bands):
        turns[bands == band] = np.arange(np.count_nonzero(bands == band))
    turns[summits.values[order] < _NEAR_THE_LEVEL * level] = len(order)
    return order[np.argsort(turns, kind="stable")]


def _climb(run: Run, state: State) -> Points:
    count, landscape = climb_count(run), run.landscape(state.coefficients)
    if not len(run.problem.parameters.varying):
        return run.values(state.coefficients, state.samples.scenarios)
    known = state.samples.points.ranked()
    starts = _starts(run, landscape, known, count)
    summits, estimates = climb_estimated(landscape, _estimate(run, known, count), starts)
    order = _in_turn(summits, state.level)
    chosen = order[distinct_rows(run.problem, summits.alphas[order], count)]
    leading = Samples(known[: count // 4]).scenarios
    exact = run.values(state.coefficients, np.vstack([summits.alphas[chosen], leading]))
    if np.isinf(exact.top):
        return exact
    errors = estimates[chosen] / run.divisors(summits.alphas[chosen])
    rough = replace(
        summits[chosen], values=np.minimum(summits.values[chosen] * errors, exact.values[: len(chosen)])
    )
    few = count // _CLIMBS_PER_EXACT
    starts_anew = np.vstack([distinct(run.problem, exact, few).alphas, fresh_points(run, few)])
    return exact + rough + landscape.climb(starts_anew, *CLIMB_STEPS)


CLIMBING = Search("hundreds of climbs in the parameters", _climb)
