"""The worst α for each frequency alone.

That is cheap, and finds peaks that grow from below the highest one, which the norm's own gradient
does not see.
"""

import math

import numpy as np

from .._types import Array
from ..model._compiled import Compiled
from ..parallel._executor import Allowance
from ._landscape import Landscape, Points, Quantity

#: The frequencies of interest reach this far below the loop's fastest rate.
_DECADES = 4.5


def frequency_lattice(problem: Compiled, coefficients: Array, alpha: Array, per_decade: int) -> Array:
    """Zero, and fixed points of a logarithmic scale up to where the closed loop rolls off."""
    A = np.abs(problem.network.closed_loop(coefficients, alpha)[0])
    # The root of ‖|A|²‖ bounds the poles, and depends less on the states' units than ‖A‖ does.
    top = math.log10(2 * math.sqrt((A * A.sum(axis=1)).sum(axis=1).max()) or 1.0)
    steps = np.arange(math.floor(per_decade * (top - _DECADES)), math.ceil(per_decade * top) + 1)
    return np.r_[0.0, 10.0 ** (steps / per_decade)]


def _worst_at(
    problem: Compiled, item: tuple[Array, list[tuple[float, Array]]], allowance: Allowance
) -> list[Array]:
    coefficients, searches = item
    climbs = (
        problem.network.ascend(
            Quantity("gain_at", frequency).for_kernel(problem),
            coefficients,
            starts,
            1.0,
            3e-4,
            allowance.threads,
            allowance.stop,
        )
        for frequency, starts in searches
    )
    return [rows[np.argmax(rows[:, 0])] for rows in climbs]


def worst_by_frequency(landscape: Landscape, frequencies: Array, starts: list[Array]) -> Points:
    """The highest gain found at each frequency, from its own starts."""
    searches, rows = (
        list(zip(frequencies.tolist(), starts, strict=True)),
        np.empty((len(frequencies), 2 + starts[0].shape[1])),
    )
    seconds_each = 10 * len(starts[0]) * landscape.of(Quantity("gain_at")).seconds_each
    landscape.runner.spread(
        _worst_at,
        landscape.problem,
        lambda span: (landscape.coefficients, searches[span]),
        len(searches),
        seconds_each,
        rows.__setitem__,
    )
    return Points(rows[:, 2:], rows[:, 0], frequencies)
