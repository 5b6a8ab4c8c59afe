"""What a design minimizes: the largest term over the parameter set, each over its divisor."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._types import Array
from ..analysis._bound import Bound, highest_bound, raised_at
from ..analysis._landscape import COST, OBJECTIVES, RATIO, Landscape, Points
from ..analysis._quadratic import h2_bound
from ..analysis._survey import Survey, Term, is_plain, terms_of
from ..model._compiled import Compiled
from ..parallel._runner import Runner

_AT_THE_BOUND = 1e-4
#: An H₂ norm is so flat at its optimum that the gains are still 1 % off there.
_AT_AN_H2_BOUND = 1e-6
#: The bound and J* come from one solve, and differ by more than this only where Dyw matters.
_SAME_OPTIMUM = 1e-8
#: Of the hard goals over their bounds. At the first the exchange's tolerance still leaves them met. Descent
#: goes on to the second, so that they also hold between its scenarios.
_MET_FOR_SURE, _WITH_ROOM = 0.9997, 0.97


@dataclass(frozen=True)
class Goal:
    """The worst case. Other goals change what differs."""

    #: On J, where that is highest.
    bound: Bound
    #: Whether it is all of the problem's goals. Else it is the norm of whichever channel is worked on.
    is_several: bool = False
    #: A value this share above the floor is optimal for all purposes.
    closeness: float = _AT_THE_BOUND
    #: The exchange gives up once a step ends above this, as more samples could only raise it.
    hopeless: float = math.inf
    quantity = COST
    #: Without a gain limit, stopping at the bound would keep whatever gains a long step had reached.
    stops_without_a_limit = False
    #: Whether a good design nearly attains its value all over the parameter set.
    is_tight_everywhere = False

    @property
    def floor(self) -> float:
        """No design is lower."""
        return self.bound.value

    @property
    def target(self) -> float:
        return self.floor * (1 + self.closeness)

    @property
    def enough(self) -> float:
        """Where a descent ends."""
        return self.target

    def terms(self, problem: Compiled) -> list[Term]:
        return terms_of(problem, self.quantity) if self.is_several else [Term(problem, self.quantity)]

    def divisors(self, landscape: Landscape, scenarios: Array) -> Array:
        return np.ones(len(scenarios))

    def values(self, landscape: Landscape, scenarios: Array) -> Points:
        return landscape.at(scenarios)

    def raised(self, survey: Survey, alpha: Array) -> tuple[Bound, float]:
        """The bound on J with one more point, and the lower bound on the goal."""
        if self.is_several and self.quantity == COST:
            return self.bound, self.bound.value
        landscape = survey.landscape(-1)
        bound = raised_at(landscape, self.bound, alpha)
        return bound, self.lower_bound(landscape, bound)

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
        if landscape.quantity != RATIO:
            return super().divisors(landscape, scenarios)
        new = scenarios[self._are_new(scenarios)]
        self._remember(new, landscape.readings(new)[:, 2])
        optima = np.array([self._optima[alpha.tobytes()] for alpha in scenarios])
        if not optima.all():
            where = landscape.problem.parameters.where(scenarios[np.argmin(optima)])
            raise InputError(
                f"objective: J* is zero{where}, so there is no ratio to minimize. Weight the controls in z."
            )
        return optima

    def _are_new(self, scenarios: Array) -> NDArray[np.bool_]:
        return np.array([alpha.tobytes() not in self._optima for alpha in scenarios], bool)

    def _remember(self, scenarios: Array, optima: Array) -> None:
        self._optima.update(zip(map(np.ndarray.tobytes, scenarios), optima, strict=True))

    def values(self, landscape: Landscape, scenarios: Array) -> Points:
        if landscape.quantity != RATIO:
            return super().values(landscape, scenarios)
        is_new, rows = self._are_new(scenarios), np.empty((len(scenarios), 4))
        rows[is_new] = landscape.readings(scenarios[is_new])
        rows[~is_new] = landscape.of(COST).readings(scenarios[~is_new])
        self._remember(scenarios[is_new], rows[is_new, 2])
        divisors = np.where(np.isfinite(rows[:, 1]), self.divisors(landscape, scenarios), 1)
        return Points(scenarios, rows[:, 1] / divisors, rows[:, 3])

    def lower_bound(self, landscape: Landscape, bound: Bound) -> float:
        if math.isinf(bound.value):
            return bound.value
        if bound.is_state_feedback:
            return 1.0
        optimum = landscape.readings(bound.alpha[None])[0, 2]
        return bound.value / optimum if bound.value < optimum * (1 - _SAME_OPTIMUM) else 1.0


@dataclass(frozen=True)
class Feasibility(Goal):
    """The largest hard goal over its bound, until that is below 1."""

    is_several: bool = True
    stops_without_a_limit = True

    @property
    def floor(self) -> float:
        return _MET_FOR_SURE

    @property
    def enough(self) -> float:
        return _WITH_ROOM

    def terms(self, problem: Compiled) -> list[Term]:
        return [replace(term, is_hard=False) for term in terms_of(problem) if term.is_hard]


def goal_for(problem: Compiled, objective: str, runner: Runner, rng: np.random.Generator) -> Goal:
    """With as good a bound as the runner's time allows. A plain problem must be its goal's channel."""
    kind = RatioGoal if objective == "ratio" else Goal
    if is_plain(problem):
        return kind(highest_bound(problem, runner, rng))
    soft = [term for term in terms_of(problem, OBJECTIVES[objective]) if not term.is_hard]
    if not soft:
        return Feasibility(Bound(0.0, problem.parameters.center, is_state_feedback=False))
    bounds = [
        h2_bound(term.channel, runner)
        if term.quantity.name == "h2"
        else highest_bound(term.channel, runner, rng)
        for term in soft
    ]
    closeness = _AT_AN_H2_BOUND if any(term.quantity.name == "h2" for term in soft) else _AT_THE_BOUND
    return kind(max(bounds, key=lambda bound: bound.value), is_several=True, closeness=closeness)
