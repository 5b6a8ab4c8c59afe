"""A start for a network whose tuned gains are fragile: constant ones, of which those alike move together.

With a dozen ways to move, and not thousands, the steps cannot fit themselves to the few α that they see.
"""

import math
from dataclasses import replace

import numpy as np

from ..._types import Array
from ...analysis._profile import frequency_lattice
from ...analysis._shares import corners, place
from ...model._compiled import Compiled
from .._archive import Archive
from .._exchange import State, exchange
from .._run import Run
from .._samples import Samples
from .._searches import BY_FREQUENCY
from ..steps._barrier import TOGETHER, BarrierStepper
from ._scheduling import MOST_INTEGRATIONS
from ._stabilize import stabilized

#: So many patterns of high and low parameters hold the first steps, at so many frequencies in each decade.
_PATTERNS, _PER_DECADE = 4, 3


def at_patterns(run: Run, gains: Array) -> Samples:
    parameters = run.problem.parameters
    patterns = place(run.problem, corners(len(parameters.varying))[:_PATTERNS])
    frequencies = frequency_lattice(run.landscape(gains), run.goal.bound.alpha, _PER_DECADE)
    return Samples.at(np.vstack([patterns, parameters.center, *run.archive.missed]), frequencies)


def kinds_of_gains(problem: Compiled, alpha: Array) -> list[int]:
    """A number for each gain. Two share it if their subsystems are of one shape, and their controls reach
    their measurements through as many integrations and with one sign, or else stand at one place.
    """
    plant, layout = problem.sparse_plant(alpha), problem.layout
    rows, columns = map(np.array, layout.places)
    reached, signs = plant["Bu"], []
    for _ in range(MOST_INTEGRATIONS):
        signs.append(np.sign((plant["Cy"] @ reached).tocsr()[columns, rows]))
        reached = plant["A"] @ reached
    numbers: dict[tuple[object, ...], int] = {}
    kinds = []
    for (row, column, _, owner), own in zip(layout.gains, np.transpose(signs), strict=True):
        block, first = layout.blocks[owner], int(np.argmax(own != 0))
        part = (first, own[first]) if own.any() else block.columns.index(column)
        kinds.append(numbers.setdefault((block.shape, block.rows.index(row), part), len(numbers)))
    return kinds


def moved_together(run: Run, gains: Array) -> State:
    """From gains that are well damped. The level is infinite if they cannot be stabilized."""
    run, samples = replace(run, archive=Archive(run.rng)), at_patterns(run, gains)
    stable = stabilized(run, gains, samples.scenarios)
    if stable is None:
        return State(gains, samples, math.inf)
    first = State(stable, samples, run.values(stable, samples.scenarios).top)
    stepper = BarrierStepper(TOGETHER, kinds_of_gains(run.problem, run.goal.bound.alpha))
    # A start needs no thorough search.
    last = exchange(run, first, stepper, replace(BY_FREQUENCY, is_complete=True))[1]
    best = run.archive.leader
    assert best is not None
    return State(best.coefficients, last.samples, best.value)
