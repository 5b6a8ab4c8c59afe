"""Gauss-Newton steps on a soft maximum, for a design that is tight all over a large parameter set.

Such a design nearly ties at thousands of pairs of α and frequency, and bends between any few of them.
So it is fitted to several samples for each coefficient, and the order rises as the store comes to
hold all that the search finds.
"""

import math

import numpy as np

from ...analysis._landscape import Points
from .._climbing import climb_count
from .._descent import Descent, Effort, gain_price, within_limit
from .._exchange import State, Stepper
from .._run import Run
from .._samples import Samples
from ._margins import Margins

#: A sharp start ends in a poor local optimum. The last order costs the value about 0.05 %.
_SOFTEST, _SHARPEST = 32, 1024
#: In units of 1 / order: below this excess the order doubles, and above the second it halves.
#: Points up to the first below the level become samples too.
_SMALL_EXCESS, _LARGE_EXCESS = 3, 15
#: The first round has far to go; later ones stop early, as the next summits change the task.
_FIRST_STEPS, _STEPS, _PATIENCE = 6, 4, 1
#: What a step must gain, in units of 1 / order.
_LEAST_GAIN = 0.05
#: Times the last excess, within these ends. It keeps the gains from roaming where no sample holds them.
_DAMPING, _DAMPED_EXCESS = 0.4, (1e-6, 0.5)
#: The damping has a floor too. A wild round multiplies that by the first factor, and a round that keeps
#: the order from rising by the second, each within the ends that follow it. Any other round halves it.
_ALARM, _UNEASE = (4, 1e-2, 10.0), (1.3, 2e-3, 1.0)
#: The share of a band's excess that its margin takes on, at the last two orders.
_MARGIN_RATE = 0.6
#: The store holds so many samples for each climb of a round.
_SAMPLES_PER_CLIMB = 40
#: A step factors a matrix of this order, and takes states² work for each sample.
#: A goal that is tight everywhere is worth more states, as the barrier's steps crawl there.
_MOST_COEFFICIENTS, _MOST_STATES, _MOST_TIGHT_STATES = 2000, 60, 160


def suits_newton(run: Run) -> bool:
    layout = run.problem.layout
    most_states = _MOST_TIGHT_STATES if run.goal.is_tight_everywhere else _MOST_STATES
    return run.problem.is_basic and layout.count <= _MOST_COEFFICIENTS and layout.sizes.states <= most_states


def _freedom(run: Run) -> float:
    """Scales the damping and the margins, as more coefficients fit the samples alone more easily."""
    return run.problem.layout.count / _MOST_COEFFICIENTS


class NewtonStepper(Stepper):
    words = "Gauss-Newton steps on a soft maximum over thousands of samples"
    tolerance = 2e-3
    # That much means a pole near the axis that no sample saw.
    wild = 0.5

    def __init__(self) -> None:
        self._order, self._is_first = _SOFTEST, True
        self._excess, self._caution = 1.0, 0.0
        self._margins = Margins()

    def absorb(self, run: Run, state: State, found: Points) -> Samples:
        if self._is_first:
            return state.samples + found
        samples = state.samples + found[found.values >= state.level * (1 - _SMALL_EXCESS / self._order)]
        self._excess = found.top / state.level - 1 if 0 < state.level < math.inf else math.inf
        if self._order >= _SHARPEST / 2 and self._excess < self.wild:
            self._margins.learn(found, state.level, _MARGIN_RATE * _freedom(run))
        if self._excess < _SMALL_EXCESS / self._order:
            self._order, self._caution = min(2 * self._order, _SHARPEST), self._caution / 2
            return samples
        factor, least, most = _ALARM if self._excess > self.wild else _UNEASE
        self._caution = float(np.clip(factor * self._caution, least, most))
        if self._excess > _LARGE_EXCESS / self._order:
            self._order = max(self._order // 2, _SOFTEST)
        return samples

    def step(self, run: Run, state: State) -> State:
        scenarios = state.samples.scenarios
        steps = _FIRST_STEPS if self._is_first else _STEPS
        self._is_first = False
        effort = Effort(steps, _LEAST_GAIN / self._order, _PATIENCE, gain_price(run.problem))
        damping = max(_DAMPING * _freedom(run) * float(np.clip(self._excess, *_DAMPED_EXCESS)), self._caution)
        rows = state.samples.for_kernel(run.divisors(scenarios))
        arguments = (rows, self._margins.at(np.array(rows)[:, 1]), self._order)
        outcome = run.descend(
            Descent("newton", effort._replace(damping=damping), scenarios, arguments), state.coefficients
        )
        coefficients = within_limit(run.problem, outcome.coefficients)
        run.offer(coefficients, "smoothing", outcome.value, len(scenarios))
        if math.isinf(outcome.value):
            return State(coefficients, state.samples, outcome.value)
        samples = state.samples.best(outcome.shares, _SAMPLES_PER_CLIMB * climb_count(run))
        is_flat = abs(outcome.value - state.level) <= self.tolerance / 2 * outcome.value
        return State(coefficients, samples, outcome.value, is_flat and self._order == _SHARPEST)
