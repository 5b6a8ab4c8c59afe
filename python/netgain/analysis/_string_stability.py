"""String stability of a platoon: does a gap error grow as it travels back?"""

import math
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._types import Alpha, Array
from ..model._platoon import Platoon
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for
from ._norm import hinf_norm

#: The sweep reaches this factor beyond the slowest and the fastest pole.
_REACH = 1e4
_POINTS_PER_DECADE = 60
_REFINEMENTS = 8
#: A peak gain this close to 1 is 1, as it is at rest in many platoons.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class StringStability:
    """The result of `string_stability`."""

    #: The highest of `gains`; infinite if the loop is unstable.
    value: float
    #: From each gap error to the next: the peak of |e[i+1] / e[i]|, and its frequency in rad/s.
    gains: Array
    frequencies: Array
    #: Whether no gain exceeds 1.
    stable: bool


def gap_errors(platoon: Platoon, states: int) -> Array:
    """The rows that give each gap error, d - headway · v, from the closed loop's states."""
    rows = np.zeros((platoon.vehicles - 1, states))
    for i, headway in enumerate(platoon.each["headway"]):
        rows[i, platoon.gaps[i]], rows[i, platoon.speeds[i + 1]] = 1.0, -headway
    return rows


def string_stability(problem: Problem, strategy: Strategy, alpha: Alpha) -> StringStability:
    """The peak gain from each gap error to the next, under a disturbance on the leader's speed.

    The peaks are found by a refined frequency sweep, since such a quotient need not be stable or proper.
    """
    form = compiled(problem)
    from scipy.linalg import solve_banded

    coefficients, platoon = coefficients_for(form, strategy), form.platoon
    if platoon is None or platoon.vehicles < 3:
        raise InputError("problem: string stability needs a platoon of three vehicles or more")
    A, B, C, D = form.network.closed_loop(coefficients, form.parameters.point(alpha))
    pairs = platoon.vehicles - 2
    if math.isinf(hinf_norm(A, B[:, :1], C[:1], D[:1, :1]).value):
        return StringStability(math.inf, np.full(pairs, np.inf), np.full(pairs, np.nan), False)
    rows, columns = np.nonzero(A)
    below, above = max((rows - columns).max(), 0), max((columns - rows).max(), 0)
    band = np.zeros((below + above + 1, len(A)), complex)
    band[above + rows - columns, columns] = -A[rows, columns]
    speeds, headways = platoon.speeds[1:], np.array(platoon.each["headway"])

    def quotients(frequency: float) -> Array:
        shifted = band.copy()
        shifted[above] += 1j * frequency
        state = solve_banded((below, above), shifted, B[:, 0], check_finite=False)
        errors = np.abs(state[platoon.gaps] - headways * state[speeds])
        # Far down a long platoon the errors underflow, and say nothing.
        return np.divide(errors[1:], errors[:-1], out=np.zeros(pairs), where=errors[:-1] > 1e-280)

    poles = np.linalg.eigvals(A)
    low, high = np.abs(poles).min() / _REACH, np.abs(poles).max() * _REACH
    sweep = np.union1d(
        np.geomspace(low, high, int(_POINTS_PER_DECADE * math.log10(high / low))), poles.imag[poles.imag > 0]
    )
    gains, frequencies = np.empty(pairs), np.empty(pairs)
    for i, values in enumerate(np.array([quotients(frequency) for frequency in sweep]).T):
        near = sweep
        for _ in range(_REFINEMENTS):
            top = int(values.argmax())
            gains[i], frequencies[i] = values[top], near[top]
            near = np.union1d(
                np.geomspace(near[max(top - 1, 0)], near[min(top + 1, len(near) - 1)], 8), near[top]
            )
            values = np.array([quotients(frequency)[i] for frequency in near])
    return StringStability(float(gains.max()), gains, frequencies, bool(gains.max() <= 1 + _ROUNDING))
