"""BFGS on the exact norms of a few scenarios, as accurate as the scenarios so far deserve."""

import math

import numpy as np

from ..._types import Array
from ...analysis._landscape import Points
from ...analysis._search import distinct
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


def exact_descent(run: Run, scenarios: Array, excess: float = 0.0) -> Descent:
    """The maximum alone would let all other scenarios rise to it, and the points between them go
    unstable. So their mean counts too, by about the `excess` that the last search found.
    """
    weight = _TIGHT_AVERAGING if run.goal.is_tight_everywhere else 1.0
    averaging = min(weight * excess, _MOST_AVERAGING) if len(scenarios) > 1 else 0.0
    accuracy, count = float(np.clip(_ACCURACY_SHARE * excess, *_ACCURACY)), run.problem.layout.count
    iterations, patience = (
        int(min(base + rate * count, cap)) for base, rate, cap in (_ITERATIONS, _PATIENCE)
    )
    price = gain_price(run.problem) * (1 + _PRICE_OF_AVERAGING * averaging)
    # Without a limit, stopping at the bound would keep whatever gains a long step had reached.
    target = run.goal.target if run.problem.gain_limit else 0.0
    effort = Effort(iterations, _LEAST_GAIN * accuracy, patience, price, target)
    return Descent(
        "norms", effort, scenarios, (run.divisors(scenarios), 1 / (_SOFTNESS * accuracy), averaging)
    )


class ExactStepper(Stepper):
    words = "BFGS on exact norms"
    tolerance = 2e-4

    def __init__(self) -> None:
        self._excess: float | None = None

    def absorb(self, run: Run, state: State, found: Points) -> Samples:
        dimension = len(run.problem.parameters.varying)
        if self._excess is None:
            self._excess = _FIRST_EXCESS if dimension else 0.0
        else:
            excess = found.top / state.level - 1 if 0 < state.level < math.inf else 0.0
            self._excess = min(max(excess, self._excess / _TIGHTENING), 1.0)
        most = _NEW_SCENARIOS[0] + _NEW_SCENARIOS[1] * dimension
        known = found[found.values > state.level][:most] + run.values(
            state.coefficients, state.samples.scenarios
        )
        # Old scenarios go where new ones replace them, or where they lie far below.
        return Samples.at(distinct(run.problem, known, _ROUNDS_KEPT * most).alphas)

    def step(self, run: Run, state: State) -> State:
        scenarios, excess = state.samples.scenarios, self._excess or 0.0
        outcome = run.descend(exact_descent(run, scenarios, excess), state.coefficients)
        coefficients = within_limit(run.problem, outcome.coefficients)
        run.offer(coefficients, "descent", outcome.value, len(scenarios))
        level = run.values(coefficients, scenarios).top
        is_flat = level >= state.level * (1 - _SETTLED_GAIN * self.tolerance)
        return State(
            coefficients, state.samples, level, is_flat and excess <= _SETTLED_EXCESS * self.tolerance
        )
