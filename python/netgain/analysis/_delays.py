"""A `[cacc]` with its exact delays, beside the Padé approximants of its model.

With G = exp(-s actuator_delay) / (s² (lag s + 1)), the feedback K = K₁ + s K₂, and the link's delay L,

    v_i / v_(i-1) = (G_i K + K₃ L G_i / G_(i-1)) / ((headway s + 1) (1 + G_i K)).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError
from .._types import Array
from ..model._cacc import Cacc
from ..model._compiled import Compiled
from ._gap_gains import Peaks, refined_peaks
from ._landscape import COST, Landscape

#: A norm agrees with that under the exact delays within this share.
_AGREEMENT = 1e-4
#: The sweep starts this factor below the slowest pole, and ends this one above the model's bandwidth.
_REACH_BELOW, _REACH_ABOVE = 1e3, 1e2
#: For the count of the turns of each vehicle's characteristic function.
_TURN_POINTS_PER_DECADE = 200
REMEDY = "Give the [cacc] a higher 'pade'."


class ExactPairs:
    """The followers' loops at one α."""

    def __init__(self, problem: Compiled, coefficients: Array, alpha: Array) -> None:
        assert isinstance(problem.convoy, Cacc)
        self._model, self._lags = problem.convoy, alpha[: problem.convoy.vehicles]
        layout = problem.layout
        gains = dict(
            zip(zip(*layout.places, strict=True), problem.network.gains(coefficients, alpha), strict=True)
        )
        self._blocks = np.array(
            [
                [[gains.get((i, j), 0.0) for j in block.columns] for i in block.rows]
                for block in layout.blocks[1:]
            ]
        )
        self._read = 2 + self._model.table["link"]

    def _fractions(self, s: Any) -> tuple[Any, Any]:
        """The numerators of each follower's gains, and their denominator, with a row for each s."""
        blocks, read = self._blocks, self._read
        shifted = s[:, None, None, None] * np.eye(blocks.shape[1] - 1) - blocks[:, 1:, read:]
        states = np.linalg.solve(shifted, np.broadcast_to(blocks[:, 1:, :read], (*shifted.shape[:3], read)))
        denominator = np.linalg.det(shifted)
        return (blocks[:, 0, :read] + (blocks[:, :1, read:] @ states)[:, :, 0]) * denominator[
            ..., None
        ], denominator

    def _parts(self, frequencies: Array) -> tuple[Any, Any, Any]:
        """For each follower: its characteristic function, and the feedback's and the link's parts in Γ."""
        table, (gains, denominator) = self._model.table, self._fractions(1j * frequencies)
        s = 1j * frequencies[:, None]
        plants = s**2 * (self._lags * s + 1)
        feedback = (gains[..., 0] + s * gains[..., 1]) * np.exp(-s * table["actuator_delay"])
        link = (
            gains[..., 2] * np.exp(-s * table["link_delay"]) * plants[:, :-1]
            if table["link"]
            else 0 * feedback
        )
        return plants[:, 1:] * denominator + feedback, feedback, link

    @property
    def _ends(self) -> tuple[float, float]:
        """Of log ω."""
        top = _REACH_ABOVE * max(self._model.bandwidth, np.abs(self._blocks).max(), 1 / self._lags.min())
        frequencies = top * 0.1 ** np.arange(20)
        characteristic = self._parts(frequencies)[0]
        is_moving = (np.abs(characteristic - characteristic[-1]) > np.abs(characteristic[-1]) / 2).any(axis=1)
        return math.log(frequencies[is_moving].min(initial=top) / _REACH_BELOW), math.log(top)

    @np.errstate(all="ignore")
    def is_stable(self) -> bool:
        """Each characteristic function must turn by a quarter for each of its poles without the delay."""
        low, high = self._ends
        count = math.ceil(_TURN_POINTS_PER_DECADE * (high - low) / math.log(10))
        phases = np.unwrap(np.angle(self._parts(np.exp(np.linspace(low, high, count)))[0]), axis=0)
        return bool((np.round((phases[-1] - phases[0]) / (np.pi / 2)) == 2 + self._blocks.shape[1]).all())

    @np.errstate(all="ignore")
    def samples(self, frequencies: Array, signal: str) -> tuple[Array, Array, Array]:
        characteristic, feedback, link = self._parts(frequencies)
        speeds = (
            np.abs((feedback + link) / characteristic)
            / np.hypot(1, self._model.headway * frequencies)[:, None]
        )
        if signal == "speed":
            numerators = np.log(np.abs(characteristic))
            return speeds, np.c_[numerators, numerators[:, :1]], np.ones((len(speeds), speeds.shape[1] + 1))
        # A gap error is the speed ahead, times this over the characteristic function and s.
        mismatch = characteristic - feedback - link
        clarity = np.nan_to_num(np.abs(mismatch) / (np.abs(characteristic) + np.abs(feedback) + np.abs(link)))
        errors = np.abs(mismatch / characteristic)
        gains = speeds[:, :-1] * errors[:, 1:] / errors[:, :-1]
        return gains, np.log(np.abs(mismatch * characteristic)), clarity

    def peaks(self, signal: str) -> Peaks:
        return refined_peaks(
            lambda frequencies: self.samples(frequencies, signal), self._ends, at_rest=signal == "speed"
        )


def _exact_gain(landscape: Landscape, alpha: Array, frequency: float, model: Cacc) -> float:
    """Each approximant's input is scaled so that, at this frequency, it is its delay."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    A, B, C, D = landscape.problem.sparse_loop(landscape.coefficients, alpha)
    shifted, s = (1j * frequency * eye_array(A.shape[0]) - A).tolil(), 1j * frequency
    for first, source, delay, den in model.approximants:
        sign = (-1) ** (len(den) - 1)
        approximant = np.polyval(den, -s * delay) / np.polyval(den, s * delay)
        shifted[first, source] *= (np.exp(-s * delay) - sign) / (approximant - sign)
    return float(np.linalg.norm(C @ splu(shifted.tocsc()).solve(B.toarray().astype(complex)) + D, 2))


def _finer_peak(landscape: Landscape, alpha: Array, model: Cacc) -> float:
    """Where the norm is attained under better approximants; NaN if there is no room for their states."""
    problem = landscape.problem
    try:
        finer = problem.with_source(problem.source | {"cacc": model.table | {"pade": model.finer_pade}})
    except InputError:
        return math.nan
    return float(replace(landscape, problem=finer).of(COST).at(alpha[None]).frequencies[0])


def doubt_of_norm(landscape: Landscape, alpha: Array, frequency: float) -> str:
    """A sentence if the exact delays change the loop's stability, or its norm."""
    problem = landscape.problem
    model = problem.convoy
    if not (isinstance(model, Cacc) and model.approximants and frequency >= 0):
        return ""
    if not ExactPairs(problem, landscape.coefficients, alpha).is_stable():
        return f"With the exact delays the loop is unstable. {REMEDY}"
    modelled = landscape.readings(alpha[None])[0, 1]
    peaks = (frequency, _finer_peak(landscape, alpha, model))
    gains = [_exact_gain(landscape, alpha, own, model) if 0 < own < math.inf else 0.0 for own in peaks]
    # At rest and at infinite frequency the approximants change nothing.
    exact = max(gains[0] or modelled, gains[1])
    if abs(exact - modelled) <= _AGREEMENT * modelled:
        return ""
    return f"With the exact delays the norm's peak is {exact:.6g}, not {modelled:.6g}. {REMEDY}"
