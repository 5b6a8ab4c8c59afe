"""One run of the kernel's descent, on a fixed set of scenarios."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._types import Array
from ..model._compiled import Compiled
from ..parallel._executor import Allowance

#: Without a gain limit, a rise of the gains by a factor e must lower the value by this share.
#: The value typically nears its infimum as 1 / gain, so about this share is also what is given up.
GAIN_PRICE = 3e-4
#: Under a gain limit the price only settles directions that do not matter.
TOKEN_PRICE = 1e-6


@dataclass(frozen=True)
class Stage:
    """The kernel reads these fields; see `rust/kernel/src/descent`."""

    #: norm, sampled, energy or abscissa.
    objective: str = "norm"
    #: For each scenario; none means 1.
    divisors: Sequence[float] = ()
    #: The order of the norm that stands in for the maximum.
    sharpness: float = math.inf
    #: A scenario's index, a frequency and a divisor.
    samples: Sequence[tuple[int, float, float]] = ()
    shift: float = 0.0
    focus: float = 0.0
    iterations: int = 1000
    #: Descent ends when `patience` iterations gain less than `tolerance`, or at `target`.
    tolerance: float = 1e-5
    patience: int = 30
    target: float = -math.inf
    gain_price: float = GAIN_PRICE
    #: The share of the scenarios' mean in the objective.
    averaging: float = 0.0
    #: If given, the sampled objective gets Newton steps with at least this damping, in place of BFGS.
    damping: float | None = None


class Descent(NamedTuple):
    coefficients: Array
    value: float
    #: The value with the price of the gains.
    score: float
    #: Of each scenario, or sample, in the objective's gradient.
    shares: list[float]


def gain_price(problem: Compiled) -> float:
    return GAIN_PRICE if problem.gain_limit is None else TOKEN_PRICE


def within_limit(problem: Compiled, coefficients: Array) -> Array:
    return (
        coefficients
        if problem.gain_limit is None
        else problem.network.limit_gains(coefficients, problem.gain_limit)
    )


def descend(problem: Compiled, stage: Stage, start: Array, scenarios: Array, allowance: Allowance) -> Descent:
    """Keeps the gain limit on a fine sample of α; `within_limit` then makes it exact."""
    return Descent(
        *problem.network.descend(
            stage, start, scenarios, problem.gain_limit, allowance.threads, allowance.stop
        )
    )
