"""J* and K*: what a centralized design that knows α achieves."""

import math
from dataclasses import dataclass, field

from .. import _kernel
from .._types import Alpha, Array
from ..model._compiled import Compiled
from ..model._problem import Problem, compiled
from ..parallel._executor import Allowance, ThreadExecutor
from ..parallel._runner import Runner
from ._diagnosis import unstabilizable_message
from ._quadratic import sampled_feedback

#: From this order on, J* is worth a thread of its own, so that the caller's is free to see Ctrl-C.
_LONG_STATES = 32
_MESSAGES = {
    "regular": "The value is the infimum over all state feedback.",
    "singular": "Dzu is rank deficient. The value is exact; the gain comes from a regularized plant.",
    "regularized": (
        "The plant has a zero on the imaginary axis, a control that is all but free, or a mode that is all "
        "but still, so the lower bound is that of a slightly easier plant. Weight every state and control "
        "to avoid this."
    ),
    "uncertain": (
        "The plant is too stiff for floating point: J* is only known to lie between `value` and "
        "`attained`. Bring its slowest and its fastest poles closer, or weight the controls more."
    ),
}


@dataclass(frozen=True)
class Centralized:
    """The result of `centralized`."""

    #: J*, an infimum that often takes infinite gain; infinite if the plant is unstabilizable.
    value: float
    #: u = gain · x; None if the plant is unstabilizable.
    gain: Array | None = field(repr=False)
    #: The norm under `gain`: within 0.1 % of `value`, unless `message` says otherwise.
    attained: float
    #: No controller does better. It is below `value` where Dyw ≠ 0 lets a controller cancel Dzw.
    lower_bound: float
    #: "optimal", "singular", "regularized", "uncertain" or "unstabilizable".
    status: str
    message: str = field(repr=False)


def _solve(
    problem: Compiled, alpha: Array, allowance: Allowance
) -> tuple[float, float, str, tuple[Array, float] | None]:
    return problem.network.centralized(alpha, allowance.stop)


def centralized(problem: Problem, alpha: Alpha = (), *, goal: str | None = None) -> Centralized:
    """The least H∞ norm of state feedback at α, under no graph and no gain limit.

    Of several H∞ goals, `goal` names one. The states of its weight come last.

    >>> import netgain as ng
    >>> round(centralized(ng.platoon(3), [1, 1, 1]).value, 6)
    1.274864
    """
    form = compiled(problem).focus(goal)
    point = form.parameters.point(alpha)
    if form.layout.sizes.states < _LONG_STATES:
        solved = form.network.centralized(point, _kernel.Stop())
    else:
        solved = Runner(ThreadExecutor(1)).map(_solve, form, [point])[0]
    value, lower_bound, kind, feedback = solved
    if kind == "unstabilizable":
        return Centralized(value, None, value, lower_bound, kind, unstabilizable_message(form, point))
    if form.dt:
        feedback = sampled_feedback(form.plant(point), value)
    gain, attained = feedback or (None, math.inf)
    is_attained = attained <= value * (1 + _kernel.GAIN_MARGIN)
    if kind == "uncertain" and is_attained:
        kind = "regularized"
    message = _MESSAGES[kind]
    if not is_attained:
        message += f" Within floating point, the best gain found attains only {attained:.6g}."
    return Centralized(value, gain, attained, lower_bound, "optimal" if kind == "regular" else kind, message)
