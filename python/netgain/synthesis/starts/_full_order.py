"""The central H∞ controller of full order, as a start for descent.

Reference: Glover and Doyle, "State-space formulae for all stabilizing controllers that satisfy an
H∞-norm bound", 1988. Names follow that paper, where 1 marks w and z, and 2 marks u and y.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._errors import ConvergenceError
from ..._types import Array
from ...analysis._landscape import COST, Landscape
from ...model._compiled import Compiled
from ...model._plant import Plant
from ...model._problem import public
from ...model._strategy import Strategy, coefficients_for
from .._run import Run

#: The gains grow as the reciprocal of this distance from the optimum.
_EXCESS = 2e-3
#: A singular plant gets a cost on u, and noise on y, of this relative size.
_REGULARIZATION = 1e-3
#: Without a lower bound the levels start at this share of the plant's gain.
_LEAST_LEVEL = 1e-6
#: At this multiple of the plant's gain, the central controller is the optimal one for H₂.
_QUADRATIC_LEVEL = 1e6
#: Each doubles the distance from the lower bound.
_MOST_RUNGS = 60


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
    from scipy.linalg import matrix_balance, schur

    (p, m), count, n = D11.shape, B2.shape[1], len(A)
    B, D = np.hstack([B1 / level, B2]), np.hstack([D11 / level, np.eye(p, count, count - p)])
    R = D.T @ D - np.diag(np.arange(m + count) < m)
    coupling = np.vstack([B, -C1.T @ D]) @ np.linalg.solve(R, np.hstack([D.T @ C1, B.T]))
    hamiltonian = np.block([[A, np.zeros((n, n))], [-C1.T @ C1, -A.T]]) - coupling
    # SciPy's own solver refuses the eigenvalues near the axis that a near-integrator weight has.
    balanced, (scales, _) = matrix_balance(hamiltonian, permute=False, separate=True)
    real_parts = np.sort(np.linalg.eigvals(balanced).real)
    border = (real_parts[n - 1] + real_parts[n]) / 2
    basis = scales[:, None] * schur(balanced, sort=lambda real, _: real < border)[1][:, :n]
    X = np.linalg.solve(basis[:n].T, basis[n:].T)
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


def is_full_order(problem: Compiled) -> bool:
    """Whether one controller has the plant's order, and can be constant."""
    sizes = problem.model.sizes
    is_single = len(problem.subsystems) == 1 and sizes.controls * sizes.measurements > 0
    return (
        is_single
        and not problem.subsystems[0].controller
        and problem.layout.order >= sizes.states
        and "1" in problem.basis
    )


def _in_natural_units(plant: Plant, rate: float, states: Array) -> Plant:
    rows = (rate * states)[:, None]
    rescaled = {"A": plant.A * states / rows, "Bw": plant.Bw / rows, "Bu": plant.Bu / rows}
    return replace(plant, **rescaled, Cz=plant.Cz * states, Cy=plant.Cy * states)


def _tidied(K: Array, order: int) -> Array:
    """The same controller in states that keep its fast pole apart, and its gains small."""
    from scipy.linalg import matrix_balance, schur

    m, p = len(K) - order, K.shape[1] - order
    A, (scales, _) = matrix_balance(K[m:, p:], permute=False, separate=True)
    A, rotation = schur(A)
    B, C = rotation.T @ (K[m:, :p] / scales[:, None]), K[:m, p:] * scales @ rotation
    outline = np.block([[A, np.abs(B).sum(axis=1, keepdims=True)], [np.abs(C).sum(axis=0), 0]])
    scales = matrix_balance(outline - np.diag(np.diag(outline)), permute=False, separate=True)[1][0]
    scales = scales[:-1] / scales[-1]
    return np.block([[K[:m, :p], C * scales], [B / scales[:, None], A * scales / scales[:, None]]])


def _bilinear(matrices: Array, states: int, sign: float) -> Array:
    """[[A, B], [C, D]] from x⁺ = x + A x + B u to continuous time if `sign` is 1, and back if it is -1."""
    A, B, C, D = (
        matrices[:states, :states],
        matrices[:states, states:],
        matrices[states:, :states],
        matrices[states:, states:],
    )
    inverse = np.linalg.inv(np.eye(states) + sign * A / 2)
    return np.block([[inverse @ A, inverse @ B], [C @ inverse, D - sign * C @ inverse @ B / 2]])


