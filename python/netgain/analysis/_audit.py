"""The second check behind every reported value."""

import math
from contextlib import suppress

from .._errors import ConvergenceError, InputError, Stopped
from .._types import Array
from ..model._compiled import Compiled
from ..parallel._executor import Allowance
from ._landscape import COST, LOWER_BOUND, Landscape

UNCONFIRMED = "unconfirmed"
#: Two gains that differ by less than this share agree.
AGREEMENT = 5e-5
#: Below this share of the plant's own gain, a norm is zero but for rounding.
_NEGLIGIBLE = 1e-9
#: The second opinion takes at most about as long as so many norms.
_NORMS = 100


def _second_opinion(
    problem: Compiled, item: tuple[Array, Array], allowance: Allowance
) -> tuple[float, float, float]:
    return problem.network.audit(*item, allowance.stop)


def _doubt(first: float, second: float, ceiling: float, negligible: float) -> str:
    if math.isinf(first) != math.isinf(second):
        return "Two independent tests disagree on stability, so a pole is within rounding of the axis."
    if math.isinf(first):
        return ""
    allowed = AGREEMENT * first + negligible
    if abs(second - first) > allowed:
        return f"The norm is {first:.6g} by one method and {second:.6g} by another, so the value may be off."
    if math.isinf(ceiling):
        return "The second check could not rule out a higher peak, so the value may be too low."
    if ceiling - first > allowed:
        return (
            f"Rounding the gains to doubles could move the norm by {(ceiling - first) / first:.1e} of "
            "itself, so the value may be off by that much. Set a gain_limit, or lower the order."
        )
    return ""


def audit(landscape: Landscape, alpha: Array, value: float) -> tuple[float, str]:
    """The value to report at α, and a sentence if it is in doubt. If the time is up, it stays as it is."""
    problem = landscape.problem
    with suppress(Stopped):
        cost, optimum = (
            (value, 1.0) if landscape.quantity == COST else landscape.readings(alpha[None])[0, 1:3]
        )
        try:
            runner = landscape.runner.expecting(_NORMS * landscape.of(COST).seconds_each)
            second, _, ceiling = runner.map(_second_opinion, problem, [(landscape.coefficients, alpha)])[0]
        except InputError:
            # An ill-posed loop, whose value is infinite.
            return value, ""
        except ConvergenceError as error:
            return value, "" if math.isinf(value) else f"The second check failed: {error}."
        if doubt := _doubt(cost, second, ceiling, _NEGLIGIBLE * problem.network.typical_gain):
            # Each is a gain that was attained, so the higher is the nearer.
            return max(value, second / optimum) if optimum > 0 else value, doubt
        if (
            landscape.quantity != COST
            and value < 1
            and cost < landscape.of(LOWER_BOUND).at(alpha[None]).top * (1 - AGREEMENT)
        ):
            return value, "The norm is below the lower bound there, so rounding has spoiled one of them."
    return value, ""
