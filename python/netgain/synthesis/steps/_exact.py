"""BFGS on the exact values of a few scenarios, as accurate as the scenarios so far deserve.

Hard goals enter by an exact penalty, whose power rises until they hold. They are aimed at with a margin,
which covers what the scenarios miss.
"""

import math
from functools import reduce
from operator import add

import numpy as np

from ..._types import Array
from ...analysis._landscape import PENALTY, Points
from ...analysis._shares import distinct
from .._descent import Descent, Effort, gain_price, within_limit
from .._exchange import State, Stepper
from .._run import Run
from .._samples import Samples

_MOST_AVERAGING = 0.5
#: Where the goal is tight everywhere, the mean is near the maximum anyway, and counts this much less.
_TIGHT_AVERAGING = 0.25
#: The mean would buy gain that the final design has no use for, and that descent sheds only slowly.
_PRICE_OF_AVERAGING = 200
#: The accuracy asked of a round is this share of the last excess, within these ends,
_ACCURACY_SHARE, _ACCURACY = 0.1, (2e-5, 1e-3)
#: and rises by this factor at most.
_TIGHTENING = 5
_FIRST_EXCESS = 1e-2
#: In accuracies: what descent must gain to go on, and the width of the soft maximum.
_LEAST_GAIN, _SOFTNESS = 0.2, 4
#: A round has settled if it was this accurate, and gained less than the second, both in tolerances.
_SETTLED_EXCESS, _SETTLED_GAIN = 10, 2
#: BFGS needs more iterations, and more patience, for more coefficients: a base, a rate and a cap.
_ITERATIONS, _PATIENCE = (600, 10, 2600), (20, 0.5, 80)
#: The scenarios that a round adds: a base, and a rate for each parameter. The store holds so many rounds.
_NEW_SCENARIOS, _ROUNDS_KEPT = (4, 2), 20
#: Under several goals a term keeps as many scenarios as this modelled time allows, within these ends,
_TERM_SECONDS, _KEPT_FOR_A_TERM = 0.1, (3, 30)
#: and past the first two only those this near its top.
_NEAR_THE_TOP = 0.7
#: There a round gets this much modelled time for its evaluations, and at least so many iterations.
_ROUND_SECONDS, _LEAST_ITERATIONS = 1.5, 25
#: The margin on the hard goals: its ends, and the most with which a round has settled.
_MARGINS, _SETTLED_MARGIN = (2e-5, 5e-3), 5e-4
#: While the hard goals fail on the scenarios, the penalty's power rises by this factor, up to a cap.
_STIFFENING, _STIFFEST = 5, 1e4


def exact_descent(
    run: Run,
    samples: Array | Points,
    excess: float = 0.0,
    penalty: float = PENALTY,
    margin: float = _MARGINS[0],
) -> Descent:
    """On points of terms, or on all terms at some scenarios.

    The maximum alone would let all other scenarios rise to it, and the points between them go
    unstable. So their mean counts too, by about the `excess` that the last search found.
    """
    if isinstance(samples, Points):
        groups = [samples.of_term(index).alphas for index in range(len(run.terms))]
    else:
        groups = [samples] * len(run.terms)
    scenarios = np.vstack(groups)
    terms = [
        (term.key, term.quantity, divisor * term.scale * (1 - margin * term.is_hard), term.is_hard)
        for index, (term, own) in enumerate(zip(run.terms, groups, strict=True))
        for divisor in run.divisors(own, index).tolist()
    ]
    weight = _TIGHT_AVERAGING if run.goal.is_tight_everywhere else 1.0
    averaging = min(weight * excess, _MOST_AVERAGING) if len(scenarios) > 1 else 0.0
    accuracy, count = float(np.clip(_ACCURACY_SHARE * excess, *_ACCURACY)), run.problem.layout.count
    iterations, patience = (
        int(min(base + rate * count, cap)) for base, rate, cap in (_ITERATIONS, _PATIENCE)
    )
    price = gain_price(run.problem) * (1 + _PRICE_OF_AVERAGING * averaging)
    if run.goal.is_several:
        seconds = sum(
            len(own) * landscape.seconds_each
            for own, landscape in zip(groups, run.survey().landscapes, strict=True)
        )
        iterations = min(iterations, max(int(_ROUND_SECONDS / seconds), _LEAST_ITERATIONS))
    target = run.goal.enough if run.problem.gain_limit or run.goal.stops_without_a_limit else 0.0
    effort = Effort(iterations, _LEAST_GAIN * accuracy, patience, price, target)
    return Descent("terms", effort, scenarios, (terms, 1 / (_SOFTNESS * accuracy), averaging, penalty))


