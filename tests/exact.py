"""A judge of norms that makes no rounding errors until the last division.

The loop is closed in rational numbers, and its transfer function expanded exactly (Faddeev and LeVerrier).
Routh's test decides stability. Nothing here uses netgain's numerics.
"""

import math
from fractions import Fraction

import mpmath
import numpy as np
import scipy.optimize

PER_DECADE = 12
#: Around each resonance, in units of its damping.
OFFSETS = (0, 0.25, 0.5, 1, 2, 4, 10, 30)
REFINED_PEAKS = 6


def rational(matrix):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(matrix, object))


def _whole(matrix):
    """Whole numbers, and their common denominator, which is a power of two."""
    matrix = rational(matrix)
    unit = max((entry.denominator for entry in matrix.flat), default=1)
    return np.vectorize(int, otypes=[object])(matrix * unit), unit


def _on_axis(polynomial, top, bottom):
    """bottom^degree times the value at j top / bottom, as real and imaginary part."""
    real, imaginary, power = polynomial[0], 0 * polynomial[0], 1
    for coefficient in polynomial[1:]:
        power *= bottom
        real, imaginary = coefficient * power - imaginary * top, real * top
    return real, imaginary


class Transfer:
    def __init__(self, A, B, C, D):
        self.poles = np.linalg.eigvals(np.array(A, float))
        (A, self._rate), (B, b), (C, c), (D, d) = map(_whole, (A, B, C, D))
        # In the variable s · rate, all coefficients are whole.
        adjugate = identity = np.eye(len(A), dtype=int).astype(object)
        self._denominator, self._numerator, self._unit = [1], [D * b * c], b * c * d
        for k in range(1, len(A) + 1):
            product = A @ adjugate
            coefficient = -product.trace() // k
            self._denominator.append(coefficient)
            self._numerator.append(C @ adjugate @ B * (self._rate * d) + D * (coefficient * b * c))
            adjugate = product + coefficient * identity

    def is_stable(self):
        upper, lower = self._denominator[::2], self._denominator[1::2]
        for _ in self._denominator[1:]:
            if lower[0] <= 0:
                return False
            rest = zip(upper[1:], [*lower[1:], 0], strict=False)
            row = [above * lower[0] - upper[0] * beside for above, beside in rest]
            common = math.gcd(*row) or 1
            upper, lower = lower, [entry // common for entry in row]
        return True

    def gain(self, frequency):
        if math.isinf(frequency):
            return np.linalg.norm((self._numerator[0] / self._unit).astype(float), 2)
        top, bottom = (Fraction(frequency) * self._rate).as_integer_ratio()
        a, b = _on_axis(self._numerator, top, bottom)
        c, d = _on_axis(self._denominator, top, bottom)
        size = (abs(c) + abs(d)) * self._unit
        response = (a / size).astype(float) + 1j * (b / size).astype(float)
        return np.linalg.norm(response, 2) / math.hypot(c * self._unit / size, d * self._unit / size)

    def _frequencies(self):
        # The last coefficients bound the slowest pole, however wrong its eigenvalue is.
        logs = [math.log10(coefficient) for coefficient in self._denominator]
        slowest = min((logs[-1] - logs[-1 - k]) / k for k in range(1, len(logs))) - math.log10(self._rate)
        fastest = math.log10(np.abs(self.poles).max())
        sweep = np.logspace(slowest - 2, fastest + 3, int(PER_DECADE * (fastest - slowest + 5)))
        resonances = self.poles[self.poles.imag > np.abs(self.poles.real)]
        near = resonances.imag[:, None] + np.outer(resonances.real, np.r_[OFFSETS, np.negative(OFFSETS)])
        return np.unique(np.r_[0, sweep, near[near > 0]])

    def norm(self):
        if not self.is_stable():
            return math.inf
        frequencies = self._frequencies()
        gains = np.array([self.gain(frequency) for frequency in frequencies])
        peaks = 1 + np.flatnonzero((gains[1:-1] >= gains[:-2]) & (gains[1:-1] >= gains[2:]))
        best = max(gains.max(), self.gain(math.inf))
        for k in peaks[np.argsort(-gains[peaks])][:REFINED_PEAKS]:
            low, width = frequencies[k - 1], frequencies[k + 1] - frequencies[k - 1]
            found = scipy.optimize.minimize_scalar(
                lambda share, low=low, width=width: -self.gain(low + share * width), bounds=(0, 1)
            )
            best = max(best, -found.fun)
        return best

    def h2_norm(self):
        """By the Routh table, as Åström (1970) shows. The feedthrough is taken to be zero."""
        if not self.is_stable():
            return math.inf
        below, above, total = list(map(Fraction, self._denominator)), self._numerator[1:], 0
        while above:
            odd = [entry * (k % 2 == 0) for k, entry in enumerate(below[1:])]
            alpha, beta = below[0] / odd[0], above[0] / odd[0]
            total += (beta * beta).sum() / (2 * alpha)
            below = [entry - alpha * own for entry, own in zip(below, [*odd, 0], strict=True)][1:]
            above = [entry - beta * own for entry, own in zip(above, odd, strict=True)][1:]
        return math.sqrt(total / (self._rate * self._unit**2))


def inverse(matrix):
    """To 70 digits, in numbers whose denominators are powers of two."""
    with mpmath.workdps(70):
        found = (
            mpmath.matrix([[mpmath.mpf(x.numerator) / x.denominator for x in row] for row in matrix]) ** -1
        )
        return np.array(
            [[Fraction(*mpmath.libmp.to_rational(x._mpf_)) for x in row] for row in found.tolist()]
        )


def continuous(A, B, C, D):
    """With the same gains as a system in discrete time, by z = (1 + s) / (1 - s)."""
    A, B, C, D, identity = map(rational, (A, B, C, D, np.eye(len(A))))
    resolvent = inverse(A + identity)
    return identity - 2 * resolvent, resolvent @ B, 2 * C @ resolvent, D - C @ resolvent @ B


def norm(A, B, C, D, dt=0):
    return Transfer(*(continuous(A, B, C, D) if dt else (A, B, C, D))).norm()


def closed_loop(plant, K):
    """The loop that the plant's and the controller's doubles make, closed without rounding."""
    names = ("A", "Bw", "Bu", "Cz", "Dzw", "Dzu", "Cy", "Dyw")
    A, Bw, Bu, Cz, Dzw, Dzu, Cy, Dyw = (rational(getattr(plant, name)) for name in names)
    K, m, p = rational(K), Bu.shape[1], len(Cy)
    if plant.Dyu.any():
        K = inverse(rational(np.eye(len(K))) - K @ rational(np.pad(plant.Dyu, (0, len(K) - m)))) @ K
    D, C, B, Ak = K[:m, :p], K[:m, p:], K[m:, :p], K[m:, p:]
    return (
        np.block([[A + Bu @ D @ Cy, Bu @ C], [B @ Cy, Ak]]),
        np.vstack([Bw + Bu @ D @ Dyw, B @ Dyw]),
        np.hstack([Cz + Dzu @ D @ Cy, Dzu @ C]),
        Dzw + Dzu @ D @ Dyw,
    )


def cost(strategy, alpha=()):
    return norm(*closed_loop(strategy.problem.plant(alpha), strategy(alpha)), strategy.problem.dt)
