"""The gains of one case, as a start for one that contains it."""

import numpy as np

from .._types import Array
from ..model._compiled import Compiled
from ..model._layout import Block

#: A new controller state reads the measurements with gains of this size, relative to its pole.
_COUPLING = 0.1


def _column_names(problem: Compiled, k: int) -> list[str]:
    subsystem, names = problem.subsystems[k], problem.model.measurement_names
    measured = [names[column] for column in problem.layout.blocks[k].columns[: subsystem.measurements]]
    return [*measured, *(f"state {i}" for i in range(problem.model.shape_of(k)[1] - len(measured)))]


def _term_names(problem: Compiled, block: Block) -> list[str]:
    return [problem.layout.expressions[term].fingerprint for term in block.terms]


def _add_states(problem: Compiled, k: int, laws: Array, first: int, rng: np.random.Generator) -> bool:
    """Stable states that listen but do not act: the loop is unchanged, and yet has a gradient in them."""
    subsystem, block = problem.subsystems[k], problem.layout.blocks[k]
    terms = [problem.basis[term] for term in block.terms]
    if "1" not in terms:
        return False
    rate = min(problem.network.units()[0], problem.gain_limit or np.inf)
    for state in range(first, subsystem.order):
        row = laws[subsystem.controls + state, :, terms.index("1")]
        row[: subsystem.measurements] = _COUPLING * rate * rng.uniform(-1, 1, subsystem.measurements)
        row[subsystem.measurements + state] = bool(problem.dt) - rate * rng.uniform(0.5, 1)
    return True


def embedded(problem: Compiled, smaller: Compiled, gains: Array, rng: np.random.Generator) -> Array | None:
    """The same controller in a problem that allows more; None if it does not allow this one."""
    coefficients = np.zeros(problem.layout.count)
    written = np.zeros(problem.layout.count, bool)
    for k, (block, own) in enumerate(zip(problem.layout.blocks, smaller.layout.blocks, strict=True)):
        if problem.subsystems[k].controller != smaller.subsystems[k].controller:
            return None
        columns, terms = _column_names(problem, k), _term_names(problem, block)
        own_columns, own_terms = _column_names(smaller, k), _term_names(smaller, own)
        if not (set(own_columns) <= set(columns) and set(own_terms) <= set(terms)):
            return None
        laws = np.zeros(block.shape)
        places = (
            range(len(own.rows)),
            list(map(columns.index, own_columns)),
            list(map(terms.index, own_terms)),
        )
        laws[np.ix_(*places)] = own.of(gains)
        order = smaller.subsystems[k].order
        if order < problem.subsystems[k].order and not _add_states(problem, k, laws, order, rng):
            return None
        # Vehicles that share a law here have shared it there too.
        if not written[block.span].any():
            coefficients[block.span] = laws.ravel()
            written[block.span] = True
    return coefficients
