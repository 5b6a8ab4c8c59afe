"""A quantity as a function of α, evaluated and climbed in batches through an executor."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _kernel
from .._types import Array, Indices
from ..model._cacc import Cacc
from ..model._compiled import Compiled
from ..parallel._executor import Allowance, Task
from ..parallel._runner import Runner

#: An ascent takes about this many evaluations.
EVALUATIONS_PER_ASCENT = 12
#: A hard goal is met within this share of its bound, which is about the accuracy of its second check.
MET = 1e-5
#: Designs that miss a hard goal are compared by their soft value times that goal's excess to this power.
PENALTY = 10.0
_LARGEST_EXCESS = 1e20


class Quantity(NamedTuple):
    #: cost, ratio, structured_ratio, lower_bound, abscissa, gain_at, instability, h2, poles, or growth.
    name: str
    #: Of gain_at; for instability, the real part that poles must stay left of.
    #: For poles it is the decay, and for growth the bound.
    frequency: float = 0.0
    #: For poles, the damping and the frequency; for growth, the corner.
    others: tuple[float, float] = (0.0, 0.0)

    def for_kernel(self, problem: Compiled) -> tuple[str, tuple[float, float, float], _kernel.Network | None]:
        if self.name == "structured_ratio":
            return "ratio", (0.0, 0.0, 0.0), problem.with_free_gains.network
        return self.name, (self.frequency, *self.others), None


COST, RATIO, LOWER_BOUND, ABSCISSA = map(Quantity, ("cost", "ratio", "lower_bound", "abscissa"))
#: What each objective maximizes over α.
OBJECTIVES = {"worst_case": COST, "ratio": RATIO}
#: The work of one evaluation, in norms.
_WORK = {
    "cost": 1,
    "ratio": 5,
    "structured_ratio": 300,
    "lower_bound": 8,
    "abscissa": 0.7,
    "gain_at": 0.2,
    "instability": 0.4,
    "h2": 1.5,
    "poles": 0.5,
}
#: In discrete time J* has more states, no warm start, and mostly takes bisection.
_SAMPLED_OPTIMUM = 50
#: The same for a sparse loop, in factorizations of its level matrix.
_SPARSE_WORK = {"cost": 300, "abscissa": 500, "gain_at": 15, "instability": 50}
_SECONDS_PER_FLOP = 2e-10
#: A sweep along a string takes band factorizations only, and so this long for each state.
_GROWTH_SECONDS = 1e-5
#: The same for the poles of a cascade, which are found stage by stage.
_CASCADE_SECONDS = 2e-6


@dataclass(frozen=True)
class Points:
    """Points with their values and peak frequencies. Under several goals, each is of one term."""

    alphas: Array
    values: Array
    frequencies: Array
    #: By default all are of the first term, which is soft.
    terms: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    is_hard: Any = field(default_factory=lambda: np.zeros(0, bool))

    def __post_init__(self) -> None:
        if len(self.terms) != len(self.values):
            object.__setattr__(self, "terms", np.zeros(len(self.values), np.intp))
            object.__setattr__(self, "is_hard", np.zeros(len(self.values), bool))

    def _columns(self) -> tuple[Any, ...]:
        return self.alphas, self.values, self.frequencies, self.terms, self.is_hard

    def __getitem__(self, index: Any) -> "Points":
        return Points(*(column[index] for column in self._columns()))

    def __len__(self) -> int:
        return len(self.values)

    def __add__(self, other: "Points") -> "Points":
        return Points(*map(np.concatenate, zip(self._columns(), other._columns(), strict=True)))

    def ranked(self) -> "Points":
        """The highest first, and the soft ones before the hard ones."""
        return self[np.lexsort((-self.values, self.is_hard))]

    def of_term(self, term: int) -> "Points":
        return self[self.terms == term]

    def hints(self, most: int, term: int) -> Array:
        """The highest α of a term, or of any if it has none."""
        return (self.of_term(term) or self).ranked().alphas[:most]

    def leaders(self) -> "Points":
        """The highest of each term."""
        ranked = self.ranked()
        return ranked[np.sort(np.unique(ranked.terms, return_index=True)[1])]

    @property
    def excess(self) -> float:
        """By how much the hard points exceed their bounds, relatively."""
        return max(float(self.values[self.is_hard].max(initial=0)) / (1 + MET) - 1, 0.0)

    @property
    def top(self) -> float:
        """The highest soft value, with the penalty on any excess."""
        if not self.is_hard.any():
            return float(self.values.max())
        excess, soft = self.excess, float(self.values[~self.is_hard].max(initial=0)) or 1.0
        return excess if excess == np.inf else soft * (1 + min(excess, _LARGEST_EXCESS)) ** PENALTY


def _evaluate(problem: Compiled, item: tuple[Quantity, Array, Array], allowance: Allowance) -> Array:
    quantity, coefficients, points = item
    return problem.network.evaluate(
        quantity.for_kernel(problem), coefficients, points, allowance.threads, allowance.stop
    )


def _slopes(problem: Compiled, item: tuple[Quantity, Array, Array], allowance: Allowance) -> Array:
    quantity, coefficients, points = item
    return problem.network.slopes(
        quantity.for_kernel(problem), coefficients, points, allowance.threads, allowance.stop
    )


def _ascend(
    problem: Compiled, item: tuple[Quantity, Array, Array, float, float], allowance: Allowance
) -> Array:
    quantity, *rest = item
    return problem.network.ascend(quantity.for_kernel(problem), *rest, allowance.threads, allowance.stop)  # type: ignore[arg-type, call-arg]


@dataclass(frozen=True)
class Landscape:
    problem: Compiled
    coefficients: Array
    quantity: Quantity
    runner: Runner
    #: Is shown each batch of this quantity's points as it arrives, with the evaluations that it took.
    watch: Callable[[Points, int], None] | None = None

    def of(self, quantity: Quantity) -> "Landscape":
        return replace(self, quantity=quantity, watch=None)

    def for_gains(self, coefficients: Array) -> "Landscape":
        return replace(self, coefficients=coefficients)

    @property
    def is_sparse(self) -> bool:
        """Whether an evaluation takes no dense work."""
        return self.problem.network.is_sparse and self.quantity.name in _SPARSE_WORK

    @property
    def seconds_each(self) -> float:
        """A model of one evaluation's time. Budgets use it, not a clock, so results are repeatable."""
        if self.is_sparse:
            return _SECONDS_PER_FLOP * self.problem.network.sample_cost * _SPARSE_WORK[self.quantity.name]
        states = self.problem.layout.sizes.states
        if self.quantity.name == "growth":
            return _GROWTH_SECONDS * states
        if self.quantity.name == "poles" and isinstance(self.problem.convoy, Cacc):
            return _CASCADE_SECONDS * states
        work = _WORK[self.quantity.name]
        if self.problem.dt and self.quantity in (RATIO, LOWER_BOUND):
            work *= _SAMPLED_OPTIMUM
        return 1e-6 * (3 + 0.25 * states**2 + 0.003 * states**3) * work

    def _rows(
        self, task: Task[Array], points: Array, width: int, evaluations: int, *settings: float
    ) -> Array:
        rows = np.empty((len(points), width))

        def receive(span: slice, own: Array) -> None:
            rows[span] = own
            if self.watch and task is _evaluate:
                self.watch(Points(points[span], own[:, 0], own[:, 3]), len(own))
            elif self.watch and task is _ascend:
                self.watch(Points(own[:, 2:], own[:, 0], own[:, 1]), evaluations * len(own))

        self.runner.spread(
            task,
            self.problem,
            lambda span: (self.quantity, self.coefficients, points[span], *settings),
            len(points),
            evaluations * self.seconds_each,
            receive,
        )
        return rows

    def readings(self, points: Array) -> Array:
        """A row for each point: the value, J, the baseline, and the frequency."""
        return self._rows(_evaluate, points, 4, 1)

    def at(self, points: Array) -> Points:
        rows = self.readings(points)
        return Points(points, rows[:, 0], rows[:, 3])

    def slopes(self, points: Array) -> Array:
        return self._rows(_slopes, points, points.shape[1], 1)

    def climb(self, starts: Array, reach: float = 0.1, tolerance: float = 1e-9) -> Points:
        """The local maximum above each start. The first step is `reach` of a range."""
        rows = self._rows(_ascend, starts, 2 + starts.shape[1], EVALUATIONS_PER_ASCENT, reach, tolerance)
        return Points(rows[:, 2:], rows[:, 0], rows[:, 1])
