"""Stacks and grids of small systems, which are solved eight at a time."""

import numpy as np
import pytest

import netgain as ng
from problems import random_network, random_strategy, scalar, zero_strategy
from reference import cost, gain_at, riccati_bisection, slicot_norm


def awkward_system(rng, states, inputs, outputs):
    """Dense, or with resonances of nearly equal height; some are unstable, or have feedthrough."""
    A = rng.standard_normal((states, states))
    B, C = rng.standard_normal((states, inputs)), rng.standard_normal((outputs, states))
    if states % 2 == 0 and rng.random() < 0.5:
        frequencies = np.arange(1, 1 + states // 2) * rng.uniform(0.9, 1.1, states // 2)
        A = np.kron(np.diag(frequencies), [[0, 1], [-1, 0]]) - 0.003 * np.eye(states)
        B, C = 1 + 1e-5 * B, 1 + 1e-5 * C
    else:
        A -= (np.linalg.eigvals(A).real.max() + rng.choice([-0.1, 1e-4, 0.01, 0.3, 1])) * np.eye(states)
    return A, B, C, rng.standard_normal((outputs, inputs)) * rng.choice([0, 0, 1, 30])


@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 3, 1), (3, 2, 2), (6, 1, 1), (8, 5, 9), (20, 4, 3)])
def test_stacks_agree_with_slicot_in_any_units(sizes):
    rng = np.random.default_rng(sizes)
    systems = [awkward_system(rng, *sizes) for _ in range(45)]
    A, B, C, D = map(np.array, zip(*systems, strict=True))
    scales = 10 ** rng.uniform(-3, 3, (len(A), sizes[0], 1))
    across = scales.transpose(0, 2, 1)
    found = ng.hinf_norms(A * across / scales * 1e3, B / scales * 1e3, C * across, D)
    assert found.value == pytest.approx([slicot_norm(*system) for system in systems], rel=1e-9)
    for system, value, frequency in zip(systems, found.value, found.frequency, strict=True):
        assert np.isinf(value) or gain_at(*system, frequency / 1e3) == pytest.approx(value, rel=1e-9)


def test_a_bad_system_in_a_stack_is_named():
    A = -np.ones((11, 1, 1))
    A[9] = np.nan
    with pytest.raises(ng.InputError, match="system 9"):
        ng.hinf_norms(A, [[1]], [[1]])


@pytest.mark.parametrize(("seed", "stable"), [(0, False), (1, True), (2, True), (5, False)])
def test_grids_agree_with_slicot_and_bisection(seed, stable):
    rng = np.random.default_rng(seed)
    problem = random_network(rng, 2, 3, stable=stable)
    strategy = random_strategy(problem, rng)
    found = ng.competitive_ratio(problem, strategy, points=25)
    points = found.grid[::41]
    assert found.cost[::41] == pytest.approx([cost(strategy, alpha) for alpha in points], rel=1e-9)
    optima = [riccati_bisection(problem.plant(alpha)) for alpha in points]
    assert found.optimum[::41] == pytest.approx(optima, rel=2e-7)


def test_a_grid_crosses_from_one_cause_of_the_optimum_to_the_other():
    """A stable plant's J* is set at rest, and an unstable one's by an infinite X. At b = 0 it has none."""
    problem = scalar("a", {"a": (-2, 2), "b": (-1, 1)}, b="b")
    found = ng.competitive_ratio(problem, zero_strategy(problem), points=33)
    a, b = found.grid.T
    with np.errstate(divide="ignore"):
        assert found.optimum == pytest.approx(1 / np.hypot(np.minimum(a, 0), b), rel=1e-8)
        assert found.cost == pytest.approx(1 / np.abs(np.minimum(a, 0)), rel=1e-10)


def test_a_grid_follows_an_optimum_at_a_moving_resonance():
    problem = ng.Problem.from_matrices(
        [[0, 1], ["-k", "-d"]],
        [[0], [1]],
        [[0], [0.3]],
        [[1, 0], [0, 0]],
        Dzu=[[0], [1]],
        parameters={"k": (0.5, 4), "d": (0.2, 2)},
    )
    found = ng.competitive_ratio(problem, zero_strategy(problem), points=30)
    k, d = found.grid.T
    least_square = np.where(d * d < 2 * k, d * d * (k - d * d / 4), k * k)
    assert found.cost == pytest.approx(least_square**-0.5, rel=1e-10)
    assert found.optimum == pytest.approx((least_square + 0.09) ** -0.5, rel=1e-8)
