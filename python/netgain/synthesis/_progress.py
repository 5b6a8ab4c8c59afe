"""The state of one design run: what is asked, the best so far, and the history."""

import copy
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._errors import InputError
from .._types import Array
from ..analysis._landscape import COST, Landscape, Points, Quantity
from ..analysis._search import maximize
from ..analysis._worst_case import generator
from ..model._compiled import Compiled
from ..model._strategy import coefficients_for, strategy_of
from ..parallel._runner import Runner
from ._descent import within_limit


@dataclass(frozen=True)
class Step:
    """An entry of a design's history."""

    #: "search" and "final" give the worst case found; the others a value on the scenarios alone.
    stage: str
    value: float
    scenarios: int
    seconds: float = field(compare=False)


@dataclass(frozen=True)
class Searched:
    """Gains within the limit, and the highest points that a search found for them."""

    coefficients: Array
    found: Points
    thorough: bool


class Job:
    def __init__(
        self,
        problem: Compiled,
        quantity: Quantity,
        seed: int,
        runner: Runner,
        progress: Callable[[Step], None] | None,
    ) -> None:
        self.problem, self.quantity, self.seed, self.runner = problem, quantity, seed, runner
        self.rng = generator(seed)
        self.history: list[Step] = []
        self.searched: list[Searched] = []
        #: The latest gains, which no search has seen yet.
        self.pending: list[Array] = []
        #: The highest lower bounds met, the highest first.
        self.hardest: Points | None = None
        #: Points that a proof found and the search had missed, which every later search starts from.
        self.missed = problem.parameters.center[None][:0]
        self._optima: dict[bytes, float] = {}
        self._parent: Job | None = None
        self._progress, self._began = progress, time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def lower_bound(self) -> float:
        """On the worst case."""
        return 0.0 if self.hardest is None else self.hardest.top

    def landscape(self, coefficients: Array | None = None, quantity: Quantity | None = None) -> Landscape:
        gains = np.zeros(self.problem.layout.count) if coefficients is None else coefficients
        return Landscape(self.problem, gains, quantity or self.quantity, self.runner)

    @property
    def norm_seconds(self) -> float:
        return self.landscape(quantity=COST).seconds_each

    def divisors(self, scenarios: Array) -> Array:
        """What the objective divides J by: 1, or J*, which is solved once for each scenario."""
        if self.quantity == COST:
            return np.ones(len(scenarios))
        new = scenarios[[alpha.tobytes() not in self._optima for alpha in scenarios]]
        for alpha, optimum in zip(new, self.landscape().readings(new)[:, 2], strict=True):
            if optimum == 0:
                where = self.problem.parameters.where(alpha)
                raise InputError(
                    f"objective: J* is zero{where}, so there is no ratio to minimize. "
                    "Weight the controls in z."
                )
            self._optima[alpha.tobytes()] = optimum
        return np.array([self._optima[alpha.tobytes()] for alpha in scenarios])

    def on_scenarios(self, coefficients: Array, scenarios: Array) -> Points:
        """The objective there."""
        costs = self.landscape(coefficients, COST).at(scenarios)
        stable = np.isfinite(costs.values)
        return replace(costs, values=costs.values / np.where(stable, self.divisors(scenarios), 1.0))

    def with_constant_gains(self) -> "Job":
        """The job on constant gains, which offers its results to this one; this one if it has no others."""
        problem = self.problem
        if "1" not in problem.basis or all(len(block.terms) == 1 for block in problem.layout.blocks):
            return self
        simple = copy.copy(self)
        simple.problem, simple._parent = problem.with_constant_gains, self
        return simple

    def lifted(self, coefficients: Array) -> Array:
        """The same gains in the job that this one came from."""
        return coefficients_for((self._parent or self).problem, strategy_of(self.problem, coefficients))

    def record(self, stage: str, value: float, scenarios: int) -> None:
        self.history.append(Step(stage, float(value), scenarios, self.seconds))
        if self._progress:
            self._progress(self.history[-1])

    def offer(self, coefficients: Array, value: float, stage: str, scenarios: int) -> None:
        (self._parent or self).pending = [self.lifted(coefficients)]
        self.record(stage, value, scenarios)

    def search(self, coefficients: Array, hints: Array, *, thorough: bool) -> Searched:
        if not any(other.coefficients is coefficients for other in self.searched):
            coefficients = within_limit(self.problem, coefficients)
        landscape, starts = self.landscape(coefficients), np.vstack([hints, self.missed])
        found = maximize(landscape, self.rng, thorough=thorough, hints=starts)
        return self.remember(coefficients, found, len(hints), thorough=thorough)

    def remember(
        self, coefficients: Array, found: Points, scenarios: int, *, thorough: bool = False
    ) -> Searched:
        """Takes in a search of gains that keep the limit."""
        entry = Searched(coefficients, found, thorough)
        self.searched = [
            other for other in self.searched if not np.array_equal(other.coefficients, coefficients)
        ] + [entry]
        self.pending = []
        self.record("search", found.top, scenarios)
        return entry

    def confirm(self, entry: Searched, level: float) -> bool:
        """Whether a thorough search too finds nothing above `level`."""
        return (
            self.search(entry.coefficients, entry.found.alphas[:8], thorough=True).found.top
            <= level
            < math.inf
        )

    def amend(self, entry: Searched, alpha: Array, value: float) -> Searched:
        """Takes in a point from a proof. Other gains were never tried there, so they are dropped."""
        if value > entry.found.top:
            self.missed = np.vstack([self.missed, alpha])
            entry = Searched(
                entry.coefficients,
                Points(alpha[None], np.array([value]), np.array([math.nan])) + entry.found,
                True,
            )
            self.searched = [entry]
        return entry

    def best(self) -> Searched:
        """The best gains that a thorough search bears out. A quick one can only have been too kind."""
        for latest in self.pending or ([] if self.searched else [np.zeros(self.problem.layout.count)]):
            self.search(
                latest,
                self.searched[-1].found.alphas[:4] if self.searched else self.problem.parameters.center[None],
                thorough=False,
            )
        while True:
            entry = min(reversed(self.searched), key=lambda entry: entry.found.top)
            if entry.thorough or math.isinf(entry.found.top):
                return entry
            if not self._is_refuted(entry):
                self.confirm(entry, entry.found.top)

    def _is_refuted(self, entry: Searched) -> bool:
        """Whether the worst points of other gains show it to be no better than they are, which is cheap."""
        rivals = [other.found for other in self.searched if other.thorough]
        if not rivals:
            return False
        starts = np.vstack([found.alphas[:4] for found in rivals])
        found = self.landscape(entry.coefficients).climb(starts, tolerance=1e-5).ranked()
        refuted = found.top > min(other.top for other in rivals)
        if refuted:
            self.remember(entry.coefficients, found, len(starts))
        return refuted
