"""Why no controller stabilizes: a mode that is unreachable, unseen, or fixed by the control graph.

Each is a mode that stays under random feedback of a kind: from all states, into all states, or along
the graph. The test weighs each entry against its own error, so units do not matter.
"""

import numpy as np

from .._types import Array
from ..model._compiled import Compiled
from ._stages import eigenvalues_by_stage, stages

#: The relative error of an entry.
_ROUNDING = 1e-13
#: That of a mode: rounding splits a double one by about this much.
_MODE_ERROR = 1e-8
#: Of an entry's change over the set. A search only gets close to the α that is at fault.
_SEARCH_ERROR = 1e-6
#: A determinant that errors can change by this share is zero.
_SINGULAR = 0.1
#: A mode with less damping is not stable.
_LEAST_DAMPING = 1e-12
#: Of the random gains, in natural units. A fast mode needs a large one, and a slow mode a small one.
_GAIN_SIZES = (1.0, 1e4, 1e-4, 1e8, 1e-8)
#: Each test of a mode is an inversion, so only those get one that feedback moves by less than this share.
_UNMOVED = 1e-2
#: The shares of the ranges at a second point, which is special in no way.
_ELSEWHERE = 0.81
#: A longer sparse plant is examined only through its graph.
_MOST_DENSE_STATES = 200

_UNREACHABLE = "is unstabilizable: no control reaches it. Add an actuator, or narrow the parameter set"
_UNSEEN = "is undetectable: no measurement sees it. Add a sensor, or let a subsystem measure more"
_FIXED = "is fixed by the control graph: no subsystem both sees and moves it. Add an edge to 'measures'"


def _mode(value: complex) -> str:
    return f"{value.real + 0:.4g}" if value.imag == 0 else f"{value.real + 0:.4g} ± {abs(value.imag):.4g}j"


def _stacked(problem: Compiled, alpha: Array) -> Array:
    plant = problem.plant(alpha)
    # In discrete time the rates are those of A - I.
    rates = plant.A - np.eye(len(plant.A)) * bool(problem.dt)
    return np.block([[rates, plant.Bu], [plant.Cy, np.zeros((len(plant.Cy), plant.Bu.shape[1]))]])


