"""The closed loop over frequency: its peaks, and the worst α for each frequency alone.

That is cheap, and finds peaks that grow from below the highest one, which the norm's own gradient
does not see.
"""

import math

import numpy as np

from .._types import Array
from ..model._compiled import Compiled
from ..parallel._executor import Allowance
from ._landscape import Landscape, Points, Quantity

#: The frequencies of interest start this factor above those at which the response is still that at zero.
_STIRRING = 8
#: For an unstable loop they reach from this share of the plant's rate to the second.
_FALLBACK = (1e-3, 10.0)
#: A climb at one frequency starts with a step across the ranges, and ends when it gains less than this.
_REACH, _TOLERANCE = 1.0, 3e-4
_EVALUATIONS = 10


def frequency_lattice(landscape: Landscape, alpha: Array, per_decade: int, offset: float = 0.0) -> Array:
    """Zero, and a logarithmic scale over the closed loop's poles, moved by `offset` of a step."""
    network = landscape.problem.network
    resolving = network.frequencies(landscape.coefficients, alpha, 0.0, landscape.runner.stop)
    low, high = (
        (_STIRRING * resolving[1], resolving[-1]) if resolving else network.units()[0] * np.array(_FALLBACK)
    )
    steps = np.arange(math.ceil(per_decade * math.log10(high / low)) + 1)
    return np.r_[0.0, high * 10.0 ** -((steps[::-1] + offset) / per_decade)]


def _peaks(
    problem: Compiled, item: tuple[Array, Array, float], allowance: Allowance
) -> list[list[tuple[float, float]]]:
    return problem.network.peaks(*item, allowance.threads, allowance.stop)


def peaks(landscape: Landscape, alphas: Array, share: float) -> Points:
    """Every local peak of the gain above `share` of the norm, at each α, to about five digits."""
    found = landscape.runner.map(
        _peaks, landscape.problem, [(landscape.coefficients, alpha[None], share) for alpha in alphas]
    )
    frequencies, gains = np.array([peak for (own,) in found for peak in own]).T
    return Points(np.repeat(alphas, [len(own) for (own,) in found], axis=0), gains, frequencies)


def _climb(
    problem: Compiled, item: tuple[Array, list[tuple[float, Array]]], allowance: Allowance
) -> list[Array]:
    coefficients, searches = item
    settings = (_REACH, _TOLERANCE, allowance.threads, allowance.stop)
    return [
        problem.network.ascend(
            Quantity("gain_at", frequency).for_kernel(problem), coefficients, start[None], *settings
        )[0]
        for frequency, start in searches
    ]


def climb_by_frequency(landscape: Landscape, frequencies: Array, starts: list[Array]) -> Points:
    """The local maximum of the gain at each frequency, from each of its own starts."""
    searches = [
        (frequency, start)
        for frequency, own in zip(frequencies.tolist(), starts, strict=True)
        for start in own
    ]
    rows = np.empty((len(searches), 2 + starts[0].shape[1]))
    landscape.runner.spread(
        _climb,
        landscape.problem,
        lambda span: (landscape.coefficients, searches[span]),
        len(searches),
        _EVALUATIONS * landscape.of(Quantity("gain_at")).seconds_each,
        rows.__setitem__,
    )
    return Points(rows[:, 2:], rows[:, 0], rows[:, 1])
