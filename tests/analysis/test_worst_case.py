import itertools

import numpy as np
import pytest

import netgain as ng
from problems import paper_start, random_network, random_strategy, scalar, zero_strategy
from reference import close_loop, cost, dense_maximum, platoon_gain


def test_the_papers_starting_points(example1):
    platoon = ng.platoon(3)
    found = ng.worst_case(platoon, paper_start(platoon))
    assert (found.value, found.frequency, *found.parameters) == pytest.approx(
        (11.965836, 2.372437, 1, 1, 1), abs=1e-6
    )
    found = ng.worst_case(example1, ng.Strategy.from_gains(example1, {"1": [[0, 0, 0], [0, 0, -0.5]]}))
    assert (found.value, *found.parameters) == pytest.approx((3.308283, 1, -1), abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_dense_search_finds_no_more(seed):
    rng = np.random.default_rng(seed)
    strategy = random_strategy(random_network(rng, stable=True, general=True), rng)
    found = ng.worst_case(strategy.problem, strategy)
    assert found.value == pytest.approx(cost(strategy, found.parameters), rel=1e-8)
    assert np.inf > found.value >= dense_maximum(cost, strategy, 21) * (1 - 1e-7)


@pytest.mark.parametrize(
    ("vehicles", "seed"), [(5, 0), (7, 1), (8, 2), (9, 3), (10, 4), (11, 5), (12, 6), (12, 7)]
)
def test_full_enumeration_on_poorly_tuned_platoons(vehicles, seed):
    rng, problem = np.random.default_rng(seed), ng.platoon(vehicles)
    # Each vehicle's gains rise or fall with its mass, so that its worst mass is either bound.
    K, slopes = platoon_gain(vehicles, rng), rng.uniform(-1, 2.5, vehicles)
    gains = {"1": K * (1 - 0.75 * slopes[:, None])} | {
        f"m{i + 1}": K * slopes[i] * np.eye(vehicles)[i][:, None] for i in range(vehicles)
    }
    strategy = ng.Strategy.from_gains(problem, gains)
    loops = [
        close_loop(problem.plant(alpha), strategy(alpha))
        for alpha in itertools.product([0.5, 1], repeat=vehicles)
    ]
    corners = ng.hinf_norms(*map(np.array, zip(*loops, strict=True))).value
    found = ng.worst_case(problem, strategy)
    assert corners[-1] < corners.max() <= found.value * (1 + 1e-5) < np.inf
    assert found.value == pytest.approx(cost(strategy, found.parameters), rel=1e-8)


def test_a_hidden_mode_that_turns_unstable_in_a_small_region():
    A = [[-1, 0], [0, "1e-6 - (a - 0.3137)^2 - (b - 0.7211)^2"]]
    problem = ng.Problem.from_matrices(
        A, [[1], [0]], [[1], [1]], [[1, 0]], parameters={"a": (0, 1), "b": (0, 1)}
    )
    found = ng.worst_case(problem, zero_strategy(problem))
    assert (found.value, found.status) == (np.inf, "unstable")
    assert found.parameters == pytest.approx([0.3137, 0.7211], abs=1e-3)


@pytest.mark.parametrize(
    ("constraints", "worst"), [(["a + 2*b <= 1.5"], [1, 0.25]), (["a = b", "0.1 <= b <= 0.4"], [0.4, 0.4])]
)
def test_inequalities_cut_the_set(constraints, worst):
    problem = scalar("a + b - 3", {"a": (0, 1), "b": (0, 1)}, constraints=constraints)
    found = ng.worst_case(problem, zero_strategy(problem))
    assert (found.value, *found.parameters) == pytest.approx((1 / (3 - sum(worst)), *worst), abs=1e-7)


def test_a_range_of_one_point_and_a_root_at_zero():
    problem = scalar("-1 - sqrt(a) - b", {"a": (0, 1), "b": (1, 1)})
    assert ng.worst_case(problem, zero_strategy(problem)).value == pytest.approx(0.5)