def _natural_units(sizes: Array, states: int) -> tuple[Array, float]:
    """Factors on [A Bu; Cy 0] that bring the logarithms of its entries nearest to zero, and the rate."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import lsqr

    rows, columns = np.nonzero(sizes)
    height, width = sizes.shape
    # The unknowns are the scales of the columns, of the measurements, and of time.
    row_scales = np.r_[:states, width : width + height - states]
    time = width + height - states
    weights = np.r_[np.ones(len(rows)), -np.ones(len(rows)), -1.0 * (rows < states)]
    places = np.tile(np.arange(len(rows)), 3), np.r_[columns, row_scales[rows], np.full(len(rows), time)]
    equations = coo_array((weights, places), shape=(len(rows), time + 1))
    scales = np.exp(lsqr(equations, -np.log(sizes[rows, columns]))[0])
    factors = scales[:width] / scales[row_scales, None]
    factors[:states] /= scales[time]
    return factors, float(scales[time])


def _suspects(A: Array, period: float) -> list[complex]:
    """The modes that are not stable, the rightmost first. With a period, those of x⁺ = x + period A x."""
    modes = set(map(complex, eigenvalues_by_stage(A)))
    growths = {mode: mode.real + period * abs(mode) ** 2 / 2 for mode in modes if mode.imag >= 0}
    unstable = [mode for mode, growth in growths.items() if growth >= -_LEAST_DAMPING * abs(mode)]
    return sorted(unstable, key=lambda mode: (-mode.real, mode.imag))


def _stays(mode: complex, plant: Array, errors: Array, K: Array, states: int) -> bool:
    """Whether the errors of [A B; C 0] can make `mode` one of A + B K C."""
    n = states
    A, B, C = plant[:n, :n], plant[:n, n:], plant[n:, :n]
    shifted = A + B @ K @ C - mode * np.eye(n)
    try:
        resolvent = np.linalg.inv(shifted)
    except np.linalg.LinAlgError:
        return True
    error = errors[:n, :n] + errors[:n, n:] @ abs(K) @ abs(C) + abs(B) @ abs(K) @ errors[n:, :n]
    error += _MODE_ERROR * abs(mode) * np.eye(n)
    # To first order, this bounds the relative change of the determinant.
    change = (abs(resolvent.T) * error).sum()
    # Where zeros alone make the matrix singular, rounding can still give a false inverse.
    defect = abs((resolvent.T * shifted).sum() - n)
    return not change + defect < _SINGULAR


def is_examined_whole(problem: Compiled) -> bool:
    return not problem.network.is_sparse or problem.model.sizes.states <= _MOST_DENSE_STATES


def _structural_obstacle(problem: Compiled, alpha: Array, state_feedback: bool) -> str | None:
    """A mode of states that no path joins to a control, or to a measurement."""
    from scipy.sparse import eye_array
    from scipy.sparse.csgraph import dijkstra

    plant = problem.sparse_plant(alpha, with_controllers=False)
    period = float(bool(problem.dt))
    A = plant["A"] - period * eye_array(plant["A"].shape[0])
    sides = [(A.T, plant["Bu"], _UNREACHABLE), (A, plant["Cy"].T, _UNSEEN)]
    for links, signals, verdict in sides[:1] if state_feedback else sides:
        ends = np.unique(signals.nonzero()[0])
        apart = np.flatnonzero(np.isinf(dijkstra(links != 0, indices=ends, min_only=True)))
        part = A[apart][:, apart]
        for members in stages(part):
            if len(members) <= _MOST_DENSE_STATES and (
                modes := _suspects(part[members][:, members].toarray(), period)
            ):
                return f"The mode {_mode(modes[0] + period)}{problem.parameters.where(alpha)} {verdict}."
    return None


@np.errstate(all="ignore")
def obstacle(problem: Compiled, alpha: Array, *, state_feedback: bool = False) -> str | None:
    """A sentence on a mode that no controller of any order can move at α, if there is one."""
    if not is_examined_whole(problem):
        return _structural_obstacle(problem, alpha, state_feedback)
    n = problem.model.sizes.states
    plant = _stacked(problem, alpha)
    other = _stacked(problem, problem.parameters.at(np.full(len(alpha), _ELSEWHERE)))
    factors, rate = _natural_units(np.maximum(abs(plant), abs(other)), n)
    plant, change = plant * factors, abs(other - plant) * factors
    if not (np.isfinite(plant).all() and np.isfinite(change).all()):
        return None
    # A slow pole is stable, however fast it is elsewhere.
    change[range(n), range(n)] = 0
    # Below and beside the plant: a measurement of each state, and a control of each.
    outputs, inputs = plant.shape
    plant, change = (np.pad(matrix, (0, n)) for matrix in (plant, change))
    plant[outputs:, :n] = plant[:n, inputs:] = np.eye(n)
    errors = _ROUNDING * abs(plant) + _SEARCH_ERROR * change
    controls, measurements = inputs - n, outputs - n
    patterns = {verdict: np.zeros((inputs, outputs), bool) for verdict in (_UNREACHABLE, _UNSEEN, _FIXED)}
    patterns[_UNREACHABLE][:controls, measurements:] = True
    patterns[_UNSEEN][controls:, :measurements] = True
    for row, column, *_ in problem.layout.gains:
        if row < controls and column < measurements:
            patterns[_FIXED][row, column] = True
    gains = np.random.default_rng(0).standard_normal((inputs, outputs))
    modes = _suspects(plant[:n, :n], rate * bool(problem.dt))
    for verdict in [_UNREACHABLE] if state_feedback else patterns:
        K = gains * patterns[verdict]
        closed = plant[:n, :n] + plant[:n, n:] @ K @ plant[n:, :n]
        if not np.isfinite(closed).all():
            return None
        moved = np.linalg.eigvals(closed)
        # Zero is always tested, as rounding may have put it on either side of the axis.
        for mode in [0j, *(mode for mode in modes if abs(moved - mode).min() < _UNMOVED * abs(mode))]:
            if all(_stays(mode, plant, errors, size * K, n) for size in _GAIN_SIZES):
                shown = _mode(mode * rate + bool(problem.dt))
                return f"The mode {shown}{problem.parameters.where(alpha)} {verdict}."
    return None


def unstabilizable_message(problem: Compiled, alpha: Array) -> str:
    where = problem.parameters.where(alpha)
    return (
        obstacle(problem, alpha, state_feedback=True)
        or f"The plant is unstabilizable{where}, or too nearly so for floating point."
    )
