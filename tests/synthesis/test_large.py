import numpy as np
import pytest

import netgain as ng
from netgain.analysis._landscape import Points
from netgain.synthesis.steps._margins import Margins
from problems import grid_edges, random_network, swing_network
from reference import cost, grid, platoon_gain, ratio


def assert_no_corner_or_flip_is_worse(design, corners=150, flips=None):
    assert np.isfinite(design.value), design.message
    rng, (low, high), worst = np.random.default_rng(0), design.problem.bounds.T, design.worst_parameters
    points = [np.where(rng.random(len(low)) < rng.random(), low, high) for _ in range(corners)]
    flipped = rng.permutation(len(low))[:flips]
    points += [np.where(np.arange(len(low)) == i, end, worst) for i in flipped for end in (low, high)]
    assert max(cost(design.strategy, alpha) for alpha in points) <= 1.001 * design.value
    assert design.value == pytest.approx(cost(design.strategy, worst), rel=1e-7)


def test_a_sparse_network_that_is_no_platoon():
    design = ng.design(random_network(np.random.default_rng(1), 8, gain_limit=20))
    assert "smoothing" in {step.stage for step in design.history} and design.status == "converged"
    assert design.lower_bound <= design.value < 1.02 * design.lower_bound and design.largest_gain <= 20
    assert_no_corner_or_flip_is_worse(design)


def test_a_grid_whose_tuned_gains_are_fragile_comes_near_its_bound():
    # At rest the controls must cancel the disturbance, so no norm is below 1.
    design = ng.design(swing_network(grid_edges(4), 16, gain_limit=10, degree=0))
    assert design.status == "converged" and 1 <= design.value < 1.04 and design.largest_gain <= 10
    assert_no_corner_or_flip_is_worse(design, corners=30, flips=4)


def test_the_ratio_of_five_vehicles():
    problem = ng.platoon(5, gain_limit=15)
    design = ng.design(problem, objective="ratio")
    # BFGS on few scenarios ends at 1.0856.
    assert design.status == "converged" and design.value < 1.084 and design.largest_gain <= 15
    assert design.value == pytest.approx(ratio(design.strategy, design.worst_parameters), rel=1e-6)
    assert max(ratio(design.strategy, alpha) for alpha in grid(problem, 3)) <= 1.001 * design.value


def test_the_ratio_of_a_platoon_with_sparse_loops():
    design = ng.design(ng.platoon(25, information="none", gain_limit=15), objective="ratio")
    # The gains that are tuned for the heaviest platoon have a ratio above 1.4.
    assert design.status == "converged" and design.value < 1.3 and design.largest_gain <= 15
    assert design.value == pytest.approx(ratio(design.strategy, design.worst_parameters), rel=1e-6)
    assert ng.competitive_ratio(design.problem, design.strategy, seed=1).value < 1.002 * design.value


def test_a_margin_rises_with_its_bands_excess_and_falls_slowly():
    margins, frequencies = Margins(), np.array([0.0, 1.0, 30.0])
    margins.learn(Points(np.zeros((3, 1)), np.array([1.99, 2.008, 3.0]), frequencies), 2.0, 0.5)
    assert margins.at(np.array([0.0, 1.05, 30.0, 5.0])) == pytest.approx([0, 0.002, 0.01, 0])
    margins.learn(Points(np.zeros((1, 1)), np.array([1.998]), np.ones(1)), 2.0, 0.5)
    assert margins.at(frequencies) == pytest.approx([0, 0.0019, 0.0095])


def test_a_fleet_shares_one_law():
    design = ng.design(ng.platoon(6, gain_limit=15, shared_gains=True, lag=0.2, headway=1, behind=0))
    K = design.strategy([0.6, 0.7, 0.7, 0.7, 0.7, 0.9])
    assert K[1, 1:4].all()
    assert all(np.array_equal(K[i, 3 * i - 2 : 3 * i + 1], K[1, 1:4]) for i in (2, 3, 4))
    assert_no_corner_or_flip_is_worse(design)


def test_a_long_platoon_starts_a_longer_one():
    short = ng.design(ng.platoon(20, gain_limit=15))
    assert short.value <= 2.80 and short.lower_bound == pytest.approx(2.66730, abs=1e-5)
    assert short.largest_gain <= 15
    assert_no_corner_or_flip_is_worse(short, corners=50)
    long = ng.design(ng.platoon(50, gain_limit=15), start=short)
    assert long.status == "converged" and "the gains given" in long.plan
    assert long.lower_bound == pytest.approx(4.2170, abs=1e-4) and long.value <= 4.5
    assert_no_corner_or_flip_is_worse(long, corners=10, flips=5)


def test_a_shared_law_serves_a_longer_platoon_as_it_is():
    short, long = (ng.platoon(vehicles, shared_gains=True) for vehicles in (5, 9))
    strategy = ng.Strategy.from_gains(short, {"1": platoon_gain(5, np.random.default_rng(0), 0)})
    same = ng.Strategy.from_gains(long, {"1": platoon_gain(9, np.random.default_rng(0), 0)})
    assert np.inf > ng.worst_case(long, strategy).value == ng.worst_case(long, same).value
    with pytest.raises(ng.InputError, match="same 'ahead'"):
        ng.worst_case(ng.platoon(9, shared_gains=True, ahead=2), strategy)


def test_restarts_do_not_change_the_plan():
    problem = ng.platoon(6, gain_limit=15)
    once, twice = ng.design(problem), ng.design(problem, restarts=2)
    assert once.plan == twice.plan and "barrier" in once.plan and twice.value <= 1.001 * once.value


def test_an_unreachable_mode_of_a_long_network_is_named():
    source = swing_network([(i, i + 1) for i in range(109)], 110, degree=0).to_dict()
    source["plant"]["A"][0] = [0.5] + [0] * 219
    design = ng.design(ng.Problem.from_dict(source))
    assert design.status == "unstabilizable" and "mode 0.5 " in design.message
