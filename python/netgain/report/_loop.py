"""A design's closed loop at its worst point, over frequency and time, without dense work if it is long."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array
from ..analysis._landscape import ABSCISSA, COST, Landscape, Quantity
from ..model._goals import HINF
from ..model._problem import compiled
from ..model._strategy import coefficients_for
from ..parallel._runner import Runner
from ..simulation._simulate import simulate
from ..simulation._stepping import exponential
from ..synthesis._result import Design

#: With more states or signals, only the largest singular value is found.
_MOST_DENSE = 100
_MOST_SINGULAR_VALUES = 6
#: Of each kind: evenly spaced, and those that resolve resonances. For a small loop, and for a long one.
_FREQUENCIES, _FEW_FREQUENCIES = 100, 40
#: The plot lies this factor above the resolving frequencies, which start flat and end before the roll-off.
_SHIFT = 3
_TIME_STEPS, _GUST_STEPS = 600, 20
#: A response has settled within this share of its largest swing; the plot goes on by the factor.
_SETTLED, _AFTERWARDS = 0.02, 1.3
#: A step response is first followed for so many of the slowest time constants.
_TIME_CONSTANTS = 8
_MOST_ZOOMS = 5


def _thinned(values: Array, most: int) -> Array:
    return values[:: max(math.ceil(len(values) / most), 1)]


def _samples(motion: Any, read: Any, state: Array, seconds: float, steps: int) -> tuple[Array, Array]:
    """The outputs from the start to the end, and the last state."""
    advance = exponential(motion, seconds / steps)
    outputs = [read @ state]
    for _ in range(steps):
        state = advance(state)
        outputs.append(read @ state)
    return np.array(outputs), state


def _until_settled(motion: Any, read: Any, state: Array, horizon: float) -> tuple[Array, Array]:
    """Times and outputs, over no more of the horizon than the transient takes."""
    outputs = _samples(motion, read, state, horizon, _TIME_STEPS)[0]
    final = outputs[-1]
    for _ in range(_MOST_ZOOMS):
        swings = np.abs(outputs - final).max(axis=1)
        moving = np.flatnonzero(swings > _SETTLED * swings.max())
        if not len(moving):
            break
        needed = math.ceil(_AFTERWARDS * (moving[-1] + 1))
        if needed > _TIME_STEPS / 2:
            return np.linspace(0, horizon, len(outputs))[: needed + 1], outputs[: needed + 1]
        horizon *= needed / _TIME_STEPS
        outputs = _samples(motion, read, state, horizon, _TIME_STEPS)[0]
    return np.linspace(0, horizon, len(outputs)), outputs


def _driven(A: Any, push: Array) -> tuple[Any, Array]:
    """The loop with a push on its rates as a last, constant state, and its start."""
    from scipy.sparse import block_array, csr_array

    motion = block_array([[A, csr_array(push[:, None])], [None, csr_array((1, 1))]], format="csr")
    return motion, np.r_[np.zeros(A.shape[0]), 1.0]


class Loop:
    def __init__(self, design: Design, runner: Runner) -> None:
        self.design = design
        whole = compiled(design.problem)
        norms = [goal for goal in design.goals if goal.kind == HINF]
        #: The H∞ goal that is drawn: the highest soft one if there is any. Else the loop is that from w to z.
        self.goal = max(norms, key=lambda goal: (goal.bound is None, goal.value), default=None)
        self.problem = whole.focus(self.goal.name if self.goal else None)
        self.alpha = self.goal.parameters if self.goal else design.worst_parameters
        self.landscape = Landscape(
            self.problem, coefficients_for(self.problem, design.strategy), COST, runner
        )
        #: The norm and the frequency of its peak.
        self.peak = self.landscape.at(self.alpha[None])
        self.is_stable = math.isfinite(self.peak.top)

    def gains(self, alpha: Array) -> Array:
        """The permitted entries of K, row by row."""
        return self.problem.network.gains(self.landscape.coefficients, alpha)

    @cached_property
    def _matrices(self) -> tuple[Any, ...]:
        return self.problem.sparse_loop(self.landscape.coefficients, self.alpha)

    def _frequencies(self, count: int) -> Array:
        landscape = self.landscape
        found = self.problem.network.frequencies(landscape.coefficients, self.alpha, 0, landscape.runner.stop)
        resolving = np.array(found or ())
        peak = self.peak.frequencies[(self.peak.frequencies > 0) & np.isfinite(self.peak.frequencies)]
        span = np.r_[resolving[resolving > 0], peak]
        low = _SHIFT * span.min(initial=self.problem.network.units()[0])
        high = _SHIFT * span.max(initial=10 * low)
        inside = _thinned(resolving[(resolving > low) & (resolving < high)], count)
        return np.unique(np.r_[np.geomspace(low, high, count), inside, peak])

    @cached_property
    def singular_values(self) -> tuple[Array, Array]:
        """Frequencies, and a row of the leading values for each."""
        sizes = self.problem.layout.sizes
        if max(sizes.states, sizes.disturbances, sizes.outputs) > _MOST_DENSE:
            frequencies = self._frequencies(_FEW_FREQUENCIES)
            gains = (self.landscape.of(Quantity("gain_at", frequency)) for frequency in frequencies)
            return self._in_radians(frequencies), np.array(
                [gain.at(self.alpha[None]).values for gain in gains]
            )
        frequencies = self._frequencies(_FREQUENCIES)
        A, B, C, D = (matrix.toarray() for matrix in self._matrices)
        frequencies, dt = self._in_radians(frequencies), self.problem.dt
        points = np.exp(1j * dt * frequencies) if dt else 1j * frequencies
        responses = C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B[None]) + D
        return frequencies, np.linalg.svd(responses, compute_uv=False)[:, :_MOST_SINGULAR_VALUES]

    def _in_radians(self, frequencies: Array) -> Array:
        return np.array([self.problem.in_radians(frequency) for frequency in frequencies])

    def step_response(self) -> tuple[Array, Array]:
        """Times, and z after a unit step on every disturbance."""
        from scipy.sparse import csr_array, hstack

        whole = self.problem.whole
        if whole.dt:
            run = simulate(self.design.problem, self.design.strategy, self.alpha)
            return run.time, np.column_stack([run[name] for name in whole.signals["z"]])
        A, B, C, D = whole.sparse_loop(self.landscape.coefficients, self.alpha)
        push = np.ones(B.shape[1])
        motion, start = _driven(A, B @ push)
        read = hstack([C, csr_array((D @ push)[:, None])], format="csr")
        poles = replace(self.landscape.of(ABSCISSA), problem=whole)
        decay = abs(poles.at(self.alpha[None]).top) or whole.network.units()[0]
        return _until_settled(motion, read, start, _TIME_CONSTANTS / decay)

    def gust_response(self, gaps: list[int]) -> tuple[Array, Array]:
        """Times, and these gaps' errors under a unit disturbance on the leader's speed for one second."""
        platoon = self.problem.platoon
        assert platoon
        A, B, _, _ = self.problem.whole.sparse_loop(self.landscape.coefficients, self.alpha)
        motion, start = _driven(A, B @ np.eye(1, B.shape[1])[0])
        read = np.zeros((len(gaps), len(start)))
        for row, i in zip(read, gaps, strict=True):
            row[platoon.gaps[i]] = 1.0
            row[platoon.speeds[i + 1]] = -platoon.each["headway"][i]
        during, state = _samples(motion, read, start, 1.0, _GUST_STEPS)
        state[-1] = 0.0
        # Long enough for a wave to pass along the platoon.
        times, after = _until_settled(motion, read, state, 60 + 3 * platoon.vehicles)
        return np.r_[np.linspace(0, 1, len(during)), 1 + times[1:]], np.vstack([during, after[1:]])