def _in_continuous_time(plant: Plant) -> Plant:
    (n, m), p = plant.Bw.shape, len(plant.Cz)
    rows = [
        [plant.A - np.eye(n), plant.Bw, plant.Bu],
        [plant.Cz, plant.Dzw, plant.Dzu],
        [plant.Cy, plant.Dyw, plant.Dyu],
    ]
    blocks = [np.hsplit(own, [n, n + m]) for own in np.vsplit(_bilinear(np.block(rows), n, 1), [n, n + p])]
    (A, Bw, Bu), (Cz, Dzw, Dzu), (Cy, Dyw, Dyu) = blocks
    return Plant(A, Bw, Bu, Cz, Dzw, Dzu, Cy, Dyw, Dyu=Dyu)


def _for_the_plant(K: Array, feedthrough: Array, *, is_sampled: bool) -> Array:
    """From a controller of the continuous plant without its Dyu."""
    order = len(K) - feedthrough.shape[1]
    if feedthrough.any():
        K = np.linalg.solve(np.eye(len(K)) + K @ np.pad(feedthrough, (0, order)), K).astype(float)
    if not is_sampled:
        return K
    sampled = _bilinear(np.roll(K, (order, order), (0, 1)), order, -1)
    sampled[:order, :order] += np.eye(order)
    return np.roll(sampled, (-order, -order), (0, 1))


def central_controller(run: Run) -> Array | None:
    """Constant gains that are nearly optimal at the hardest α, if the order allows them."""
    term, alpha = run.terms[-1], run.goal.bound.alpha
    problem, is_quadratic = term.channel, term.quantity.name == "h2"
    if not is_full_order(problem) or term.quantity.name in ("poles", "growth"):
        return None
    try:
        given = _in_continuous_time(problem.plant(alpha)) if problem.dt else problem.plant(alpha)
    except np.linalg.LinAlgError:
        return None
    order, (rate, _, states) = problem.model.sizes.states, problem.network.units()
    plant, spare = _in_natural_units(given, rate, states[:order]), problem.layout.order - order
    drives, senses = (np.where(x.any(axis=0), np.abs(x).max(axis=0), 1.0) for x in (plant.Bu, plant.Cy.T))
    plant = replace(plant, Bu=plant.Bu / drives, Dzu=plant.Dzu / drives)
    plant = replace(plant, Cy=plant.Cy / senses[:, None], Dyw=plant.Dyw / senses[:, None])
    # The controller's own states have natural units too.
    rows = np.r_[1 / drives, rate * states[order:]][:, None]
    columns = np.r_[senses, states[order:]]

    def judged(K: Array) -> tuple[float, Array]:
        K = np.pad(K, (0, spare))
        K[len(K) - spare :, K.shape[1] - spare :] = -np.eye(spare)
        K = _for_the_plant(K * rows / columns, given.Dyu, is_sampled=bool(problem.dt))
        permitted = np.zeros_like(K)
        permitted[problem.layout.places] = K[problem.layout.places]
        gains = coefficients_for(problem, Strategy.from_gains(public(problem.whole), {"1": permitted}))
        return Landscape(problem, gains, COST, run.runner).at(alpha[None]).top, gains

    def attempt(level: float) -> Array | None:
        """Gains that meet the level."""
        with (
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="ignore"),
            suppress(ValueError, ConvergenceError),
        ):
            K = _central(plant, level)
            # Tidying can round a nearly cancelled integrator across the axis.
            for value, gains in map(judged, (_tidied(K, order), K)):
                if value <= level * (1 + _EXCESS):
                    return gains
        return None

    if is_quadratic:
        return attempt(_QUADRATIC_LEVEL * problem.network.typical_gain)
    floor = run.goal.bound.value or _LEAST_LEVEL * problem.network.typical_gain
    return _least_level(attempt, floor)


def _least_level(attempt: Callable[[float], Array | None], floor: float) -> Array | None:
    """From below, since rounding fails some levels that could be met, and so would mislead a bisection."""
    low = floor
    for rung in range(_MOST_RUNGS):
        high = floor * (1 + _EXCESS * 2**rung)
        if (gains := attempt(high)) is not None:
            break
        low = high
    else:
        return None
    while high > low * (1 + _EXCESS):
        level = math.sqrt(low * high)
        if (better := attempt(level)) is None:
            low = level
        else:
            high, gains = level, better
    # Just at the optimum the gains are all but infinite.
    moderate = attempt(high * (1 + _EXCESS / 2))
    return gains if moderate is None else moderate
