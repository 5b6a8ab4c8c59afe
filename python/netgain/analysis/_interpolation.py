"""A lower bound on every controller's norm, from sparse solves alone.

Let (s - A)ᵀ λ = Czᵀ e and Buᵀ λ + Dzuᵀ e = 0 at some s > 0. Then eᵀ T(s) = bᵀ with b = Bwᵀ λ + Dzwᵀ e,
whatever the controller is. By Pick's theorem, a stable T that meets several such conditions has a norm of
at least γ, the largest root of det [(bᵢᵀ bⱼ - γ² eᵢᵀ eⱼ) / (sᵢ + sⱼ)] = 0.
Each e is the least z that one disturbance leaves at its s; that disturbance is the worst at the best s.
In discrete time s stands for z - 1, and sᵢ + sⱼ becomes zᵢ zⱼ - 1.
"""

from typing import Any

import numpy as np

from .._types import Array
from ..model._compiled import Compiled
from ..parallel._runner import Runner

#: The points s, in units of the plant's rate: first to find the best, then around that.
_SCANNED, _AROUND = 10.0 ** np.arange(-7, 0.6, 0.5), 2.0 ** np.arange(-5, 6)
#: Of the power method: at each point scanned, and at the best.
_FEW_STEPS, _MANY_STEPS = 4, 40
#: A solution counts only if its conditions hold to this share of their terms.
_RESIDUAL = 1e-10
#: Of the largest entry of a solution.
_NOISE = 1e-15
#: Added to the diagonal of Pick's matrix, relatively. It covers those residuals, and only lowers the bound.
_RIDGE = 1e-8


class _Point:
    def __init__(self, plant: dict[str, Any], s: float) -> None:
        from scipy.sparse import block_array, eye_array
        from scipy.sparse.linalg import splu

        self._plant, self._states = plant, plant["A"].shape[0]
        motion = block_array(
            [[plant["A"] - s * eye_array(self._states), plant["Bu"]], [plant["Cz"], plant["Dzu"]]]
        )
        self._motion, self._drive = motion, block_array([[plant["Bw"]], [plant["Dzw"]]])
        weights = eye_array(motion.shape[0]).tolil()
        weights.setdiag(-1.0 * (np.arange(motion.shape[0]) >= self._states))
        self._system = block_array([[weights, motion], [motion.T, None]], format="csc")
        self._factors = splu(self._system)

    def condition(self, disturbance: Array) -> tuple[Array, Array]:
        """e and b, which are zero if rounding has spoiled them."""
        count = self._motion.shape[0]
        side = np.r_[-(self._drive @ disturbance), np.zeros(self._motion.shape[1])]
        solved = self._factors.solve(side)
        solved += self._factors.solve(side - self._system @ solved)
        dual = solved[:count]
        if not self._holds(dual):
            # States that z cannot see, such as a link's, have entries that must be zero and are rounding.
            dual = np.where(np.abs(dual) > _NOISE * np.abs(dual).max(), dual, 0.0)
        dual = dual if self._holds(dual) else np.zeros(count)
        return dual[self._states :], self._drive.T @ dual

    def _holds(self, dual: Array) -> bool:
        error, size = np.abs(self._motion.T @ dual), abs(self._motion.T) @ np.abs(dual)
        return bool((error <= _RESIDUAL * (size + _RESIDUAL * size.max())).all())

    def worst(self, disturbance: Array, steps: int) -> tuple[float, Array]:
        for _ in range(steps):
            e, b = self.condition(disturbance)
            if not (e.any() and b.any()):
                return 0.0, disturbance
            disturbance = b / np.abs(b).max()
        return float(np.sqrt((b * b).sum() / (e * e).sum())), disturbance


def _point(plant: dict[str, Any], s: float, runner: Runner) -> _Point | None:
    runner.check()
    try:
        return _Point(plant, s)
    except RuntimeError:  # SciPy's word for a singular matrix, as where a control costs nothing.
        return None


@np.errstate(all="ignore")
def interpolation_bound(problem: Compiled, alpha: Array, runner: Runner) -> float:
    from scipy.linalg import eigh
    from scipy.sparse import eye_array

    plant, rate = problem.sparse_plant(alpha, with_controllers=False), problem.network.units()[0]
    if problem.dt:
        plant["A"] -= eye_array(plant["A"].shape[0])
    start = np.random.default_rng(0).standard_normal(plant["Bw"].shape[1])
    scanned = [
        (*point.worst(start, _FEW_STEPS), s) for s in rate * _SCANNED if (point := _point(plant, s, runner))
    ]
    gain, disturbance, best = max(scanned, key=lambda own: own[0], default=(0.0, start, rate))
    if not 0 < gain < np.inf:
        return 0.0
    gain, disturbance = _Point(plant, best).worst(disturbance, _MANY_STEPS)
    conditions = [
        (s, *point.condition(disturbance)) for s in best * _AROUND if (point := _point(plant, s, runner))
    ]
    s, e, b = map(np.array, zip(*(own for own in conditions if own[1].any()), strict=True))
    # Sums without BLAS, whose rounding varies with its threads.
    sums = np.add.outer(s, s) + np.outer(s, s) * bool(problem.dt)
    reached, paid = ((x[:, None] * x).sum(axis=2) / sums for x in (b, e))
    scales = np.outer(*[np.diag(paid) ** -0.5] * 2)
    squares = eigh(reached * scales, paid * scales + _RIDGE * np.eye(len(s)), eigvals_only=True)
    return max(gain, float(np.sqrt(squares[-1])))
