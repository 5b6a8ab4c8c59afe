"""Independent references and random inputs. Nothing here uses netgain's numerics."""

import itertools
import os
from pathlib import Path

import mpmath
import numpy as np
import scipy.linalg
import scipy.optimize
import slycot


def data_folder():
    folder = os.environ.get("NETGAIN_DATA")
    return Path(folder) if folder and Path(folder).is_dir() else None


def _ab13dd(A, B, C, D, dt):
    (n, m), p = B.shape, len(C)
    return slycot.ab13dd("D" if dt else "C", "I", "S", "D", n, m, p, A, np.eye(n), B, C, D, 1e-10)


def ab13dd(A, B, C, D, dt=0):
    return _ab13dd(A, B, C, D, dt)[0]


def is_stable(A, dt=0):
    poles = np.linalg.eigvals(A)
    return np.abs(poles).max() < 1 if dt else poles.real.max() < 0


def slicot_norm(A, B, C, D, dt=0):
    return ab13dd(A, B, C, D, dt) if is_stable(A, dt) else np.inf


def gain_at(A, B, C, D, frequency):
    response = D if np.isinf(frequency) else C @ np.linalg.solve(1j * frequency * np.eye(len(A)) - A, B) + D
    return np.linalg.norm(response, 2)


def precise_gain_at(A, B, C, D, frequency):
    """In 40 digits, for systems on which double precision is no judge."""
    if np.isinf(frequency):
        return np.linalg.norm(D, 2)
    with mpmath.workdps(40):
        a, b, c, d = (mpmath.matrix(matrix.tolist()) for matrix in (A, B, C, D))
        response = c * (mpmath.mpc(0, frequency) * mpmath.eye(len(A)) - a) ** -1 * b + d
    return np.linalg.norm(np.array(response.tolist(), complex), 2)


def assert_is_the_norm(result, system, tolerance):
    """The value is attained, and SLICOT's peak is no higher."""
    assert abs(result.value / precise_gain_at(*system, result.frequency) - 1) < tolerance
    assert result.value >= precise_gain_at(*system, _ab13dd(*system, 0)[1]) * (1 - tolerance)


def random_system(rng, states=None, margin=None):
    """Dense, with a stability margin between 1e-4 and 1, and feedthrough half of the time."""
    n, (m, p) = states or rng.integers(1, 25), rng.integers(1, 6, 2)
    A = rng.standard_normal((n, n))
    A -= (np.linalg.eigvals(A).real.max() + (margin or 10 ** rng.uniform(-4, 0))) * np.eye(n)
    return (
        A,
        rng.standard_normal((n, m)),
        rng.standard_normal((p, n)),
        rng.standard_normal((p, m)) * rng.integers(2),
    )


def close_loop(plant, K):
    """With the controller's states, if K has any."""
    m, p = plant.Bu.shape[1], len(plant.Cy)
    if np.any(feedthrough := getattr(plant, "Dyu", 0)):
        K = np.linalg.solve(np.eye(len(K)) - K @ np.pad(feedthrough, (0, len(K) - m)), K)
    D, C, B, A = K[:m, :p], K[:m, p:], K[m:, :p], K[m:, p:]
    return (
        np.block([[plant.A + plant.Bu @ D @ plant.Cy, plant.Bu @ C], [B @ plant.Cy, A]]),
        np.vstack([plant.Bw + plant.Bu @ D @ plant.Dyw, B @ plant.Dyw]),
        np.hstack([plant.Cz + plant.Dzu @ D @ plant.Cy, plant.Dzu @ C]),
        plant.Dzw + plant.Dzu @ D @ plant.Dyw,
    )


def cost(strategy, alpha=()):
    problem = strategy.problem
    return slicot_norm(*close_loop(problem.plant(alpha), strategy(alpha)), problem.dt)


def riccati_bisection(plant, tolerance=1e-9):
    """J* of a plant with Dzu of full column rank, by SciPy's ordered Schur form."""
    A, C, (n, m) = plant.A, plant.Cz, plant.Bw.shape
    B, D = np.hstack([plant.Bw, plant.Bu]), np.hstack([plant.Dzw, plant.Dzu])
    square, cross, weight, disturbed = (
        D.T @ D,
        np.vstack([B, -C.T @ D]),
        C.T @ C,
        np.diag(np.arange(B.shape[1]) < m),
    )
    base, read = np.block([[A, np.zeros((n, n))], [-weight, -A.T]]), np.hstack([D.T @ C, B.T])

    def feasible(level):
        H = base - cross @ np.linalg.solve(square - level**2 * disturbed, read)
        try:
            T, U, stable = scipy.linalg.schur(H, sort="lhp")
            X = np.linalg.solve(U[:n, :n].T, U[n:, :n].T)
        except np.linalg.LinAlgError:
            return False
        off_axis = stable == n and np.abs(np.diag(T)).min() > 1e-9
        return off_axis and np.linalg.eigvalsh(X + X.T)[0] > -1e-9

    low = np.linalg.norm(plant.Dzw, 2)
    high = low + 1
    while not feasible(high):
        low, high = high, 2 * high
        assert high < 1e12
    while high - low > tolerance * high:
        middle = (low + high) / 2
        low, high = (low, middle) if feasible(middle) else (middle, high)
    return high


def ratio(strategy, alpha):
    return cost(strategy, alpha) / riccati_bisection(strategy.problem.plant(alpha), 1e-7)


def grid(problem, points):
    return np.array(
        list(itertools.product(*(np.linspace(low, high, points) for low, high in problem.bounds)))
    )


def dense_maximum(function, strategy, points, refined=4):
    """The highest value on a grid, and from Nelder-Mead at its best points."""
    alphas, bounds = grid(strategy.problem, points), strategy.problem.bounds
    values = np.array([function(strategy, alpha) for alpha in alphas])
    best = values.max()
    for start in alphas[np.argsort(-values)[: refined if np.isfinite(best) else 0]]:
        inward = np.where(start < bounds.mean(axis=1), 0.5, -0.5) * np.ptp(bounds, axis=1) / (points - 1)
        options = {"initial_simplex": np.vstack([start, start + np.diag(inward)]), "maxfev": 60}
        found = scipy.optimize.minimize(
            lambda alpha: -function(strategy, alpha),
            start,
            method="Nelder-Mead",
            bounds=bounds,
            options=options,
        )
        best = max(best, -found.fun)
    return best


def platoon_gain(vehicles, rng, spread=0.3):
    """A stabilizing, poorly tuned K for the paper's platoon: springs and dampers to both neighbours."""
    rows = [
        np.array([1.0, 1.0, -4.0, -1.0, 1.0])[2 * (i == 0) : 5 - 2 * (i == vehicles - 1)]
        for i in range(vehicles)
    ]
    return scipy.linalg.block_diag(*(row * rng.uniform(1 - spread, 1 + spread, len(row)) for row in rows))
