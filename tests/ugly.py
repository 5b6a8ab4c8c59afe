"""Seeded problems of the kinds that people write, which are far harder on rounding than random matrices."""

import contextlib
import math
import warnings
from dataclasses import replace
from fractions import Fraction

import control
import mpmath
import numpy as np
import scipy.signal
import slycot

import exact
import netgain as ng

s = control.tf("s")


def _between(rng, low, high):
    """Log-uniform, to the two digits that a person would type."""
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.2g}")


def _realized(transfer, companion):
    if companion:
        return control.ss(*scipy.signal.tf2ss(transfer.num[0][0], transfer.den[0][0]))
    return control.ss(transfer)


def _mixed_sensitivity(rng, process, bandwidth, companion=None):
    """With a single or double near-integrator weight on S, and a constant or a lead on K S."""
    companion = rng.random() < 0.5 if companion is None else companion
    peak, power = rng.uniform(1.2, 2.5), int(rng.integers(1, 3))
    floor = _between(rng, 1e-8, 1e-2) ** (1 / power)
    weight = ((s / peak ** (1 / power) + bandwidth) / (s + bandwidth * floor)) ** power
    effort = _between(rng, 0.03, 1) * abs(process(1j * bandwidth))
    lead = (s + 5 * bandwidth) / (s / 100 + 5 * bandwidth) if rng.random() < 0.3 else s**0
    with warnings.catch_warnings(action="ignore"):
        parts = _realized(process, companion), _realized(weight, companion), control.ss(effort * lead)
        return control.augw(*parts)


def lag(rng):
    slow, fast = _between(rng, 1, 30), _between(rng, 0.01, 0.3)
    process = _between(rng, 1, 300) / (slow * s + 1) / (fast * s + 1) ** int(rng.integers(1, 3))
    return _mixed_sensitivity(rng, process, _between(rng, 0.1, 1) / fast)


def servo(rng):
    process = _between(rng, 1, 100) / (s + _between(rng, 0.05, 5)) / (s + _between(rng, 1e-6, 1e-3))
    return _mixed_sensitivity(rng, process, _between(rng, 1, 30))


def delay(rng):
    seconds = _between(rng, 0.01, 20)
    process = _between(rng, 0.5, 20) / (seconds * _between(rng, 1, 30) * s + 1)
    process *= control.tf(*control.pade(seconds, int(rng.integers(1, 5))))
    return _mixed_sensitivity(rng, process, _between(rng, 0.05, 0.5) / seconds)


def flexible_structure(rng, modes):
    """In hertz; with the lowest resonance in rad/s."""
    resonances = 2 * math.pi * _between(rng, 5, 500) * np.cumprod(rng.uniform(1.3, 5, modes))
    terms = (
        rng.choice([-1, 1]) * _between(rng, 0.05, 1) / (s * s + 2 * _between(rng, 1e-3, 0.05) * w * s + w * w)
        for w in resonances
    )
    return _between(rng, 1, 1e9) * sum(terms), resonances[0]


def flexible(rng):
    process, lowest = flexible_structure(rng, rng.integers(1, 4))
    return _mixed_sensitivity(rng, process, lowest * _between(rng, 0.01, 0.3), companion=True)


def nearly_cancelled(rng):
    w, damping, miss = _between(rng, 0.01, 10), _between(rng, 1e-4, 0.1), _between(rng, 1e-7, 1e-2)
    dipole = (s * s + 2 * damping * w * s + (w * (1 + miss)) ** 2) / (s * s + 2 * damping * w * s + w * w)
    slow = _between(rng, 1e-5, 1e-1)
    dipole = dipole if rng.random() < 0.6 else (s + slow * (1 + miss)) / (s + slow)
    return _mixed_sensitivity(
        rng, dipole * _between(rng, 1, 10) / (s + 1) / (0.1 * s + 1), _between(rng, 0.3, 5)
    )


LOOP_SHAPING = (lag, servo, delay, flexible, nearly_cancelled)


def suspension(rng, order):
    """A quarter car in kilograms, newtons and metres, with an uncertain load."""
    mass, wheel = _between(rng, 200, 4000), _between(rng, 30, 300)
    k, b, tyre = _between(rng, 1e4, 3e5), _between(rng, 500, 1e4), _between(rng, 1.5e5, 2e6)
    body = [f"{-k} / m", f"{-b} / m", f"{k} / m", f"{b} / m"]
    return ng.Problem.from_matrices(
        [[0, 1, 0, 0], body, [0, 0, 0, 1], np.array([k, b, -k - tyre, -b]) / wheel],
        [[0, 0], [0, 0], [0, 0], [0.07 * tyre / wheel, 0]],
        [[0], ["1 / m"], [0], [-1 / wheel]],
        [[30, 0, -30, 0], [0, 3, 0, 0], [0, 0, 0, 0]],
        Dzu=[[0], [0], [_between(rng, 1e-5, 1e-3)]],
        Cy=[[1, 0, -1, 0]],
        Dyw=[[0, _between(rng, 1e-6, 1e-2)]],
        parameters={"m": (mass, 1.3 * mass)},
        degree=0,
        order=order,
    )