def _worth_keeping(run: Run, known: Points) -> Points:
    affordable = _TERM_SECONDS / run.survey().landscape(known.terms[0]).seconds_each
    own = distinct(run.problem, known, int(np.clip(affordable, *_KEPT_FOR_A_TERM)))
    border = _NEAR_THE_TOP * (1.0 if own.is_hard[0] else own.values[0])
    return own[(own.values >= border) | (np.arange(len(own)) < 2)]


class ExactStepper(Stepper):
    words = "BFGS on exact norms"
    tolerance = 2e-4

    def __init__(self) -> None:
        self._excess: float | None = None
        self._penalty, self._margin = PENALTY, _MARGINS[0]

    def absorb(self, run: Run, state: State, found: Points) -> Samples:
        dimension = len(run.problem.parameters.varying)
        if self._excess is None:
            self._excess = _FIRST_EXCESS if dimension else 0.0
        else:
            excess = found.top / state.level - 1 if 0 < state.level < math.inf else 0.0
            self._excess = min(max(excess, self._excess / _TIGHTENING), 1.0)
        most = _NEW_SCENARIOS[0] + _NEW_SCENARIOS[1] * dimension
        exact = run.values(state.coefficients, state.samples.scenarios)
        if not run.goal.is_several:
            known = found[found.values > state.level][:most] + exact
            # Old scenarios go where new ones replace them, or where they lie far below.
            return Samples.at(distinct(run.problem, known, _ROUNDS_KEPT * most).alphas)
        missed = found.values[found.is_hard].max(initial=0) - exact.values[exact.is_hard].max(initial=0)
        self._margin = float(
            np.clip(max(missed * bool(found.excess) / 2, self._margin / _TIGHTENING), *_MARGINS)
        )
        kept = []
        for term in range(len(run.terms)):
            new, old = found.of_term(term).ranked(), exact.of_term(term)
            kept.append(_worth_keeping(run, new[new.values > old.values.max()][:most] + old))
        return Samples(reduce(add, kept))

    def step(self, run: Run, state: State) -> State:
        scenarios, excess, start = state.samples.scenarios, self._excess or 0.0, state.coefficients
        points = state.samples.points if run.goal.is_several else scenarios
        outcome = run.descend(exact_descent(run, points, excess, self._penalty, self._margin), start)
        coefficients = within_limit(run.problem, outcome.coefficients)
        run.offer(coefficients, "descent", outcome.value, len(scenarios))
        exact = run.values(coefficients, scenarios)
        if exact.excess and self._penalty < _STIFFEST and _fails_its_own(exact, state.samples.points):
            self._penalty *= _STIFFENING
            return self.step(run, state)
        is_flat = exact.top >= state.level * (1 - _SETTLED_GAIN * self.tolerance)
        is_accurate = excess <= _SETTLED_EXCESS * self.tolerance and self._margin <= _SETTLED_MARGIN
        return State(coefficients, state.samples, exact.top, is_flat and is_accurate and not exact.excess)


def _fails_its_own(exact: Points, used: Points) -> bool:
    """Whether a hard goal fails at a scenario that the descent had for it."""
    pairs = {(term, alpha.tobytes()) for term, alpha in zip(used.terms, used.alphas, strict=True)}
    return bool(
        exact[
            [(term, alpha.tobytes()) in pairs for term, alpha in zip(exact.terms, exact.alphas, strict=True)]
        ].excess
    )
