"""The last stage of a thorough search for a ratio with many parameters, and with rival summits far apart."""

from collections.abc import Iterator

import numpy as np

from ..model._compiled import Compiled
from ._breeding import Breeder, leading, shares_of
from ._estimate import CLIMB_STEPS, Atlas
from ._landscape import RATIO, Landscape, Points

#: With fewer parameters, plain climbs find the highest summit.
_MANY_PARAMETERS = 13
#: A rival is within the first share of the highest point, and on average the second of a range from it.
_NEARLY_AS_HIGH, _FAR = 0.02, 0.2
#: For each parameter: the summits of a round, its exact climbs, and the points of each kind in the atlas.
_SUMMITS, _EXACT_CLIMBS, _ANCHORS = 4, 1 / 3, 25
#: The summits of so many rounds are kept.
_REMEMBERED = 4
#: It ends after so many rounds that gain less than the second share, with an estimate good to the third.
_PATIENCE, _LEAST_GAIN, _TRUSTED = 3, 3e-4, 2e-3
_MOST_ROUNDS = 20


def crowd_evaluations(landscape: Landscape) -> int:
    """About those that `search_crowd` takes if there are rivals."""
    size = len(landscape.problem.parameters.varying)
    return 2 * _PATIENCE * _SUMMITS * size if landscape.quantity == RATIO and size >= _MANY_PARAMETERS else 0


def _has_rivals(problem: Compiled, known: Points) -> bool:
    if not 0 < known.top < np.inf:
        return False
    shares = shares_of(problem, known[known.values >= known.top * (1 - _NEARLY_AS_HIGH)].ranked())
    return bool(np.abs(shares - shares[0]).mean(axis=1).max() > _FAR)


def search_crowd(landscape: Landscape, known: Points, rng: np.random.Generator) -> Iterator[Points]:
    """The highest points after each round; nothing unless some of those `known` are rivals."""
    problem, size = landscape.problem, len(landscape.problem.parameters.varying)
    if not (crowd_evaluations(landscape) and _has_rivals(problem, known)):
        return
    breeder, atlas = Breeder(landscape, rng, _SUMMITS * size), Atlas(problem, _ANCHORS * size)
    known, idle = known.ranked(), 0
    anchors = known.alphas[:: len(known) // (_ANCHORS * size) + 1]
    optima = landscape.readings(anchors)[:, 2]
    for _ in range(_MOST_ROUNDS):
        top = known.top
        summits, estimates = breeder.summits(atlas.estimate(anchors, optima), known, top)
        rows = landscape.readings(summits.alphas)
        atlas.learn(summits.alphas, rows[:, 2], estimates)
        exact = Points(summits.alphas, rows[:, 0], rows[:, 3]).ranked()
        known += exact + landscape.climb(exact.alphas[: int(_EXACT_CLIMBS * size)], *CLIMB_STEPS)
        known = known[leading(problem, known, known.top, _REMEMBERED * breeder.count)]
        yield known
        is_open = known.top > top * (1 + _LEAST_GAIN) or summits.top > known.top * (1 + _TRUSTED)
        idle = 0 if is_open else idle + 1
        if idle >= _PATIENCE or np.isinf(known.top):
            return
