"""One run of the kernel's descent, on a fixed set of scenarios."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .. import _kernel
from .._types import Array
from ..analysis._landscape import Quantity
from ..model._compiled import Compiled
from ..model._goals import H2
from ..parallel._executor import Allowance

#: Without a gain limit, a rise of the gains by a factor e must lower the value by this share.
#: The value typically nears its infimum as 1 / gain, so about this share is also what is given up.
_GAIN_PRICE = 3e-4
#: An H₂ optimum usually has finite gains, which that price would move.
_H2_PRICE = 3e-5
#: Under a gain limit the price only settles directions that do not matter.
_TOKEN_PRICE = 1e-6


class Effort(NamedTuple):
    """Descent ends after `iterations`, when `patience` of them gain less than `tolerance`, or at `target`."""

    iterations: int
    tolerance: float
    patience: int
    gain_price: float
    target: float = -math.inf
    #: The price of the squared distance from the start, relative to the size of the gains.
    damping: float = 0.0
    #: A number for each gain, or none. The gains with one number move together.
    kinds: Sequence[int] = ()


class Outcome(NamedTuple):
    coefficients: Array
    #: Infinite if the start is unstable.
    value: float
    #: The value with the price of the gains.
    score: float
    #: Of each sample, in the goal's gradient.
    shares: Array


@dataclass(frozen=True)
class Descent:
    #: The kernel's function is `lower_` and this.
    kind: str
    effort: Effort
    scenarios: Array
    #: That function's own arguments.
    arguments: Sequence[Any] = ()


def _for_kernel(
    problem: Compiled, key: tuple[int, int] | None, quantity: Quantity, *rest: Any
) -> tuple[Any, ...]:
    """A term travels to a worker as its goal's key."""
    return (problem.channel(*key) if key else problem).network, quantity.for_kernel(problem), *rest


def descend(problem: Compiled, item: tuple[Descent, Array], allowance: Allowance) -> Outcome:
    """Keeps the gain limit and the bounds on a fine sample of α; `within_limit` then makes them exact."""
    descent, start = item
    task = (problem.network, start, descent.scenarios, descent.effort, problem.gain_limit)
    lower = getattr(_kernel, f"lower_{descent.kind}")
    arguments = list(descent.arguments)
    if descent.kind == "terms":
        arguments[0] = [_for_kernel(problem, *term) for term in arguments[0]]
    return Outcome(*lower((*task, allowance.threads, allowance.stop), *arguments))


def gain_price(problem: Compiled) -> float:
    if problem.gain_limit is not None:
        return _TOKEN_PRICE
    return _H2_PRICE if {aim.kind for aim in problem.aims if aim.bound is None} == {H2} else _GAIN_PRICE


def within_limit(problem: Compiled, coefficients: Array) -> Array:
    if problem.gain_limit is None and not problem.layout.bounds:
        return coefficients
    return problem.network.limit_gains(coefficients, problem.gain_limit)
