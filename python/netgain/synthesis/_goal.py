"""What a design minimizes: the largest J / divisor over the parameter set."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._errors import InputError
from .._types import Array
from ..analysis._bound import Bound
from ..analysis._landscape import COST, RATIO, Landscape

#: A value this close to the lower bound is optimal for all purposes.
_AT_THE_BOUND = 1e-4
#: The bound and J* come from one solve, and differ by more than this only where Dyw matters.
_SAME_OPTIMUM = 1e-8


@dataclass(frozen=True)
class Goal:
    """The worst case. Other goals change what differs."""

    #: On J, where that is highest.
    bound: Bound
    quantity = COST
    #: Whether a good design nearly attains its value all over the parameter set.
    is_tight_everywhere = False

    @property
    def floor(self) -> float:
        """No design is lower."""
        return self.bound.value

    @property
    def target(self) -> float:
        return self.floor * (1 + _AT_THE_BOUND)

    def divisors(self, landscape: Landscape, scenarios: Array) -> Array:
        return np.ones(len(scenarios))

    def lower_bound(self, landscape: Landscape, bound: Bound) -> float:
        """From the final bound on J."""
        return bound.value


@dataclass(frozen=True)
class RatioGoal(Goal):
    quantity = RATIO
    is_tight_everywhere = True
    #: J* is solved once for each scenario.
    _optima: dict[bytes, float] = field(default_factory=dict)

    @property
    def floor(self) -> float:
        return 1.0 if self.bound.is_state_feedback else 0.0

    def divisors(self, landscape: Landscape, scenarios: Array) -> Array:
        new = scenarios[[alpha.tobytes() not in self._optima for alpha in scenarios]]
        for alpha, optimum in zip(new, landscape.of(RATIO).readings(new)[:, 2], strict=True):
            if optimum == 0:
                where = landscape.problem.parameters.where(alpha)
                raise InputError(
                    f"objective: J* is zero{where}, so there is no ratio to minimize. "
                    "Weight the controls in z."
                )
            self._optima[alpha.tobytes()] = optimum
        return np.array([self._optima[alpha.tobytes()] for alpha in scenarios])

    def lower_bound(self, landscape: Landscape, bound: Bound) -> float:
        if math.isinf(bound.value):
            return bound.value
        if bound.is_state_feedback:
            return 1.0
        optimum = landscape.readings(bound.alpha[None])[0, 2]
        return bound.value / optimum if bound.value < optimum * (1 - _SAME_OPTIMUM) else 1.0


GOALS = {"worst_case": Goal, "ratio": RatioGoal}
