"""The start for a small problem: the best of many, on a few scenarios.

Constant gains come first. They are fewer, and a design should depend on α only where that pays.
"""

import itertools
import math

import numpy as np

from ..._types import Array
from ...analysis._shares import corners, place
from .._archive import Depth
from .._descent import within_limit
from .._exchange import State
from .._run import Run
from .._samples import Samples
from ..steps._exact import ExactStepper, exact_descent
from ._full_order import central_controller
from ._multistart import default_restarts, multistart
from ._stabilize import stabilized

#: Constant gains this close to the lower bound leave a scheduled start nothing to win.
_NEAR_THE_BOUND = 1.1
#: Only a gain of this factor is worth a law that swings with α for no reason.
_CLEAR_GAIN = 1.01
#: The first scenarios have so many corners; for these numbers of parameters, only the lowest.
_CORNERS, _ONE_CORNER = 8, range(4, 7)
#: A design that is tight everywhere would swing between fewer scenarios than a grid with so many
#: points a side, by the number of parameters.
_GRID_POINTS = {1: 5, 2: 5, 3: 3}


def first_scenarios(run: Run, given: Array) -> Array:
    """With the center, and a few corners."""
    dimension = len(run.problem.parameters.varying)
    shares = np.vstack(
        [corners(dimension)[: 1 if dimension in _ONE_CORNER else _CORNERS], np.ones(dimension)]
    )
    points = [given, *run.archive.missed, place(run.problem, shares), run.problem.parameters.center]
    return np.unique(np.vstack(points), axis=0)


def _from_scratch(run: Run, samples: Samples, restarts: int) -> list[State]:
    scenarios, simple = samples.scenarios, run.with_constant_gains()
    found = multistart(simple, scenarios, restarts)
    states = [State(run.lifted(simple.problem, found.coefficients), samples, found.value)]
    if simple is run:
        return states
    if math.isfinite(found.value):
        polished = simple.descend(exact_descent(simple, scenarios), found.coefficients)
        constant = within_limit(run.problem, run.lifted(simple.problem, polished.coefficients))
        outcome = run.descend(exact_descent(run, scenarios), constant)
        run.offer(outcome.coefficients, "descent", outcome.value, len(scenarios))
        states = [State(outcome.coefficients, samples, outcome.value)]
        searched = run.archive.search(run.survey(constant), samples.points, Depth.QUICK)
        if outcome.value <= _NEAR_THE_BOUND * run.goal.floor:
            is_as_good = searched.value <= outcome.value * (1 + ExactStepper.tolerance)
            return [State(constant, samples, outcome.value, is_settled=True)] if is_as_good else states
    found = multistart(run, scenarios, (restarts + 1) // 2)
    if found.value * _CLEAR_GAIN < states[0].level:
        return [State(found.coefficients, samples, found.value)]
    return states


def scattered_start(run: Run, given: Array | None, restarts: int | None) -> State | None:
    samples = Samples.at(first_scenarios(run, run.goal.bound.alpha))
    scenarios, dimension = samples.scenarios, len(run.problem.parameters.varying)
    usual, states = default_restarts(run, len(scenarios)), []
    if given is not None:
        if (gains := stabilized(run, given, scenarios)) is not None:
            states.append(State(gains, samples, run.values(gains, scenarios).top))
    elif (central := central_controller(run)) is not None:
        if (gains := stabilized(run, central, scenarios)) is not None:
            outcome = run.descend(exact_descent(run, scenarios), gains)
            run.offer(outcome.coefficients, "descent", outcome.value, len(scenarios))
            states.append(State(outcome.coefficients, samples, outcome.value))
        # Only without parameters, limits and other goals is that controller the optimum.
        is_limited = run.problem.gain_limit or run.problem.layout.bounds or run.goal.is_several
        restarts = restarts or (usual if dimension or is_limited else None)
    if restarts or not states:
        states += _from_scratch(run, samples, restarts or usual)
    best = min(states, key=lambda state: state.level)
    if math.isinf(best.level):
        return None
    if run.goal.is_tight_everywhere and dimension in _GRID_POINTS and not best.is_settled:
        shares = itertools.product(np.linspace(0, 1, _GRID_POINTS[dimension]), repeat=dimension)
        samples += Samples.at(place(run.problem, np.array(list(shares))))
        gains, constant = best.coefficients, run.archive.leader
        # Stabilizing a law that swings between its scenarios can throw it anywhere.
        if constant and math.isinf(run.values(gains, samples.scenarios).top):
            gains = constant.coefficients
        stable = stabilized(run, gains, samples.scenarios)
        return None if stable is None else State(stable, samples, run.values(stable, samples.scenarios).top)
    return State(within_limit(run.problem, best.coefficients), samples, best.level, best.is_settled)
