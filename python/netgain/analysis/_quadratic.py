"""Optima that one Riccati equation gives: a bound on an H₂ goal, and a gain for J* in discrete time."""

import math
import warnings
from contextlib import suppress

import numpy as np

from .. import _kernel
from .._types import Array
from ..model._compiled import Compiled
from ..model._plant import Plant
from ..parallel._runner import Runner
from ._bound import Bound
from ._norm import hinf_norm
from ._shares import uniform_corners

#: With more states, the equation would take longer than the design's steps.
_MOST_STATES = 200
#: Of a solution's residual, against its terms. A bound from it is then lowered by the second share.
_RESIDUAL, _CLEARANCE = 1e-10, 1e-8
#: Levels above J*, and small costs on all controls and states that make a singular plant regular.
_EXCESSES, _ADDED_COSTS = (_kernel.GAIN_MARGIN / 2, 1e-2, 1e-1, 1.0, 1e3), (0.0, 1e-4, 1e-6, 1e-8, 1e-10)


def _least_h2(plant: Plant, *, is_sampled: bool) -> float:
    """Of a controller that sees the state, and in discrete time also w if a measurement does."""
    from scipy.linalg import solve_continuous_are, solve_discrete_are

    A, B, Q, R, S = plant.A, plant.Bu, plant.Cz.T @ plant.Cz, plant.Dzu.T @ plant.Dzu, plant.Cz.T @ plant.Dzu
    X = (solve_discrete_are if is_sampled else solve_continuous_are)(A, B, Q, R, s=S)
    if is_sampled:
        cost, cross, drift = R + B.T @ X @ B, A.T @ X @ B + S, A.T @ X @ A - X
    else:
        cost, cross, drift = R, X @ B + S, A.T @ X + X @ A
    saving = cross @ np.linalg.solve(cost, cross.T)
    if not np.abs(drift + Q - saving).max() <= _RESIDUAL * (np.abs(Q).max() + np.abs(saving).max()):
        return 0.0
    square = np.trace(plant.Bw.T @ X @ plant.Bw) + (plant.Dzw**2).sum()
    if is_sampled and plant.Dyw.any():
        seen = B.T @ X @ plant.Bw + plant.Dzu.T @ plant.Dzw
        square -= np.trace(seen.T @ np.linalg.solve(cost, seen)) * (1 + _CLEARANCE)
    return math.sqrt(max(square, 0)) * (1 - _CLEARANCE)


def h2_bound(problem: Compiled, runner: Runner) -> Bound:
    """The highest at the center and at two corners; zero where the plant is singular or large."""
    bound = Bound(0.0, problem.parameters.center, is_state_feedback=False)
    for alpha in np.unique(np.vstack([uniform_corners(problem), bound.alpha]), axis=0):
        if runner.stop.due or problem.model.sizes.states > _MOST_STATES:
            break
        with suppress(ValueError), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            value = _least_h2(problem.plant(alpha), is_sampled=bool(problem.dt))
            bound = Bound(value, alpha, is_state_feedback=False) if value > bound.value else bound
    return bound


def _sampled_gain(plant: Plant, level: float, added: float) -> Array:
    from scipy.linalg import solve_discrete_are

    m, n = plant.Bw.shape[1], len(plant.A)
    B, D = np.hstack([plant.Bw / level, plant.Bu]), np.hstack([plant.Dzw / level, plant.Dzu])
    size = added * np.abs(np.hstack([plant.Cz, plant.Dzu])).max() ** 2
    R, S = D.T @ D + np.diag(np.where(np.arange(B.shape[1]) < m, -1.0, size)), plant.Cz.T @ D
    X = solve_discrete_are(plant.A, B, plant.Cz.T @ plant.Cz + size * np.eye(n), R, s=S)
    return -np.linalg.solve(R + B.T @ X @ B, B.T @ X @ plant.A + S.T)[m:]


def sampled_feedback(plant: Plant, optimum: float) -> tuple[Array, float] | None:
    """A gain that comes close to J* in discrete time, and its norm; the best found if none does."""
    best = None
    for excess in _EXCESSES:
        level = optimum * (1 + excess) or excess
        for added in _ADDED_COSTS:
            with suppress(ValueError), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                K = _sampled_gain(plant, level, added)
                loop = plant.A + plant.Bu @ K, plant.Bw, plant.Cz + plant.Dzu @ K, plant.Dzw
                attained = hinf_norm(*loop, dt=1).value
                best = (K, attained) if attained < (best[1] if best else math.inf) else best
            if best and best[1] <= max(level, optimum * (1 + _kernel.GAIN_MARGIN)):
                return best
    return best
