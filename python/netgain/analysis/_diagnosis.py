"""Why no controller stabilizes: a mode that is unreachable, unseen, or fixed by the control graph."""

import numpy as np

from .._types import Array
from ..model._compiled import Compiled

#: A rank test fails below this, in balanced units. A search only gets close to the α that is at fault.
_RANK_TOLERANCE = 1e-6
#: A mode this close to the axis, against the size of A, is not stable.
_AXIS_TOLERANCE = 1e-9
#: Each test of a mode is an SVD, so only the rightmost ones get one.
_MOST_MODES = 40


def _mode(value: complex) -> str:
    return f"{value.real + 0:.4g}" if value.imag == 0 else f"{value.real + 0:.4g} ± {abs(value.imag):.4g}j"


def _unit(matrix: Array, axis: int, reference: Array) -> Array:
    """Scaled by the same signals' size elsewhere too, so that one that vanishes at this α shows."""
    size = np.maximum(np.abs(matrix), np.abs(reference)).max(axis=axis, keepdims=True, initial=0)
    return matrix / np.where(size > 0, size, 1.0)


@np.errstate(all="ignore")
def obstacle(problem: Compiled, alpha: Array, *, state_feedback: bool = False) -> str | None:
    """A sentence on a mode that no controller of any order can move at α, if there is one."""
    from scipy.linalg import matrix_balance

    plant, other = problem.plant(alpha), problem.plant(problem.parameters.at(np.full(len(alpha), 0.81)))
    A, (scales, _) = matrix_balance(plant.A, permute=False, separate=True)
    size = np.abs(A).max() or 1.0
    A = A / size
    B, C = (
        _unit(plant.Bu / scales[:, None], 0, other.Bu / scales[:, None]),
        _unit(plant.Cy * scales, 1, other.Cy * scales),
    )
    if not all(np.isfinite(matrix).all() for matrix in (A, B, C)):
        return None
    modes = sorted(
        (mode for mode in np.linalg.eigvals(A) if mode.real > -_AXIS_TOLERANCE and mode.imag >= 0),
        key=lambda mode: -mode.real,
    )
    K, rng = np.zeros((B.shape[1], len(C))), np.random.default_rng(0)
    for row, column, *_ in problem.layout.gains:
        if row < len(K) and column < len(C):
            K[row, column] = rng.standard_normal()
    identity = np.eye(len(A))
    tests = [
        (A, B, "is unstabilizable: no control reaches it. Add an actuator, or narrow the parameter set"),
        (A.T, C.T, "is undetectable: no measurement sees it. Add a sensor, or let a subsystem measure more"),
        (
            A + B @ K @ C,
            B[:, :0],
            "is fixed by the control graph: no subsystem both sees and moves it. Add an edge to 'measures'",
        ),
    ]
    for square, extra, verdict in tests[:1] if state_feedback else tests:
        for mode in modes[:_MOST_MODES]:
            if (
                np.linalg.svd(np.hstack([square - mode * identity, extra]), compute_uv=False)[-1]
                < _RANK_TOLERANCE
            ):
                return f"The mode {_mode(complex(mode) * size)}{problem.parameters.where(alpha)} {verdict}."
    return None


def unstabilizable_message(problem: Compiled, alpha: Array) -> str:
    where = problem.parameters.where(alpha)
    return (
        obstacle(problem, alpha, state_feedback=True)
        or f"The plant is unstabilizable{where}, or too nearly so for floating point."
    )
