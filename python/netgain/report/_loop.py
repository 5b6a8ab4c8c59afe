"""A design's closed loop at its worst point, over frequency and time, without dense work if it is long."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array
from ..analysis._landscape import ABSCISSA, COST, Landscape, Quantity
from ..model._problem import compiled
from ..model._strategy import coefficients_for
from ..parallel._runner import Runner
from ..synthesis._result import Design

#: With more states or signals, only the largest singular value is found, and steps in time are sparse.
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
#: The Padé approximant (2, 3) of the exponential, which damps stiff modes, and its steps to one sample.
_NUMERATOR, _DENOMINATOR = (1 / 20, 2 / 5, 1), (-1 / 60, 3 / 20, -3 / 5, 1)
_SUBSTEPS = 2


def _thinned(values: Array, most: int) -> Array:
    return values[:: max(math.ceil(len(values) / most), 1)]


def _advance(motion: Any, seconds: float) -> Callable[[Array], Array]:
    """Multiplies by exp(seconds · motion)."""
    from scipy.linalg import expm
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    if motion.shape[0] <= _MOST_DENSE:
        return expm(seconds * motion.toarray()).dot
    fractions = []
    for pole in np.roots(_DENOMINATOR):
        if pole.imag >= 0:
            residue = np.polyval(_NUMERATOR, pole) / np.polyval(np.polyder(_DENOMINATOR), pole)
            shifted = seconds / _SUBSTEPS * motion - pole * eye_array(motion.shape[0])
            fractions.append((residue * (2 if pole.imag else 1), splu(shifted.tocsc())))

    def advance(state: Array) -> Array:
        for _ in range(_SUBSTEPS):
            state = np.sum([(residue * lu.solve(state)).real for residue, lu in fractions], axis=0)
        return state

    return advance


def _samples(motion: Any, read: Any, state: Array, seconds: float, steps: int) -> tuple[Array, Array]:
    """The outputs from the start to the end, and the last state."""
    advance = _advance(motion, seconds / steps)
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


class Loop:
    def __init__(self, design: Design, runner: Runner) -> None:
        self.design = design
        self.problem = compiled(design.problem)
        self.alpha = design.worst_parameters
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
    def _matrices(self) -> tuple[Any, Any, Any, Any]:
        from scipy.sparse import csr_array

        plant, layout = self.problem.sparse_plant(self.alpha), self.problem.layout
        shape = (layout.sizes.controls, layout.sizes.measurements)
        K = csr_array((self.gains(self.alpha), layout.places), shape=shape)
        from_states = K @ plant["Cy"]
        from_disturbances = K @ plant["Dyw"]
        return (
            plant["A"] + plant["Bu"] @ from_states,
            plant["Bw"] + plant["Bu"] @ from_disturbances,
            plant["Cz"] + plant["Dzu"] @ from_states,
            plant["Dzw"] + plant["Dzu"] @ from_disturbances,
        )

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
            return frequencies, np.array([gain.at(self.alpha[None]).values for gain in gains])
        frequencies = self._frequencies(_FREQUENCIES)
        A, B, C, D = (matrix.toarray() for matrix in self._matrices)
        responses = C @ np.linalg.solve(1j * frequencies[:, None, None] * np.eye(len(A)) - A, B[None]) + D
        return frequencies, np.linalg.svd(responses, compute_uv=False)[:, :_MOST_SINGULAR_VALUES]

    def _driven(self, push: Array) -> tuple[Any, Array]:
        """The loop with the push as a last, constant state, and its start."""
        from scipy.sparse import block_array, csr_array

        A, B, _, _ = self._matrices
        motion = block_array([[A, csr_array((B @ push)[:, None])], [None, csr_array((1, 1))]], format="csr")
        return motion, np.r_[np.zeros(A.shape[0]), 1.0]

    def step_response(self) -> tuple[Array, Array]:
        """Times, and z after a unit step on every disturbance."""
        from scipy.sparse import csr_array, hstack

        _, B, C, D = self._matrices
        push = np.ones(B.shape[1])
        motion, start = self._driven(push)
        read = hstack([C, csr_array((D @ push)[:, None])], format="csr")
        decay = abs(self.landscape.of(ABSCISSA).at(self.alpha[None]).top) or self.problem.network.units()[0]
        return _until_settled(motion, read, start, _TIME_CONSTANTS / decay)

    def gust_response(self, gaps: list[int]) -> tuple[Array, Array]:
        """Times, and these gaps' errors under a unit disturbance on the leader's speed for one second."""
        platoon = self.problem.platoon
        assert platoon
        motion, start = self._driven(np.eye(1, self.problem.layout.sizes.disturbances)[0])
        read = np.zeros((len(gaps), len(start)))
        for row, i in zip(read, gaps, strict=True):
            row[platoon.gaps[i]] = 1.0
            row[platoon.speeds[i + 1]] = -platoon.each["headway"][i]
        during, state = _samples(motion, read, start, 1.0, _GUST_STEPS)
        state[-1] = 0.0
        # Long enough for a wave to pass along the platoon.
        times, after = _until_settled(motion, read, state, 60 + 3 * platoon.vehicles)
        return np.r_[np.linspace(0, 1, len(during)), 1 + times[1:]], np.vstack([during, after[1:]])
