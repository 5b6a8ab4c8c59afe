import numpy as np
import pytest

import netgain as ng
from problems import random_network, random_strategy, scalar, zero_strategy
from reference import cost


def moved(strategy, direction, step):
    return ng.Strategy.from_gains(
        strategy.problem, {term: gain + step * direction.gains[term] for term, gain in strategy.gains.items()}
    )


@pytest.mark.parametrize("seed", range(8))
def test_finite_differences(seed):
    rng = np.random.default_rng(seed)
    problem = random_network(rng, stable=True, general=True)
    strategy, direction, alpha, step = (
        random_strategy(problem, rng),
        random_strategy(problem, rng, 1),
        rng.uniform(-1, 1, 2),
        1e-4,
    )
    found = ng.subgradient(problem, strategy, alpha)
    in_alpha = [
        (cost(strategy, alpha + shift) - cost(strategy, alpha - shift)) / (2 * step)
        for shift in step * np.eye(2)
    ]
    assert found.parameters == pytest.approx(in_alpha, rel=1e-4, abs=1e-5)
    along = (
        cost(moved(strategy, direction, step), alpha) - cost(moved(strategy, direction, -step), alpha)
    ) / (2 * step)
    assert sum((found.gains[term] * gain).sum() for term, gain in direction.gains.items()) == pytest.approx(
        along, rel=1e-4, abs=1e-5
    )


def test_tied_singular_values_give_the_directional_derivative():
    identity = np.eye(2)
    problem = ng.Problem.from_matrices(
        {"1": -identity, "a": [[0.3, 1], [0.2, -0.5]]},
        identity,
        identity,
        identity,
        parameters={"a": (-0.1, 0.1)},
    )
    strategy = zero_strategy(problem)
    vectors = [np.array([np.cos(angle), np.sin(angle)]) for angle in np.linspace(0, np.pi, 400)]
    slopes = [
        ng.subgradient(problem, strategy, [0], weights=[np.outer(vector, vector)]).parameters[0]
        for vector in vectors
    ]
    for sign in (1, -1):
        assert max(sign * slope for slope in slopes) == pytest.approx(
            (cost(strategy, [sign * 1e-5]) - 1) / 1e-5, rel=1e-3
        )


def test_tied_peaks_give_the_directional_derivatives():
    # A peak at rest that grows with a, and one at 2 rad/s that shrinks.
    A = [["-1 + a", 0, 0], [0, 0, 1], [0, -4, "-1 - 3*a"]]
    problem = ng.Problem.from_matrices(
        A, [[1, 0], [0, 0], [0, 1]], [[1], [0], [0]], [[1, 0, 0], [0, 0, 1]], parameters={"a": (-0.1, 0.1)}
    )
    slopes = [
        ng.subgradient(problem, zero_strategy(problem), [0], weights=weights).parameters[0]
        for weights in ([1, 0], [0, 1], None)
    ]
    assert slopes == pytest.approx([1, -3, -1], rel=1e-6)
    with pytest.raises(ng.InputError, match="add up to 1"):
        ng.subgradient(problem, zero_strategy(problem), [0], weights=[1, 1])


def test_there_is_none_where_unstable():
    problem = scalar(1, {})
    with pytest.raises(ng.InputError, match="unstable"):
        ng.subgradient(problem, zero_strategy(problem))
