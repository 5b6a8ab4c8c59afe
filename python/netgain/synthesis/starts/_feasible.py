"""The start under several goals: gains that meet the hard ones, then the best of many for the soft ones."""

import math
from dataclasses import replace

import numpy as np

from ..._errors import Stopped
from ..._types import Array
from ...analysis._bound import Bound, highest_bound
from ...analysis._worst_case import generator
from ...model._compiled import Compiled
from ...model._goals import HINF
from ...model._lengths import shortened
from ...parallel._runner import Runner
from .._archive import Archive, Depth
from .._exchange import State, exchange
from .._goal import Feasibility, Goal, goal_for
from .._run import Log, Run
from .._searches import SAMPLING
from ..steps._exact import ExactStepper, exact_descent
from ._multistart import default_restarts
from ._scattered import first_scenarios, scattered_start
from ._tuned import tuned_start

#: Of the hard goals over their bounds: a descent that ends above this will not get below 1.
_HOPELESS = 1.002


def _solved(run: Run, given: Array | None, restarts: int | None) -> Array | None:
    """The leader of a run of its own, in its archive."""
    try:
        if (state := goals_start(run, given, restarts)) is not None:
            # The main run searches thoroughly, so this one need not.
            exchange(run, state, ExactStepper(), replace(SAMPLING, is_complete=True))
    except Stopped:
        # The latest gains may be a random start's, far from meeting the hard goals.
        if (leader := run.archive.leader) and math.isfinite(leader.value):
            run.log.latest = run.problem, leader.coefficients
        raise
    leader = run.archive.leader
    return leader.coefficients if leader and math.isfinite(leader.value) else None


def feasible_gains(problem: Compiled, start: Array | None, runner: Runner, seed: int) -> Array | None:
    """Gains that meet all hard goals as far as a quick search finds."""
    rng = generator(seed)
    goal = Feasibility(Bound(0.0, problem.parameters.center, is_state_feedback=False), hopeless=_HOPELESS)
    run = Run(problem, goal, runner, seed, rng, Log(None, None), Archive(rng))
    gains = _solved(run, start, None if start is None else 1)
    return gains if run.archive.leader and run.archive.leader.value <= 1 else None


def _from_a_short_string(run: Run, short: Compiled, restarts: int | None) -> Array | None:
    goal = goal_for(short, "worst_case", run.runner, run.rng)
    goal = Feasibility(goal.bound) if isinstance(run.goal, Feasibility) else goal
    gains = _solved(replace(run, problem=short, goal=goal, archive=Archive(run.rng)), None, restarts)
    return None if gains is None else run.lifted(short, gains)


def _for_the_norm_alone(run: Run) -> Array | None:
    """Random starts are hopeless on a large network."""
    norms = [k for k, aim in enumerate(run.problem.aims) if aim.kind == HINF]
    channel = run.problem.channel(norms[0]) if norms else run.problem
    goal = Goal(highest_bound(channel, run.runner, run.rng))
    state = tuned_start(replace(run, problem=channel, goal=goal, archive=Archive(run.rng)), None, None)
    return None if state is None else state.coefficients


def _best(run: Run, given: Array | None, restarts: int | None) -> State | None:
    """Of the gains given, once they have descended, and of the random starts."""
    own = None if given is None else scattered_start(run, given, None)
    if own is not None and (own.level <= run.goal.target or not restarts):
        return own
    states = [scattered_start(run, None, restarts)]
    if own is not None:
        outcome = run.descend(exact_descent(run, own.samples.scenarios), own.coefficients)
        states.append(scattered_start(run, outcome.coefficients, None))
    return min(filter(None, states), key=lambda state: state.level, default=None)


def goals_start(run: Run, given: Array | None, restarts: int | None) -> State | None:
    """None also where no gains meet the hard goals. The nearest are then in the archive."""
    is_large = run.problem.network.is_sparse
    if given is None and (short := shortened(run.problem, by_stages=True)):
        given, restarts, is_large = _from_a_short_string(run, short, restarts), None, True
    elif given is None and is_large:
        given = _for_the_norm_alone(run)
    usual = None if is_large else default_restarts(run, len(first_scenarios(run, run.goal.bound.alpha)))
    if isinstance(run.goal, Feasibility):
        return _best(run, given, restarts or usual)
    if not any(term.is_hard for term in run.terms):
        return _best(run, given, restarts)
    feasible = _solved(
        replace(run, goal=Feasibility(run.goal.bound), archive=(own := Archive(run.rng))), given, restarts
    )
    if feasible is None or own.leader is None:
        return None
    found = own.leader.found
    soft = run.survey(feasible).at(found.alphas[:1])
    known = replace(found, is_hard=np.ones(len(found), bool)) + soft
    if known.excess:
        run.log.latest = None
        run.archive.add(feasible, known, Depth.QUICK)
        return None
    restarts = restarts or (usual if given is None else None)
    if restarts:
        # Another start may win that fails the hard goals between the scenarios.
        run.archive.search(run.survey(feasible), known, Depth.QUICK)
    return _best(run, feasible, restarts)
