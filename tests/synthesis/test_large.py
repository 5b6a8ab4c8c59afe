import numpy as np
import pytest

import netgain as ng
from problems import random_network
from reference import cost


def assert_no_corner_or_flip_is_worse(design, corners=150):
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


def test_a_sparse_network_that_is_no_platoon():
    design = ng.design(random_network(np.random.default_rng(2), 8, gain_limit=20))
    assert "smoothing" in {step.stage for step in design.history} and design.value < 1.5 * design.lower_bound
    assert_no_corner_or_flip_is_worse(design)


def test_a_fleet_shares_one_law():
    design = ng.design(ng.platoon(6, gain_limit=15, shared_gains=True, lag=0.2, headway=1, behind=0))
    K = design.strategy([0.6, 0.7, 0.7, 0.7, 0.7, 0.9])
    assert all(np.array_equal(K[i, 3 * i - 2 : 3 * i + 1], K[1, 1:4]) for i in (2, 3, 4))
    assert_no_corner_or_flip_is_worse(design)
