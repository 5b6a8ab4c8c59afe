import numpy as np
import pytest

import netgain as ng
from netgain import _kernel
from netgain.model._problem import compiled
from problems import random_network, random_strategy, scalar, zero_strategy
from reference import cost, dense_maximum, platoon_gain, ratio

SQUARE = {"a": (0, 1), "b": (0, 1), "c": (0, 1)}


def bump(dimension):
    """1 at one point off any grid, and half of that 0.25 % of a range away."""
    return (
        "exp(-0.693 * ("
        + " + ".join(
            f"(({name} - {at}) / 0.0025)^2"
            for name, at in zip("abc"[:dimension], (0.31371, 0.72113, 0.5731), strict=False)
        )
        + "))"
    )


def assert_tight(certificate):
    assert (
        certificate.status == "certified"
        and certificate.lower <= certificate.upper <= 1.01 * certificate.lower < np.inf
    )


def is_proved(strategy, center, radius, level, objective="worst_case"):
    """On one cell, without halving it."""
    cells = [(center - radius, center + radius)]
    reached, left, *_ = compiled(strategy.problem).network.prove(
        strategy._coefficients, cells, objective == "ratio", level, 0.0, 1, _kernel.Stop()
    )
    return not left and reached == level


def test_designs(example1_design, platoon_design):
    for design in (example1_design, platoon_design):
        certificate = ng.certify(design.problem, design.strategy)
        assert_tight(certificate)
        assert (
            certificate.lower
            == pytest.approx(design.value, rel=1e-6)
            == cost(design.strategy, certificate.parameters)
        )


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_narrow_peak_is_found(dimension):
    problem = scalar(f"-1 + 0.9 * {bump(dimension)}", dict(list(SQUARE.items())[:dimension]))
    certificate = ng.certify(problem, zero_strategy(problem))
    assert_tight(certificate)
    assert certificate.lower == pytest.approx(10, rel=1e-4) and certificate.upper >= 10


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_small_unstable_region_is_found(dimension):
    problem = scalar(f"-1 + 1.1 * {bump(dimension)}", dict(list(SQUARE.items())[:dimension]))
    certificate = ng.certify(problem, zero_strategy(problem))
    assert (certificate.lower, certificate.upper, certificate.status) == (np.inf, np.inf, "unstable")
    assert problem.plant(certificate.parameters).A[0, 0] >= 0


@pytest.mark.parametrize("seed", range(12))
def test_a_dense_search_stays_below_the_bound(seed):
    rng = np.random.default_rng(seed)
    strategy = random_strategy(random_network(rng, stable=True, general=True), rng)
    certificate = ng.certify(strategy.problem, strategy, gap=1e-3)
    assert_tight(certificate)
    assert dense_maximum(cost, strategy, 15, 2) <= certificate.upper


@pytest.mark.parametrize(("objective", "function"), [("worst_case", cost), ("ratio", ratio)])
def test_no_cell_is_proved_below_a_value_inside_it(objective, function):
    """The proof alone, with no search to raise its level."""
    rng, proved = np.random.default_rng(0), 0
    for _ in range(25):
        strategy = random_strategy(random_network(rng, stable=True, general=rng.integers(2)), rng)
        center, radius = rng.uniform(-0.7, 0.7, 2), 10 ** rng.uniform(-2.5, -0.7)
        highest = max(
            function(strategy, center + radius * np.array([x, y])) for x in (-1, 1) for y in (-1, 1)
        )
        assert not is_proved(strategy, center, radius, highest * (1 - 1e-6), objective)
        proved += is_proved(strategy, center, radius, highest * 1.02, objective)
    assert proved >= 8


@pytest.fixture(scope="module")
def high_gain_design():
    design = ng.design(random_network(np.random.default_rng(107), 2, 3))
    assert design.largest_gain > 300
    return design


def test_high_gains_that_turn_with_the_parameters(high_gain_design):
    certificate = ng.certify(high_gain_design.problem, high_gain_design.strategy)
    assert_tight(certificate)
    assert dense_maximum(cost, high_gain_design.strategy, 15, 2) <= certificate.upper
    assert certificate.cells < 2500


def test_no_cell_is_proved_too_low_under_high_gain(high_gain_design):
    """These cells take the highest degrees."""
    rng, strategy, proved = np.random.default_rng(0), high_gain_design.strategy, 0
    for _ in range(60):
        center, radius = rng.uniform(-0.9, 0.9, 2), 10 ** rng.uniform(-2.3, -1)
        highest = max(cost(strategy, center + radius * np.array([x, y])) for x in (-1, 1) for y in (-1, 1))
        assert not is_proved(strategy, center, radius, highest * (1 - 1e-6))
        proved += is_proved(strategy, center, radius, highest * 1.01)
    assert proved >= 20


def test_many_states():
    problem = ng.platoon(17, mass=[(0.5, 1), *[1] * 16])
    strategy = ng.Strategy.from_gains(problem, {"1": platoon_gain(17, np.random.default_rng(0))})
    certificate = ng.certify(problem, strategy)
    assert_tight(certificate)
    assert max(cost(strategy, [mass, *[1] * 16]) for mass in np.linspace(0.5, 1, 9)) <= certificate.upper


