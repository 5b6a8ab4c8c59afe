"""Climbs of a ratio that cannot afford its divisor at each step, and take that from points where it is known.

The estimate only guides a search: every value that counts is divided by the divisor itself.
"""

import numpy as np
from numpy.typing import NDArray

from .._types import Array
from ..model._compiled import Compiled
from ..parallel._executor import Allowance
from ._landscape import EVALUATIONS_PER_ASCENT, Landscape, Points, Quantity

#: The first step of a climb, as a share of each range, and the least gain worth another.
CLIMB_STEPS = (0.3, 1e-4)

#: The points where the divisor is known, their weights, and the mean of its logarithm.
Estimate = tuple[Array, Array, float]


class Atlas:
    """Points at which the divisor is known: the latest, and those where its estimate was furthest off."""

    def __init__(self, problem: Compiled, most: int) -> None:
        self._problem, self._most = problem, most
        #: A row has the error of the estimate, the divisor, then α.
        self._latest = self._surprising = np.zeros((0, 2 + len(problem.parameters.names)))

    def learn(self, alphas: Array, divisors: Array, estimates: Array) -> None:
        rows = np.c_[np.abs(divisors / estimates - 1), divisors, alphas][_are_usable(divisors)]
        joined = np.vstack([rows, self._latest])
        self._latest, older = joined[: self._most], np.vstack([joined[self._most :], self._surprising])
        self._surprising = older[np.argsort(-older[:, 0], kind="stable")[: self._most]]

    def estimate(self, alphas: Array, divisors: Array) -> Estimate:
        """Through these points too."""
        given = np.c_[divisors, alphas][_are_usable(divisors)]
        rows = np.unique(np.vstack([given, self._latest[:, 1:], self._surprising[:, 1:]]), axis=0)
        logs, anchors = np.log(rows[:, 0]), np.ascontiguousarray(rows[:, 1:])
        if len(set(logs)) < 2:
            return anchors[:0], logs[:0], float(logs.sum() / max(len(logs), 1))
        return anchors, self._problem.network.interpolate(anchors, logs - logs.mean()), float(logs.mean())


def _are_usable(divisors: Array) -> NDArray[np.bool_]:
    return (divisors > 0) & np.isfinite(divisors)


def _climb(problem: Compiled, item: tuple[Array, Points, Estimate], allowance: Allowance) -> Array:
    coefficients, starts, estimate = item
    return problem.network.ascend_estimated(
        coefficients,
        (starts.alphas, starts.frequencies),
        estimate,
        CLIMB_STEPS,
        allowance.threads,
        allowance.stop,
    )


def climb_estimated(landscape: Landscape, estimate: Estimate, starts: Points) -> tuple[Points, Array]:
    """The local maximum in α and frequency above each start, and the estimate there."""
    rows = np.empty((len(starts), 3 + starts.alphas.shape[1]))
    landscape.runner.spread(
        _climb,
        landscape.problem,
        lambda span: (landscape.coefficients, starts[span], estimate),
        len(starts),
        2 * EVALUATIONS_PER_ASCENT * landscape.of(Quantity("gain_at")).seconds_each,
        rows.__setitem__,
    )
    return Points(rows[:, 3:], np.nan_to_num(rows[:, 0], posinf=np.inf), rows[:, 1]), rows[:, 2]
