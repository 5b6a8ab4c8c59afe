"""The second check of a value of any kind: by SciPy's own routines, and with a platoon's exact delays."""

import math

import numpy as np

from .._types import Array
from ..model._compiled import Compiled
from ._audit import AGREEMENT, audit
from ._delays import doubt_of_norm
from ._landscape import Landscape, Points
from ._stages import eigenvalues_by_stage


def poles_of(problem: Compiled, A: Array) -> Array:
    poles = eigenvalues_by_stage(A)
    return np.log(np.where(poles == 0, np.finfo(float).tiny, poles)) if problem.dt else poles


def _region_quotient(landscape: Landscape, A: Array) -> float:
    poles, (_, decay, (damping, frequency)) = poles_of(landscape.problem, A), landscape.quantity
    if not (poles.real < 0).all():
        return math.inf
    quotients = decay / -poles.real, damping * np.abs(poles) / -poles.real, np.abs(poles) / frequency
    return float(np.max(quotients))


def _h2_norm(problem: Compiled, A: Array, B: Array, C: Array, D: Array) -> float:
    from scipy.linalg import matrix_balance, solve_continuous_lyapunov, solve_discrete_lyapunov

    A, (scales, _) = matrix_balance(A, permute=False, separate=True)
    B, C = B / scales[:, None], C * scales
    gramian = solve_discrete_lyapunov(A, B @ B.T) if problem.dt else solve_continuous_lyapunov(A, -B @ B.T)
    return math.sqrt(max((C @ gramian * C).sum(), 0) + (D * D).sum())


def confirmed(landscape: Landscape, point: Points) -> tuple[float, str]:
    """The value to report for one point of a landscape, and a sentence if a second method doubts it."""
    problem, name, alpha, value = landscape.problem, landscape.quantity.name, point.alphas[0], point.top
    if name not in ("h2", "poles"):
        value, doubt = audit(landscape, alpha, value)
        return value, doubt or doubt_of_norm(landscape, alpha, point.frequencies[0])
    if math.isinf(value):
        return value, ""
    A, *others = problem.network.closed_loop(landscape.coefficients, alpha)
    second = _h2_norm(problem, A, *others) if name == "h2" else _region_quotient(landscape, A)
    # A norm that is zero but for rounding has half the digits of the plant's own.
    negligible = np.sqrt(np.finfo(float).eps) * problem.network.typical_gain if name == "h2" else 0.0
    if abs(second - value) <= AGREEMENT * value + negligible:
        return value, ""
    doubt = f"It is {value:.6g} by one method and {second:.6g} by another, so it may be off."
    return max(value, second), doubt