def motor(rng, order):
    """The position of a small DC motor in SI units, with a leaky integrator of its error."""
    inertia, friction = _between(rng, 1e-6, 1e-3), _between(rng, 1e-7, 1e-5)
    torque, resistance, inductance = (
        _between(rng, 0.01, 0.2),
        _between(rng, 0.5, 8),
        _between(rng, 1e-6, 1e-3),
    )
    A = [
        [0, 1, 0, 0],
        [0, -friction / inertia, torque / inertia, 0],
        [0, -torque / inductance, -resistance / inductance, 0],
        [1, 0, 0, -_between(rng, 1e-8, 1e-3)],
    ]
    return ng.Problem.from_matrices(
        A,
        [[0, 0], [1e-3 / inertia, 0], [0, 0], [0, 0]],
        [[0], [0], [1 / inductance], [0]],
        [[1, 0, 0, _between(rng, 1, 100)], [0, 0, 0, 0]],
        Dzu=[[0], [_between(rng, 0.01, 1)]],
        Cy=[[1, 0, 0, 0], [0, 0, 0, 1]],
        Dyw=[[0, _between(rng, 1e-5, 1e-2)], [0, 0]],
        order=order,
    )


KINDS = (*LOOP_SHAPING, suspension, motor)


def family(seed):
    """The seed's kind, and its problem for every order from 0 to the plant's."""
    kind = KINDS[seed % len(KINDS)]
    if kind not in LOOP_SHAPING:
        return kind, [kind(np.random.default_rng(seed), order) for order in range(5)]
    plant = kind(np.random.default_rng(seed))
    return kind, [ng.Problem.from_statespace(plant, 1, 1, order=order) for order in range(plant.nstates + 1)]


def riccati_optimum(problem):
    """The least exact norm of SLICOT's central controllers, by bisection; infinite if none stabilizes."""
    P, best = problem.plant(), math.inf
    B, C = np.hstack([P.Bw, P.Bu]), np.vstack([P.Cz, P.Cy])
    D = np.block([[P.Dzw, P.Dzu], [P.Dyw, np.zeros((1, 1))]])
    _, A, B, C, _ = slycot.tb01id(len(P.A), B.shape[1], len(C), 10.0, P.A, B, C)
    low, high = 1e-2, 1e5
    while high > 1.001 * low:
        level, attained = math.sqrt(low * high), math.inf
        with contextlib.suppress(slycot.exceptions.SlycotError):
            Ak, Bk, Ck, Dk, _ = slycot.sb10fd(len(A), B.shape[1], len(C), 1, 1, level, A, B, C, D)
            attained = exact.cost(ng.Strategy.from_gains(problem, {"1": np.block([[Dk, Ck], [Bk, Ak]])}))
        best = min(best, attained)
        low, high = (low, level) if attained < 1.01 * level else (level, high)
    return best


def exact_worst_case(design):
    """At the reported α and at both ends of the ranges."""
    points = {tuple(alpha) for alpha in (design.worst_parameters, *design.problem.bounds.T)}
    return max(exact.cost(design.strategy, alpha) for alpha in points)


def sampled(seed):
    """Loop shaping in discrete time, at the orders 1, 2 and the plant's. Every other one has Dyu."""
    rng = np.random.default_rng(seed)
    plant = LOOP_SHAPING[seed % len(LOOP_SHAPING)](rng)
    plant = plant.sample(_between(rng, 0.03, 3) / np.abs(plant.poles()).max())
    plant.D[-1, -1] += seed % 2 * plant.C[-1] @ plant.B[:, -1]
    return [ng.Problem.from_statespace(plant, 1, 1, order=order) for order in sorted({1, 2, plant.nstates})]


def with_goals(seed):
    """Loop shaping at order 2 under a goal of each kind."""
    plant = LOOP_SHAPING[seed % len(LOOP_SHAPING)](np.random.default_rng(seed))
    rate = float(np.abs(plant.poles()).max())
    goals = [
        {"kind": "hinf"},
        {"kind": "h2", "weight": {"num": [(2 * rate) ** 0.5], "den": [1, rate]}},
        {"kind": "margin", "disk": 0.3},
        {"kind": "poles", "frequency": 30 * rate},
    ]
    return ng.Problem.from_statespace(plant, 1, 1, order=2, goals=goals)


def exact_goals(design):
    """The values of the goals of `with_goals`."""
    plant, K, (_, h2, _, region) = (
        design.problem.plant(),
        design.strategy(),
        design.problem.to_dict()["goals"],
    )
    A, B, C, D = exact.closed_loop(plant, K)
    (gain,), (_, rate) = (exact.rational(h2["weight"][key]) for key in ("num", "den"))
    identity = exact.rational(np.eye(len(C)))
    filtered = (
        np.block([[A, 0 * C.T], [C, -rate * identity]]),
        np.vstack([B, D]),
        np.hstack([0 * C, gain * identity]),
        0 * D,
    )
    one, nothing = np.ones((1, 1)), np.zeros((1, len(plant.A)))
    broken = replace(plant, Bw=plant.Bu, Dyw=plant.Dyu, Cz=nothing, Dzw=one / 2, Dzu=one)
    with mpmath.workdps(40):
        entries = [[mpmath.mpf(x.numerator) / x.denominator for x in map(Fraction, row)] for row in A]
        fastest = float(max(map(abs, mpmath.eig(mpmath.matrix(entries), right=False))))
    margin = 1 / exact.norm(*exact.closed_loop(broken, K))
    return exact.norm(A, B, C, D), exact.Transfer(*filtered).h2_norm(), margin, fastest / region["frequency"]
