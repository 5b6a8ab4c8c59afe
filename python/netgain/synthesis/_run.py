"""What the parts of one design share: the problem, the goal, the workers and the log."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._types import Array
from ..analysis._landscape import Landscape, Points, Quantity
from ..analysis._survey import Survey, Term
from ..model._compiled import Compiled
from ..model._strategy import lifted
from ..parallel._runner import Runner
from ._archive import Archive
from ._descent import Descent, Outcome, descend
from ._goal import Goal

#: Is called after each step with a problem (the design's, or that with constant gains), its best gains so
#: far, and the stage. It must not change them.
Keep = Callable[[Compiled, Array, str], None]


@dataclass(frozen=True)
class Step:
    """An entry of a design's history."""

    #: "search" and "final" give the worst case found; the others a value on the scenarios alone.
    stage: str
    value: float
    scenarios: int
    seconds: float = field(compare=False)


class Log:
    def __init__(self, progress: Callable[[Step], None] | None, keep: Keep | None = None) -> None:
        self.keep = keep
        self.history: list[Step] = []
        #: The latest gains and the problem that they are for, in case the time ends before their search.
        self.latest: tuple[Compiled, Array] | None = None
        self._progress, self._began = progress, time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def record(self, stage: str, value: float, scenarios: int) -> None:
        self.history.append(Step(stage, float(value), scenarios, self.seconds))
        if self._progress:
            self._progress(self.history[-1])


@dataclass(frozen=True)
class Run:
    problem: Compiled
    goal: Goal
    runner: Runner
    seed: int
    rng: np.random.Generator
    log: Log
    archive: Archive

    def landscape(self, coefficients: Array | None = None, quantity: Quantity | None = None) -> Landscape:
        gains = np.zeros(self.problem.layout.count) if coefficients is None else coefficients
        return Landscape(self.problem, gains, quantity or self.goal.quantity, self.runner)

    @cached_property
    def terms(self) -> list[Term]:
        return self.goal.terms(self.problem)

    def survey(self, coefficients: Array | None = None) -> Survey:
        return Survey(self.terms, self.landscape(coefficients).coefficients, self.runner)

    def divisors(self, scenarios: Array, term: int = 0) -> Array:
        return self.goal.divisors(self.survey().landscape(term), scenarios)

    def values(self, coefficients: Array, scenarios: Array) -> Points:
        """The exact values of each term."""
        return self.survey(coefficients).each(lambda landscape: self.goal.values(landscape, scenarios))

    def descend(self, descent: Descent, start: Array) -> Outcome:
        return self.runner.map(descend, self.problem, [(descent, start)])[0]

    def offer(self, coefficients: Array, stage: str, value: float, scenarios: int) -> None:
        """Notes progress, and ends the run if the time is up."""
        self.log.latest = self.problem, coefficients
        if self.log.keep:
            leader = self.archive.leader
            best = leader.coefficients if leader and np.isfinite(leader.value) else coefficients
            self.log.keep(self.problem, best, stage)
        self.log.record(stage, value, scenarios)
        self.runner.check()

    def with_constant_gains(self) -> "Run":
        """A run of its own on constant gains; this one if it has no others, or cannot have those."""
        problem = self.problem
        if "1" not in problem.basis or all(len(block.terms) == 1 for block in problem.layout.blocks):
            return self
        return replace(self, problem=problem.with_constant_gains, archive=Archive(self.rng))

    def lifted(self, problem: Compiled, coefficients: Array) -> Array:
        """The gains of a simpler problem, in this run's."""
        return lifted(self.problem, problem, coefficients)
