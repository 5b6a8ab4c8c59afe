"""An independent worst case for long networks, by SciPy's sparse solves and a random search."""

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from netgain.model._problem import compiled
from netgain.model._strategy import coefficients_for

FREQUENCIES = np.r_[0, np.geomspace(1e-3, 30, 46)]


def closed_loop(strategy, alpha):
    problem = compiled(strategy.problem)
    P, gains = problem.sparse_plant(alpha), problem.network.gains(coefficients_for(problem, strategy), alpha)
    K = csr_array((gains, problem.layout.places), shape=(P["Bu"].shape[1], P["Cy"].shape[0]))
    pairs = (("A", "Bu", "Cy"), ("Bw", "Bu", "Dyw"), ("Cz", "Dzu", "Cy"), ("Dzw", "Dzu", "Dyw"))
    return [P[own] + P[drive] @ K @ P[sense] for own, drive, sense in pairs]


def gain(loop, frequency, tolerance=1e-3):
    """Never above the true one."""
    A, B, C, D = loop
    factors = splu((1j * frequency * eye_array(A.shape[0]) - A).tocsc())

    def square(w):
        z = C @ factors.solve(B @ w) + D @ w
        return B.T @ factors.solve(C.T @ z, "H") + D.T @ z

    operator, start = (
        LinearOperator((B.shape[1],) * 2, square, dtype=complex),
        np.cos(np.arange(B.shape[1]) ** 2.0),
    )
    return float(np.sqrt(eigsh(operator, 1, v0=start + 0j, tol=tolerance, return_eigenvectors=False)[0]))


def norm(strategy, alpha):
    """The highest gain of a sweep that is refined twice; infinite by dense eigenvalues."""
    loop = closed_loop(strategy, alpha)
    if scipy.linalg.eigvals(loop[0].toarray()).real.max() >= 0:
        return np.inf
    frequencies, best = FREQUENCIES, 0.0
    for _ in range(3):
        gains = [gain(loop, frequency, 1e-5) for frequency in frequencies]
        k, best = int(np.argmax(gains)), max(best, *gains)
        frequencies = np.linspace(frequencies[max(k - 1, 0)], frequencies[min(k + 1, len(gains) - 1)], 7)
    return best


def highest_found(design, trials, rng):
    """At frequencies all over the band, stretches of parameters are set anew for as long as that gains."""
    (low, high), best = design.problem.bounds.T, 0.0
    for frequency in FREQUENCIES[::3]:
        alpha, value = design.worst_parameters, 0.0
        for _ in range(trials):
            first, length = rng.integers(len(low)), int(len(low) ** rng.random())
            shares = rng.choice([0, 0, 1, 1, 0.25, 0.5, 0.75], rng.choice([1, length]))
            trial, part = alpha.copy(), (first + np.arange(length)) % len(low)
            trial[part] = (low + np.resize(shares, len(low)) * (high - low))[part]
            found = gain(closed_loop(design.strategy, trial), frequency * rng.lognormal(0, 0.1))
            alpha, value = (trial, found) if found > value else (alpha, value)
        best = max(best, value)
    return best
