"""The choice of a start, a step and a search."""

from collections.abc import Callable
from dataclasses import dataclass

from .._types import Array
from ..model._lengths import shortened
from ._climbing import climbing
from ._exchange import Search, State, Stepper
from ._run import Run
from ._searches import BY_FREQUENCY, SAMPLING, SWEEPING
from .starts._feasible import goals_start
from .starts._full_order import is_full_order
from .starts._scattered import scattered_start
from .starts._tuned import tuned_start
from .steps._barrier import FITTING, HARDENING, RESHAPING, BarrierStepper
from .steps._exact import ExactStepper
from .steps._newton import NewtonStepper, suits_newton

#: With this many gains, singular values tie by the dozen and exact steps stall. A network of several
#: subsystems gets there sooner, if its closed loop has at most this share of nonzeros.
_MANY_GAINS, _MANY_NETWORK_GAINS, _SPARSE_SHARE = 600, 20, 0.4
_SEVERAL_SUBSYSTEMS = 3


@dataclass(frozen=True)
class Plan:
    start_words: str
    #: From the gains given and the restarts asked for; None if nothing stabilizes the first scenarios.
    start: Callable[[Run, Array | None, int | None], State | None]
    stepper: Stepper
    search: Search

    def __str__(self) -> str:
        return f"Start: {self.start_words}. Steps: {self.stepper.words}. Search: {self.search.words}."


def choose_plan(run: Run, *, is_start_given: bool, started: State | None = None) -> Plan:
    """The steps and the search may change with what the start has `started`."""
    problem, layout = run.problem, run.problem.layout
    is_network = len(problem.subsystems) >= _SEVERAL_SUBSYSTEMS or problem.network.is_sparse
    is_sparse_network = is_network and problem.network.density < _SPARSE_SHARE
    is_large = len(layout.gains) >= (_MANY_NETWORK_GAINS if is_sparse_network else _MANY_GAINS)
    given = "the gains given" if is_start_given else ""
    if run.goal.is_several:
        origin = "the law of a short platoon" if shortened(problem) else "the best of many random ones"
        return Plan(
            f"{given or origin}, made to meet any hard goals first", goals_start, ExactStepper(), SAMPLING
        )
    if is_full_order(problem):
        return Plan(given or "the central controller", scattered_start, ExactStepper(), SAMPLING)
    if not is_large:
        return Plan(given or "the best of many random ones", scattered_start, ExactStepper(), SAMPLING)
    words = given or "gains tuned for the hardest parameters"
    is_far = started.is_far if started else run.goal.is_tight_everywhere
    if is_far and suits_newton(run):
        return Plan(words, tuned_start, NewtonStepper(), climbing(run))
    if run.goal.is_tight_everywhere:
        return Plan(words, tuned_start, BarrierStepper(FITTING), climbing(run))
    search = BY_FREQUENCY if len(problem.parameters.varying) else SWEEPING
    return Plan(words, tuned_start, BarrierStepper(RESHAPING if is_far else HARDENING), search)
