import numpy as np
import pytest

import netgain as ng
from problems import random_network
from reference import cost, grid, ratio


def assert_no_corner_or_flip_is_worse(design, corners=150):
    assert np.isfinite(design.value), design.message
    rng, (low, high), worst = np.random.default_rng(0), design.problem.bounds.T, design.worst_parameters
    points = [np.where(rng.random(len(low)) < rng.random(), low, high) for _ in range(corners)]
    points += [np.where(np.arange(len(low)) == i, end, worst) for i in range(len(low)) for end in (low, high)]
    assert max(cost(design.strategy, alpha) for alpha in points) <= 1.001 * design.value
    assert design.value == pytest.approx(cost(design.strategy, worst), rel=1e-7)


@pytest.mark.parametrize(("vehicles", "value", "bound"), [(10, 2.025, 1.94794), (20, 2.80, 2.66730)])
def test_platoons(vehicles, value, bound):
    design = ng.design(ng.platoon(vehicles, gain_limit=15))
    assert (
        design.value <= value
        and design.lower_bound == pytest.approx(bound, abs=1e-5)
        and design.largest_gain <= 15
    )
    assert_no_corner_or_flip_is_worse(design)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_sparse_network_that_is_no_platoon(seed):
    design = ng.design(random_network(np.random.default_rng(seed), 8, gain_limit=20))
    assert "smoothing" in {step.stage for step in design.history} and design.status == "converged"
    assert design.lower_bound <= design.value < 1.02 * design.lower_bound and design.largest_gain <= 20
    assert_no_corner_or_flip_is_worse(design)


def test_the_ratio_of_five_vehicles():
    problem = ng.platoon(5, gain_limit=15)
    design = ng.design(problem, objective="ratio")
    # BFGS on few scenarios ends at 1.0856.
    assert design.status == "converged" and design.value < 1.084 and design.largest_gain <= 15
    assert design.value == pytest.approx(ratio(design.strategy, design.worst_parameters), rel=1e-6)
    assert max(ratio(design.strategy, alpha) for alpha in grid(problem, 3)) <= 1.001 * design.value


def test_a_fleet_shares_one_law():
    design = ng.design(ng.platoon(6, gain_limit=15, shared_gains=True, lag=0.2, headway=1, behind=0))
    K = design.strategy([0.6, 0.7, 0.7, 0.7, 0.7, 0.9])
    assert K[1, 1:4].all()
    assert all(np.array_equal(K[i, 3 * i - 2 : 3 * i + 1], K[1, 1:4]) for i in (2, 3, 4))
    assert_no_corner_or_flip_is_worse(design)
