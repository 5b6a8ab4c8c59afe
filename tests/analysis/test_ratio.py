import csv

import numpy as np
import pytest
import scipy.linalg

import netgain as ng
from problems import paper_start, random_network, random_strategy, scalar, with_graphs, zero_strategy
from reference import cost, dense_maximum, grid, platoon_gain, ratio, riccati_bisection


def test_the_papers_printed_gains(example1):
    first = scipy.linalg.block_diag([-0.0624, -0.1023], [0, 0])
    gains = {
        "1": first + scipy.linalg.block_diag([0, 0], [-0.3992, -1.1650]),
        "a1": first,
        "a1**2": first,
        "a2": scipy.linalg.block_diag([0, 0], [0.3992, 0.6650]),
    }
    problem = with_graphs(example1, True, False)
    found = ng.competitive_ratio(problem, ng.Strategy.from_gains(problem, gains))
    assert (found.value, *found.parameters) == pytest.approx((1.149480, 1, -1), abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_grid_and_the_maximum_between_its_points(seed):
    rng = np.random.default_rng(seed)
    strategy = random_strategy(random_network(rng, stable=True, general=seed % 2), rng)
    problem = strategy.problem
    found = ng.competitive_ratio(problem, strategy, points=9)
    assert found.method == "grid" and found.grid == pytest.approx(grid(problem, 9))
    assert found.cost == pytest.approx([cost(strategy, alpha) for alpha in found.grid], rel=1e-8)
    assert found.optimum == pytest.approx(
        [riccati_bisection(problem.plant(alpha)) for alpha in found.grid], rel=1e-6
    )
    assert found.value == pytest.approx(ratio(strategy, found.parameters), rel=1e-6)
    assert np.inf > found.value >= dense_maximum(ratio, strategy, 9, 2) * (1 - 1e-5)


def test_warm_starts_agree_with_cold_ones_on_any_number_of_threads():
    problem = ng.platoon(3)
    one, three = (
        ng.competitive_ratio(problem, paper_start(problem), executor=ng.ThreadExecutor(count))
        for count in (1, 3)
    )
    assert one.value == three.value < np.inf and np.array_equal(one.optimum, three.optimum)
    assert one.optimum[::37] == pytest.approx(
        [ng.centralized(problem, alpha).value for alpha in one.grid[::37]], rel=1e-8
    )


def test_many_parameters_are_sampled():
    problem = ng.platoon(6)
    strategy = ng.Strategy.from_gains(problem, {"1": platoon_gain(6, np.random.default_rng(0))})
    found = ng.competitive_ratio(problem, strategy)
    assert found.method == "sampled" and found.grid.shape == (len(found.cost), 6)
    assert np.inf > found.value >= ng.competitive_ratio(problem, strategy, points=4).value * (1 - 1e-6)


def test_the_structured_baseline(example1, example1_design):
    central, structured = (
        ng.competitive_ratio(example1, example1_design.strategy, points=5, baseline=name)
        for name in ("centralized", "structured")
    )
    assert "local optimum" in structured.message and 1 <= structured.value <= central.value < np.inf
    assert (central.optimum <= structured.optimum * (1 + 1e-9)).all() and (
        structured.optimum <= structured.cost
    ).all()
    # Under a complete control graph the two are the same thing.
    complete = with_graphs(example1, True, False)
    strategy = ng.Strategy.from_gains(complete, {"1": [[0, 0, 0, 0], [0, 0, 0, -0.5]]})
    assert ng.competitive_ratio(complete, strategy, points=5, baseline="structured").optimum == pytest.approx(
        central.optimum, rel=2e-3
    )


def test_zero_over_zero_is_one():
    problem = ng.Problem.from_matrices([[-1]], [["a"]], [[1]], [[0]], Dzu=[[1]], parameters={"a": (0, 1)})
    assert ng.competitive_ratio(problem, zero_strategy(problem)).value == 1


def test_statuses():
    for problem, status in (
        (scalar("g", {"g": (-1, 1)}), "unstable"),
        (scalar(1, {"g": (-1, 1)}, b="g"), "unstabilizable"),
    ):
        found = ng.competitive_ratio(problem, zero_strategy(problem))
        assert (found.value, found.status) == (np.inf, status) and "g = " in found.message


def test_the_grid_keeps_to_the_inequalities(tmp_path):
    problem = scalar("a + b - 3", {"a": (0, 1), "b": (0, 1)}, constraints=["a + b <= 1.1"])
    found = ng.competitive_ratio(problem, zero_strategy(problem), points=5)
    assert len(found.grid) == 15 and found.value == pytest.approx(np.hypot(1.9, 1) / 1.9)
    found.save_csv(tmp_path / "grid.csv")
    head, *rows = csv.reader((tmp_path / "grid.csv").read_text().splitlines())
    assert head == ["a", "b", "cost", "optimum", "ratio"]
    assert np.array_equal(
        np.array(rows, float), np.c_[found.grid, found.cost, found.optimum, found.cost / found.optimum]
    )


def test_a_huge_grid_is_refused(example1):
    with pytest.raises(ng.InputError, match="above the limit"):
        ng.competitive_ratio(example1, zero_strategy(example1), points=10**6)
