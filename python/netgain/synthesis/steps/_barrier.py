"""Limited-memory BFGS on a barrier, for large networks, where dozens of singular values tie.

A sample costs a few sparse factorizations. No store can hold every pattern of a long chain's parameters, so
each step is damped, enough that the search finds little above what the samples promised. The barrier starts
soft, and its slack halves whenever a round has little left to gain.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..._types import Array
from ...analysis._landscape import Points, Quantity
from .._descent import Descent, Effort, gain_price, within_limit
from .._exchange import State, Stepper
from .._run import Run
from .._samples import Samples

#: In slacks: below the first excess the damping halves. Above the second it doubles, and the slack stays.
_SMALL_EXCESS, _LARGE_EXCESS = 1, 2
#: In slacks: an excess above this doubles the damping twice.
_FAR_ABOVE = 4
#: An excess that means a pole near the axis, which no sample saw.
_WILD = 0.2
#: Points above this share of the level become samples, as the next step may lift them to it.
_RELEVANT = 0.5
#: Where samples are costly the store holds fewer: so many flops of one factorization each.
_FLOPS_FOR_SAMPLES = 150_000_000
#: In iterations.
_PATIENCE = 10
#: In slacks: what so many iterations must gain.
_LEAST_GAIN = 0.02
#: The steps have settled after so many slow rounds at the last slack.
_SETTLED_ROUNDS = 2


class Pace(NamedTuple):
    most_samples: int
    #: In a round.
    iterations: int
    #: In the first round.
    slack: float
    damping: float
    #: A slow round changes the level by less than this share of the slack, or at last of the tolerance.
    slow: float
    #: How far the barrier's level lies above the largest singular value at last.
    sharpest: float = 1 / 1024
    #: Whether a step that is to blame for a large excess is undone, since damped steps would not find back.
    is_cautious: bool = False


#: From an H₂ design to the optimum at one α, whose peaks the search finds whole.
TUNING = Pace(most_samples=60, iterations=80, slack=1 / 8, damping=0.0, slow=0.2)
#: The same from gains that are good already.
RETUNING = TUNING._replace(slack=1 / 64, damping=1 / 64)
#: From there to all α, in short rounds, as each finds only some of the worst patterns.
HARDENING = Pace(most_samples=150, iterations=15, slack=1 / 64, damping=16.0, slow=0.5, is_cautious=True)
#: For gains that move together, from an H₂ design.
TOGETHER = Pace(most_samples=60, iterations=30, slack=1 / 4, damping=0.0, slow=0.5, sharpest=1 / 256)
#: The same where the tuned gains are so fragile that they must be given up.
RESHAPING = Pace(most_samples=300, iterations=30, slack=1 / 16, damping=1 / 4, slow=0.5)
#: For a goal that is tight everywhere, whose gains have far to go.
FITTING = Pace(most_samples=2000, iterations=40, slack=1 / 64, damping=1.0, slow=0.5)


class BarrierStepper(Stepper):
    words = "limited-memory BFGS on a barrier over all singular values"
    tolerance = 2e-3
    wild = _WILD

    def __init__(self, pace: Pace, kinds: Sequence[int] = ()) -> None:
        """The gains of one kind move together."""
        self._kinds = kinds
        self._pace, self._slack, self._damping = pace, pace.slack, pace.damping
        #: Before the first step at this slack, and after each.
        self._levels: list[float] = []
        self._start: Array | None = None

    def absorb(self, run: Run, state: State, found: Points) -> Samples:
        if self._levels:
            self._adapt(run, found, found.top / state.level - 1)
        return state.samples + found[found.values >= _RELEVANT * state.level]

    def _adapt(self, run: Run, found: Points, excess: float) -> None:
        self.wild = _WILD
        if excess > _LARGE_EXCESS * self._slack:
            if self._is_to_blame(run, found):
                self.wild = 0.0 if self._pace.is_cautious else _WILD
                self._damping = max(
                    self._damping * (4 if excess > _FAR_ABOVE * self._slack else 2), self._slack
                )
            return
        if excess < _SMALL_EXCESS * self._slack:
            self._damping /= 2
        if self._slack > self._pace.sharpest and self._change(1) < self._pace.slow * self._slack:
            self._slack, self._levels = self._slack / 2, []

    def _is_to_blame(self, run: Run, found: Points) -> bool:
        """Whether the last step made the worst point, and the search had not just missed it before."""
        if math.isinf(found.top) or self._start is None:
            return True
        before = run.landscape(self._start, Quantity("gain_at", float(found.frequencies[0]))).at(
            found.alphas[:1]
        )
        return before.top / run.divisors(found.alphas[:1])[0] * (1 + self._slack) < found.top

    def _change(self, rounds: int) -> float:
        levels = self._levels[-1 - rounds :]
        return max(levels) / min(levels) - 1 if len(levels) > rounds else math.inf

    def step(self, run: Run, state: State) -> State:
        scenarios, price = state.samples.scenarios, gain_price(run.problem)
        effort = Effort(self._pace.iterations, _LEAST_GAIN * self._slack, _PATIENCE, price)
        effort = effort._replace(damping=self._damping, kinds=self._kinds)
        arguments = (state.samples.for_kernel(run.divisors(scenarios)), self._slack, 0.0, 0.0)
        outcome = run.descend(Descent("barrier", effort, scenarios, arguments), state.coefficients)
        coefficients = within_limit(run.problem, outcome.coefficients)
        run.offer(coefficients, "smoothing", outcome.value, len(scenarios))
        self._start = state.coefficients
        affordable = max(_FLOPS_FOR_SAMPLES // run.problem.network.sample_cost, TUNING.most_samples)
        most = min(self._pace.most_samples, affordable)
        self._levels = [*(self._levels or [state.level]), outcome.value]
        accuracy = max(self.tolerance, 2 * self._slack)
        is_settled = (
            self._slack <= self._pace.sharpest and self._change(_SETTLED_ROUNDS) <= self._pace.slow * accuracy
        )
        return State(
            coefficients,
            state.samples.best(outcome.shares, most),
            outcome.value,
            is_settled,
        )
