"""The proof by supply rates: tight on designs, and never below a value that is attained."""

import numpy as np
import pytest
import scipy.linalg

import netgain as ng
import reference
from netgain.analysis import _certificate
from problems import hidden_chain, swing_network
from supply_trials import proves_level


@pytest.fixture(scope="module")
def six():
    return ng.design(ng.platoon(6, gain_limit=15))


def assert_encloses(proof, strategy, gap=0.01):
    assert proof.status == "certified", proof.message
    assert proof.lower == pytest.approx(reference.cost(strategy, proof.parameters), rel=1e-6)
    assert proof.upper <= (1 + gap) * proof.lower
    rng, (lower, upper) = np.random.default_rng(0), strategy.problem.bounds.T
    shares = np.vstack([rng.integers(2, size=(20, len(lower))), rng.random((10, len(lower)))])
    assert max(reference.cost(strategy, alpha) for alpha in lower + shares * (upper - lower)) <= proof.upper


def test_six_vehicles(six):
    assert_encloses(ng.certify(six.problem, six.strategy), six.strategy)


def test_both_ways_enclose_one_value(platoon_design, monkeypatch):
    arguments = platoon_design.problem, platoon_design.strategy
    by_cells = ng.certify(*arguments)
    monkeypatch.setattr(_certificate, "_MANY_PARAMETERS", 2)
    monkeypatch.setattr(_certificate, "_MOST_FOR_CELLS", 0)
    by_rates = ng.certify(*arguments)
    assert by_rates.status == "certified"
    assert by_rates.cells != by_cells.cells
    assert max(by_cells.lower, by_rates.lower) <= min(by_cells.upper, by_rates.upper)


def test_no_level_below_an_attained_value_is_proved(six):
    rng = np.random.default_rng(0)
    # The candidates know nothing of the hidden spot, so there it is the check that must refuse.
    for strategy, alpha in ((six.strategy, six.worst_parameters), hidden_chain(6, 0.9)):
        assert not any(proves_level(strategy, alpha, -share, rng) for share in 10 ** rng.uniform(-6, -1, 15))
    assert proves_level(six.strategy, six.worst_parameters, 0.01, rng)


@pytest.mark.parametrize("depth", [0.9, 1.1])
def test_a_narrow_spot_in_one_parameter(depth):
    strategy, spot = hidden_chain(6, depth)
    proof = ng.certify(strategy.problem, strategy, gap=0.05)
    assert proof.upper >= reference.cost(strategy, spot)
    assert proof.status == ("certified" if depth < 1 else "unstable")


def test_a_tree():
    problem = swing_network([(0, 1), (1, 2), (1, 3), (3, 4)], 5, degree=0)
    # Each node's own angle and speed are among what it measures.
    own = np.kron(np.eye(5), [-1, -2]) @ problem.plant(problem.bounds[:, 0]).Cy.T
    allowed = scipy.linalg.block_diag(*(np.ones(node.measurements) for node in problem.subsystems))
    strategy = ng.Strategy.from_gains(problem, {"1": own * allowed})
    assert_encloses(ng.certify(problem, strategy, gap=0.1), strategy, 0.1)
