"""The central H∞ controller of full order, as a start for descent.

Reference: Glover and Doyle, "State-space formulae for all stabilizing controllers that satisfy an
H∞-norm bound", 1988. Names follow that paper, where 1 marks w and z, and 2 marks u and y.
"""

import math
import warnings

import numpy as np

from .._errors import ConvergenceError
from .._types import Array
from ..analysis._norm import hinf_norm
from ..model._compiled import Compiled
from ..model._plant import Plant
from ..model._problem import public
from ..model._strategy import Strategy, coefficients_for

#: The gains grow as the reciprocal of this distance from the optimum.
_EXCESS = 2e-3
#: A singular plant gets a cost on u, and noise on y, of this relative size.
_REGULARIZATION = 1e-3
_MOST_LEVELS = 60


def _normalized(B2: Array, C1: Array, D11: Array, D12: Array) -> tuple[Array, Array, Array, Array]:
    """B2, C1 and D11 for D12 = [0; I], and the matrix from the new u to the old one."""
    count = B2.shape[1]
    if np.linalg.matrix_rank(D12) < count:
        D12 = np.vstack([D12, _REGULARIZATION * (np.abs(np.hstack([C1, D12])).max() or 1) * np.eye(count)])
        C1, D11 = (np.pad(matrix, ((0, count), (0, 0))) for matrix in (C1, D11))
    left, values, right = np.linalg.svd(D12)
    rotation, scaling = np.roll(left, -count, axis=1).T, right.T / values
    return B2 @ scaling, rotation @ C1, rotation @ D11, scaling


def _saddle(A: Array, B1: Array, B2: Array, C1: Array, D11: Array, level: float) -> tuple[Array, Array]:
    """X and F."""
    from scipy.linalg import solve_continuous_are

    (p, m), count = D11.shape, B2.shape[1]
    B, D = np.hstack([B1 / level, B2]), np.hstack([D11 / level, np.eye(p, count, count - p)])
    R = D.T @ D - np.diag(np.arange(m + count) < m)
    X = solve_continuous_are(A, B, C1.T @ C1, R, s=C1.T @ D)
    F = -np.linalg.solve(R, D.T @ C1 + B.T @ X)
    return X, np.vstack([F[:m] / level, F[m:]])


def _central(plant: Plant, level: float) -> Array:
    """[[D, C], [B, A]], which meets `level` if any controller does."""
    A, (controls, measurements) = plant.A, (plant.Bu.shape[1], len(plant.Cy))
    B2, C1, D11, to_u = _normalized(plant.Bu, plant.Cz, plant.Dzw, plant.Dzu)
    C2, B1, D11, from_y = (matrix.T for matrix in _normalized(plant.Cy.T, plant.Bw.T, D11.T, plant.Dyw.T))
    (X, F), (Y, L) = _saddle(A, B1, B2, C1, D11, level), _saddle(A.T, C1.T, C2.T, B1.T, D11.T, level)
    (p, m), L = D11.shape, L.T
    (D1111, D1112), (D1121, D1122) = (
        np.hsplit(rows, [m - measurements]) for rows in np.vsplit(D11, [p - controls])
    )
    D = -D1121 @ D1111.T @ np.linalg.solve(level**2 * np.eye(p - controls) - D1111 @ D1111.T, D1112) - D1122
    seen = C2 + F[m - measurements : m]
    B = np.linalg.solve(np.eye(len(A)) - Y @ X / level**2, (B2 + L[:, p - controls : p]) @ D - L[:, p:])
    return np.block(
        [[to_u @ D @ from_y, to_u @ (F[m:] - D @ seen)], [B @ from_y, A + np.hstack([B1, B2]) @ F - B @ seen]]
    )


def full_order_start(problem: Compiled, alpha: Array, lower_bound: float) -> Array | None:
    """Constant gains that are nearly optimal at α; None unless one controller has the plant's order."""
    plant, spare = problem.model.sizes, problem.layout.order - problem.model.sizes.states
    if (
        len(problem.subsystems) > 1
        or spare < 0
        or "1" not in problem.basis
        or not plant.controls * plant.measurements
    ):
        return None
    matrices, rate = problem.plant(alpha), problem.network.units(alpha)[0]

    def attempt(level: float) -> Array | None:
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                K = np.pad(_central(matrices, level), (0, spare))
            K[len(K) - spare :, K.shape[1] - spare :] = -rate * np.eye(spare)
            strategy = Strategy.from_gains(public(problem), {"1": K})
            met = hinf_norm(*strategy.closed_loop_matrices(alpha)).value <= level * (1 + _EXCESS / 4)
        except (np.linalg.LinAlgError, ValueError, ConvergenceError):
            return None
        return coefficients_for(problem, strategy) if met else None

    low, high = lower_bound or 1e-6, math.inf
    for _ in range(_MOST_LEVELS):
        level = 4 * low if math.isinf(high) else math.sqrt(low * high)
        low, high = (level, high) if attempt(level) is None else (low, level)
        if high < low * (1 + _EXCESS / 4):
            return attempt(high * (1 + _EXCESS))
    return None