@pytest.mark.parametrize("scale", [1, 2.0**20, 1e-6])
@pytest.mark.parametrize("damping", [0.3, 1e-3])
def test_a_resonance_beside_hidden_modes_in_any_units(scale, damping):
    """w does not reach the third state, and z does not see the fourth."""
    A = [
        [0, scale, 0, 0],
        [f"-k / {scale}", f"-2 * {damping} * sqrt(k)", 1, 0],
        [0, 0, "-k", 0],
        [1, 0, 0, -3],
    ]
    problem = ng.Problem.from_matrices(
        A, [[0], [1], [0], [1]], [[0], [1], [0], [0]], [[1 / scale, 0, 0, 0]], parameters={"k": (1, 2)}
    )
    certificate = ng.certify(problem, zero_strategy(problem))
    assert_tight(certificate)
    assert certificate.lower == pytest.approx(0.5 / (damping * np.sqrt(1 - damping**2)), rel=1e-8)


def test_the_ratio(example1, example1_design):
    for design in (example1_design, ng.design(example1, objective="ratio")):
        certificate = ng.certify(example1, design.strategy, objective="ratio")
        assert_tight(certificate)
        assert (
            certificate.lower * (1 - 1e-3)
            <= dense_maximum(ratio, design.strategy, 11, 3)
            <= certificate.upper
        )


def test_the_ratio_of_a_platoon():
    """With equal masses, z does not see their common speed."""
    strategy = ng.design(ng.platoon(2, gain_limit=15), objective="ratio").strategy
    certificate = ng.certify(strategy.problem, strategy, objective="ratio")
    assert_tight(certificate)
    assert dense_maximum(ratio, strategy, 9, 2) <= certificate.upper
    for mass in np.linspace(0.52, 0.98, 12):
        center, radius = np.full(2, mass), 1e-3
        highest = max(ratio(strategy, center + radius * np.array([x, y])) for x in (-1, 1) for y in (-1, 1))
        assert not is_proved(strategy, center, radius, highest * (1 - 1e-6), "ratio")
        assert is_proved(strategy, center, radius, highest * 1.005, "ratio")


@pytest.mark.parametrize(
    ("first", "second"), [(1, 0), ("0.1 + a", 0), ("0.1 + a", "1.1 - a"), ("0.8 * sin(3 * a)", "0.3 * a")]
)
def test_the_ratio_where_the_feedthrough_sets_the_optimum(first, second):
    """On all of the set, on a part of it, and with a leading direction that switches."""
    Dzw = [[0, 0, 0], [0, 0, 0], [0, first, 0], [0, 0, second]]
    problem = ng.Problem.from_matrices(
        [["-2 + a"]],
        [[1, 0, 0]],
        [[1]],
        np.eye(4, 1),
        Dzw=Dzw,
        Dzu=np.eye(4, 1, -1),
        parameters={"a": (0, 1)},
    )
    strategy = zero_strategy(problem)
    certificate = ng.certify(problem, strategy, objective="ratio")
    assert_tight(certificate)
    assert certificate.lower * (1 - 1e-3) <= dense_maximum(ratio, strategy, 21, 2) <= certificate.upper
    for center in np.linspace(0.05, 0.95, 10):
        highest = max(ratio(strategy, [center + offset]) for offset in (-0.03, 0.03))
        assert not is_proved(strategy, np.array([center]), 0.03, highest * (1 - 1e-6), "ratio")


def test_instability_outside_the_inequalities_does_not_count():
    problem = scalar("a + b - 1.5", {"a": (0, 1), "b": (0, 1)}, constraints=["a + b <= 1"])
    certificate = ng.certify(problem, zero_strategy(problem))
    assert_tight(certificate)
    assert certificate.lower == pytest.approx(2)


def test_limits_give_the_bounds_reached(platoon_design):
    early = ng.certify(platoon_design.problem, platoon_design.strategy, time_limit=0)
    assert (early.status, early.upper) == ("time_limit", np.inf) and 0 < early.lower <= platoon_design.value
    ranges = {f"p{k}": (0, 1) for k in range(13)}
    problem = scalar(f"-1 - {' - '.join(ranges)}", ranges, degree=0)
    wide = ng.certify(problem, zero_strategy(problem))
    assert (wide.status, wide.upper) == ("too_many_parameters", np.inf) and np.isfinite(wide.lower)


def test_a_design_takes_in_what_the_proof_finds(tmp_path):
    problem = scalar(f"-1 + 3 * {bump(2)}", {"a": (0, 1), "b": (0, 1)}, degree=0, gain_limit=10)
    design = ng.design(problem, certify=True)
    assert_tight(design.certificate)
    # At the bump a = 2, and the gain k = -10 gives √(1 + k²) / (|k| - 2).
    assert design.value == pytest.approx(101**0.5 / 8, rel=1e-3)
    design.save(tmp_path / "design.json")
    assert ng.load_design(tmp_path / "design.json").certificate.upper == design.certificate.upper
