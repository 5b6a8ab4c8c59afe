"""The exchange: lower the goal on a store of samples, search for worse ones, add them, repeat."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from .._types import Array
from ..analysis._landscape import Points
from ._archive import Depth, Searched
from ._run import Run
from ._samples import Samples
from .starts._stabilize import recover

_MOST_ROUNDS = 200
#: The exchange ends after so many rounds without gain.
_PATIENCE = 10
#: Steps that settle above an earlier design by this factor are astray, and start once more from that one.
_ASTRAY = 1.01


@dataclass(frozen=True)
class State:
    """Gains within the limit that stabilize the samples' scenarios."""

    coefficients: Array
    samples: Samples
    #: The goal on the samples.
    level: float
    #: Whether a step at its full accuracy has ended here for want of progress.
    is_settled: bool = False
    #: Whether the gains must still move far, and at all α at once.
    is_far: bool = False


class Stepper(ABC):
    """A way to lower the goal on the samples. It may adapt its accuracy from round to round."""

    words: str
    #: The exchange has converged when a search exceeds a settled level by less than this share.
    tolerance: float
    #: A round is undone if its search exceeds the level by this share.
    wild = math.inf

    @abstractmethod
    def absorb(self, run: Run, state: State, found: Points) -> Samples:
        """Takes in what the search found, and returns the samples for the next step."""

    @abstractmethod
    def step(self, run: Run, state: State) -> State:
        pass


@dataclass(frozen=True)
class Search:
    words: str
    #: High points for the state's gains. The highest has its exact value.
    find: Callable[[Run, State], Points]
    #: Whether it leaves nothing for a thorough search to find.
    is_complete: bool = False


class _Patience:
    """Counts the rounds that lower neither the worst case nor its gap to the samples."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._idle, self._is_first = tolerance, 0, True
        self._lowest = self._narrowest = self._lowest_refuted = math.inf

    def note_refuted(self, value: float) -> None:
        """A thorough search has found this, so the lower values so far were only a quick search's."""
        if value < self._lowest_refuted * (1 - self._tolerance):
            self._lowest, self._lowest_refuted = math.inf, value

    def runs_out(self, value: float, level: float) -> bool:
        gap = value - level
        is_lower = value < self._lowest * (1 - self._tolerance / 2)
        self._idle += 1
        if is_lower or self._tolerance * level < gap < self._narrowest / 2:
            self._idle, self._narrowest = 0, gap
        # Soft first steps may rise from a good start, so their way back down counts as gain.
        self._lowest = math.inf if self._is_first else min(self._lowest, value)
        self._is_first = False
        return self._idle >= _PATIENCE


def _is_borne_out(run: Run, entry: Searched, ceiling: float) -> tuple[bool, Searched]:
    if entry.depth < Depth.THOROUGH:
        entry = run.archive.search(run.survey(entry.coefficients), entry.found, Depth.THOROUGH)
        run.log.record("search", entry.value, len(entry.found))
        run.runner.check()
    return entry.value <= ceiling and not entry.found.excess, entry


def exchange(run: Run, state: State, stepper: Stepper, search: Search) -> tuple[str, State]:
    """The status and the last state. The designs are in the run's archive."""
    has_gone_back, tame, patience = False, None, _Patience(stepper.tolerance)
    for _ in range(_MOST_ROUNDS):
        depth = Depth.THOROUGH if search.is_complete else Depth.QUICK
        entry = run.archive.add(state.coefficients, search.find(run, state), depth)
        run.log.record("search", entry.value, len(state.samples.scenarios))
        found, leader = entry.found, run.archive.leader or entry
        is_astray = (
            state.is_settled and leader.value * _ASTRAY < state.level and leader.value > run.goal.target
        )
        if is_astray and not has_gone_back:
            state = State(leader.coefficients, state.samples, leader.value)
            has_gone_back, tame, patience = True, None, _Patience(stepper.tolerance)
            continue
        # More samples could only raise the level, so no further round can beat the leader by more than this.
        ceiling = max(state.level if state.is_settled else 0.0, run.goal.target) * (1 + stepper.tolerance)
        if leader.value <= ceiling < math.inf and not leader.found.excess:
            is_converged, leader = _is_borne_out(run, leader, ceiling)
            if is_converged:
                return "converged", state
            found = found + leader.found
            patience.note_refuted(leader.value)
        if patience.runs_out(entry.value, state.level):
            return "stalled", state
        samples, coefficients = stepper.absorb(run, state, found), state.coefficients
        if entry.value < state.level * (1 + stepper.wild) or (tame is None and math.isfinite(entry.value)):
            tame = coefficients
        else:
            undone = coefficients if tame is None or math.isinf(stepper.wild) else tame
            recovered = recover(run, coefficients, undone, samples)
            if recovered is None:
                return "stalled", state
            coefficients, samples = recovered
        state = stepper.step(run, State(coefficients, samples, state.level))
        if state.level > run.goal.hopeless:
            return "stalled", state
    return "iteration_limit", state
