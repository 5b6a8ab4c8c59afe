"""Climbs of a ratio that cannot afford its divisor at each step, and take that from points where it is known.

The estimate only guides a search: every value that counts is divided by the divisor itself.
"""

import numpy as np

from .._types import Array
from ..model._compiled import Compiled
from ..parallel._executor import Allowance
from ._landscape import EVALUATIONS_PER_ASCENT, Landscape, Points, Quantity

#: The first step of a climb, as a share of each range, and the least gain worth another.
CLIMB_STEPS = (0.3, 1e-4)

#: The points where the divisor is known, their weights, and the mean of its logarithm.
Estimate = tuple[Array, Array, float]


def estimate_from(problem: Compiled, alphas: Array, divisors: Array) -> Estimate:
    logs = np.log(divisors)
    if not np.ptp(logs) > 0:
        return alphas[:0], logs[:0], float(logs[0])
    return alphas, problem.network.interpolate(alphas, logs - logs.mean()), float(logs.mean())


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
