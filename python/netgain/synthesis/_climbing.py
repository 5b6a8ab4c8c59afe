"""The search for a design that is tight everywhere, and so has thousands of summits of nearly one height.

Many cheap climbs come first, then exact values where the best of them end, then a few exact climbs.
"""

from dataclasses import replace

import numpy as np

from ..analysis._breeding import Breeder
from ..analysis._estimate import CLIMB_STEPS, Atlas
from ..analysis._landscape import Points
from ..analysis._shares import distinct
from ._exchange import Search, State
from ._run import Run
from ._samples import Samples
from ._searches import fresh_points

#: Each coefficient is a way for the goal to bend, and each of the first parameters hides more summits.
_CLIMBS_PER_COEFFICIENT, _CLIMBS_PER_PARAMETER, _LEAST_CLIMBS = 0.3, 10, 4
#: For each climb, the estimate rests on so many leading scenarios, and points of each kind in the atlas.
_LEADING_PER_CLIMB, _KEPT_PER_CLIMB, _MOST_CLIMBS_COUNTED = 2, 5, 250
#: For so many climbs, one exact one starts from a summit, and a fourth as many anywhere, since the estimate
#: can mislead. They are spared while the cheap ones find points this share above the level.
_CLIMBS_PER_EXACT, _PLAIN_EXCESS = 8, 0.01


def climb_count(run: Run) -> int:
    layout = run.problem.layout
    by_parameters = _CLIMBS_PER_PARAMETER * min(len(run.problem.parameters.varying), _CLIMBS_PER_PARAMETER)
    by_coefficients = min(int(_CLIMBS_PER_COEFFICIENT * layout.count), len(layout.gains))
    return _LEAST_CLIMBS + max(by_coefficients, by_parameters)


def _climb(run: Run, state: State, atlas: Atlas) -> Points:
    count, landscape = climb_count(run), run.landscape(state.coefficients)
    if not len(run.problem.parameters.varying):
        return run.values(state.coefficients, state.samples.scenarios)
    known = state.samples.points.ranked()
    anchors = Samples(known).scenarios[: _LEADING_PER_CLIMB * min(count, _MOST_CLIMBS_COUNTED)]
    estimate = atlas.estimate(anchors, run.divisors(anchors))
    summits, estimates = Breeder(landscape, run.rng, count).summits(estimate, known, state.level)
    leading = Samples(known[: count // 4]).scenarios
    exact = run.values(state.coefficients, np.vstack([summits.alphas, leading]))
    if np.isinf(exact.top):
        return exact
    divisors = run.divisors(summits.alphas)
    atlas.learn(summits.alphas, divisors, estimates)
    values = np.minimum(summits.values * estimates / divisors, exact.values[: len(summits)])
    found = exact + replace(summits, values=values)
    if exact.top > state.level * (1 + _PLAIN_EXCESS):
        return found
    few = count // _CLIMBS_PER_EXACT
    starts = np.vstack([distinct(run.problem, exact, few).alphas, fresh_points(run, few // 4 + 1)])
    return found + landscape.climb(starts, *CLIMB_STEPS)


def climbing(run: Run) -> Search:
    atlas = Atlas(run.problem, _KEPT_PER_CLIMB * min(climb_count(run), _MOST_CLIMBS_COUNTED))
    return Search("hundreds of climbs in the parameters", lambda run, state: _climb(run, state, atlas))
