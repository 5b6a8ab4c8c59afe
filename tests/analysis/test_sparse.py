"""Sparse closed loops, against dense references."""

import numpy as np
import pytest
import scipy.io

import netgain as ng
from netgain import _kernel
from netgain._errors import Stopped
from netgain.analysis._interpolation import interpolation_bound
from netgain.analysis._landscape import COST, Landscape
from netgain.model._problem import compiled
from netgain.model._strategy import coefficients_for
from netgain.parallel._runner import Runner
from problems import grid_edges, swing_network
from reference import cost, platoon_gain, random_system, riccati_bisection

RUNNER = Runner(ng.ThreadExecutor(1))


def damped_swing(edges, count, damping, rng):
    problem = swing_network(edges, count, rng.permutation(2 * count))
    K = 0.02 * rng.standard_normal(ng.Strategy.from_gains(problem, {})(problem.bounds[:, 0]).shape)
    layout = compiled(problem).layout
    allowed = np.zeros_like(K)
    allowed[layout.places] = 1
    plant = problem.plant(np.ones(count))
    angles = plant.Cz[:count]
    own = (angles + damping * plant.Bu.T) @ plant.Cy.T
    return ng.Strategy.from_gains(problem, {"1": allowed * (K * damping - own)})


def strategies():
    rng = np.random.default_rng(0)
    for vehicles in (25, 40):
        problem = ng.platoon(vehicles)
        yield ng.Strategy.from_gains(problem, {"1": platoon_gain(vehicles, rng)})
        yield ng.Strategy.from_gains(problem, {"1": -platoon_gain(vehicles, rng)})
    yield ng.Strategy.from_gains(ng.platoon(20, lag=0.1, headway=1), {"1": platoon_gain(20, rng)})
    for damping in (1.0, 0.01, -0.11):
        yield damped_swing(grid_edges(6), 36, damping, rng)
    yield damped_swing([(i, (i - 1) // 3) for i in range(1, 60)], 60, 0.3, rng)


@pytest.mark.parametrize("strategy", list(strategies()))
def test_the_norm_and_its_second_check_match_slicot(strategy):
    problem = compiled(strategy.problem)
    assert problem.network.is_sparse
    coefficients, alpha = (
        coefficients_for(problem, strategy),
        np.random.default_rng(1).uniform(*strategy.problem.bounds.T),
    )
    expected = cost(strategy, alpha)
    assert Landscape(problem, coefficients, COST, RUNNER).at(alpha[None]).top == pytest.approx(
        expected, rel=1e-7
    )
    value, _, ceiling = problem.network.audit(coefficients, alpha, RUNNER.stop)
    assert value == pytest.approx(expected, rel=1e-7) and ceiling == pytest.approx(expected, rel=2e-5)


def test_those_loops_are_stable_and_unstable():
    assert {np.isfinite(cost(own, own.problem.bounds[:, 1])) for own in strategies()} == {True, False}


@pytest.mark.parametrize(("vehicles", "optimum"), [(100, 6.15482), (325, 13.0657), (1000, 33.2541)])
def test_the_cheap_bound_is_just_below_the_slowest_mode(vehicles, optimum):
    bound = interpolation_bound(compiled(ng.platoon(vehicles, degree=0)), np.ones(vehicles), RUNNER)
    assert 0.995 * optimum < bound <= optimum * (1 + 1e-5)


def test_the_cheap_bound_beside_states_that_z_cannot_see():
    problem = ng.cacc(10, link_delay=0.1, actuator_delay=0.2)
    # At rest all nine followers must repeat the leader's command, and each must cancel its own w.
    bound = interpolation_bound(compiled(problem), problem.bounds[:, 0], RUNNER)
    assert 0.9999 * 10**0.5 < bound <= 10**0.5


@pytest.mark.parametrize("problem", [ng.platoon(6, lag=0.3, headway=1), swing_network(grid_edges(3), 9)])
def test_the_cheap_bound_is_a_bound(problem):
    alpha = np.random.default_rng(0).uniform(*problem.bounds.T)
    optimum = riccati_bisection(problem.plant(alpha))
    assert 0.7 * optimum < interpolation_bound(compiled(problem), alpha, RUNNER) <= optimum * (1 + 1e-7)


@pytest.mark.parametrize(("name", "first"), [("gains.npz", 0), ("gains.mat", 1)])
def test_a_long_platoon_exports_its_nonzero_gains(tmp_path, name, first):
    problem, K = ng.platoon(120), platoon_gain(120, np.random.default_rng(0))
    ng.Strategy.from_gains(problem, {"1": K, "m7": K * (np.arange(120) == 6)[:, None]}).export(
        tmp_path / name
    )
    stored = scipy.io.loadmat(tmp_path / name, squeeze_me=True) if first else np.load(tmp_path / name)
    rows, columns, terms = (stored[key] - first for key in ("rows", "columns", "terms"))
    assert list(stored["shape"]) == [*K.shape, len(problem.basis)] and len(rows) == np.count_nonzero(K) + 5
    assert np.array_equal(stored["values"], K[rows, columns]) and set(stored["basis"][terms]) == {"1", "m7"}


def test_a_large_norm_heeds_its_stop():
    stop = _kernel.Stop()
    stop.request()
    with pytest.raises(Stopped):
        _kernel.norm(*random_system(np.random.default_rng(0), 100), 0.0, 1e-10, True, stop)
