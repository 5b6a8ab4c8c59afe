import json
import re
import signal

import control
import numpy as np
import pytest
import slycot

import netgain as ng
from netgain.analysis._bound import highest_bound
from netgain.model._problem import compiled
from netgain.parallel._runner import Runner
from problems import paper_start, random_network, scalar, with_graphs
from reference import assert_is_the_norm, cost, dense_maximum, grid, random_system, ratio


def assert_true(design, function=cost, points=9):
    """The value is attained, a dense search finds no more, and the gains keep their limit."""
    assert np.isfinite(design.value), design.message
    assert design.value == pytest.approx(function(design.strategy, design.worst_parameters), rel=1e-6)
    assert design.lower_bound <= design.value >= dense_maximum(function, design.strategy, points) / 1.001
    largest = max(np.abs(design.strategy(alpha)).max() for alpha in grid(design.problem, points))
    assert largest <= design.largest_gain * (1 + 1e-9) and largest <= (design.problem.gain_limit or np.inf)


@pytest.mark.parametrize("information", ["local", "limited", "full"])
def test_three_vehicles(information):
    design = ng.design(ng.platoon(3, information=information, gain_limit=15))
    assert design.status == "converged" and design.value <= 1.33
    assert design.lower_bound == pytest.approx(1.274864, abs=1e-6)
    assert_true(design)


def test_example_1(example1_design):
    assert example1_design.value <= 1.102
    assert example1_design.lower_bound == pytest.approx(1.061170, abs=1e-6)
    assert_true(example1_design, points=31)


def test_example_1_for_the_ratio(example1):
    local = ng.design(with_graphs(example1, True, False), objective="ratio")
    complete = ng.design(with_graphs(example1, True, True), objective="ratio", start=local)
    assert complete.value <= local.value <= 1.053 and complete.value <= 1.043 and local.lower_bound == 1
    assert_true(local, ratio, 15)
    assert_true(complete, ratio, 15)


def test_more_information_lowers_the_platoons_ratio():
    design = None
    for information, bound in (("none", 1.19), ("local", 1.087), ("limited", 1.05)):
        poorer, design = (
            design,
            ng.design(ng.platoon(3, information=information, gain_limit=15), objective="ratio", start=design),
        )
        assert design.value <= min(bound, poorer.value if poorer else np.inf)
        assert_true(design, ratio, 7)


def test_a_start_that_is_unstable_between_its_scenarios_does_not_spoil_the_ratio():
    design = ng.design(ng.platoon(3, information="limited", gain_limit=15), objective="ratio")
    assert design.value <= 1.042


@pytest.mark.parametrize("seed", range(5))
def test_random_networks(seed):
    problem = random_network(np.random.default_rng(seed), 2 + seed % 2, gain_limit=30 if seed < 4 else None)
    assert_true(ng.design(problem))


def test_the_same_seed_gives_the_same_design_on_any_number_of_threads():
    for problem in (ng.platoon(3, gain_limit=15), ng.platoon(7, gain_limit=15)):
        one, three = (ng.design(problem, seed=5, executor=ng.ThreadExecutor(count)) for count in (1, 3))
        assert np.isfinite(one.value)
        assert one.strategy == three.strategy and one.history == three.history


def test_without_a_limit_the_gains_stay_moderate():
    # The infimum is 1, and the gain k leaves about 1 / |k| of it.
    design = ng.design(scalar(1, {}))
    assert 1 < design.value < 1.001 and design.largest_gain < 1e4


def test_only_scheduled_gains_stabilize():
    problem = ng.Problem.from_matrices(
        [["3*a", 1], [-1, 0]],
        [[1], [0]],
        [[0], [1]],
        [[1, 0]],
        Cy=[[1, 0], [0, 1]],
        parameters={"a": (-1, 1)},
        gain_limit=40,
    )
    assert_true(ng.design(problem), points=101)
    flipping = ng.Problem.from_matrices(
        [[1]],
        [[1]],
        [["cos(a)", "sin(a)"]],
        [[1]],
        parameters={"a": (0, 6)},
        basis=["1", "cos(a)", "sin(a)"],
        gain_limit=5,
    )
    assert ng.design(flipping).value <= 0.2501


def test_inequalities_make_the_design_easier():
    design = ng.design(ng.platoon(3, gain_limit=15, constraints=["m1 + m2 + m3 <= 2"]))
    assert design.worst_parameters.sum() <= 2 + 1e-9 and design.lower_bound <= design.value < 1.27


def test_a_time_limit_and_ctrl_c_give_the_best_so_far(tmp_path):
    problem = ng.platoon(3, information="full", gain_limit=15)
    early = ng.design(problem, start=paper_start(problem), time_limit=0)
    assert early.status == "time_limit" and early.value == pytest.approx(11.965836)
    steps = []

    def interrupt_once(step):
        steps.append(step)
        if len(steps) == 1:
            signal.raise_signal(signal.SIGINT)

    interrupted = ng.design(problem, progress=interrupt_once)
    assert (
        interrupted.status == "interrupted" and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    assert_true(interrupted)
    interrupted.save(tmp_path / "design.json")
    assert ng.load_design(tmp_path / "design.json").history == interrupted.history


def test_algorithm_1():
    problem = ng.platoon(3)
    design = ng.design(problem, method="subgradient", start=paper_start(problem))
    assert design.method == "subgradient" and design.value <= 4.7905
    assert_true(design)


def test_algorithm_1_takes_the_printed_step():
    # J = √(1 + k²) / -(a + k), so at a = -1 and k = 0 both of its slopes are 1.
    method = ng.SubgradientMethod(step=0.25, alpha=[-1.1], iterations=1)
    design = ng.design(scalar("a", {"a": (-2, -1)}, degree=0), method=method)
    assert design.strategy([-1]) == pytest.approx(-0.25) and design.status == "iteration_limit"


@pytest.mark.parametrize("seed", range(8))
def test_full_order_matches_hinfsyn(seed):
    rng, n = np.random.default_rng(seed), 2 + seed
    D = np.zeros((4, 4))
    D[2, 3] = D[3, 2] = 1
    if seed % 2:
        D = rng.standard_normal((4, 4))
        D[3, 3] = 0
    plant = control.ss(
        rng.standard_normal((n, n)) - np.eye(n), rng.standard_normal((n, 4)), rng.standard_normal((4, n)), D
    )
    design = ng.design(ng.Problem.from_statespace(plant, 1, 1, order=n))
    # The routine behind hinfsyn, without the scan after its bisection, which can take hours.
    assert (
        design.value <= 1.01 * slycot.sb10ad(n, 4, 4, 1, 1, 1e8, plant.A, plant.B, plant.C, plant.D, job=1)[0]
    )
    system = design.strategy.closed_loop_matrices()
    assert ng.hinf_norm(*system).value == design.value
    assert_is_the_norm(ng.hinf_norm(*system), system, 1e-6)
    assert plant.lft(design.strategy.controller())(1j) == pytest.approx(
        design.strategy.closed_loop()(1j), rel=1e-3
    )


def test_dynamic_controllers_keep_both_graphs(example1, example1_design):
    source = example1.to_dict()
    for subsystem in source["subsystems"]:
        subsystem["order"] = 1
    design = ng.design(ng.Problem.from_dict(source))
    assert (
        design.lower_bound == pytest.approx(example1_design.lower_bound)
        and design.value <= example1_design.value
    )
    assert_true(design)
    K, other = design.strategy([0.3, 0.4]), design.strategy([0.3, -0.9])
    assert (
        not K[np.ix_([0, 2], [2, 4])].any()
        and not K[np.ix_([1, 3], [0, 1, 3])].any()
        and np.array_equal(K[[0, 2]], other[[0, 2]])
    )


def test_compleib(data):
    recorded, close = json.loads((data / "hifoo.json").read_text()), 0
    problems = {name: ng.load_problem(data / "compleib" / f"{name}.json") for name in recorded}
    # `benches/compleib.py` has them all.
    recorded = {name: peer for name, peer in recorded.items() if len(problems[name].plant().A) <= 5}
    for name, peer in recorded.items():
        design = ng.design(problems[name])
        assert np.isfinite(design.value), name
        assert (
            design.lower_bound <= design.value == pytest.approx(cost(design.strategy), rel=1e-6, abs=1e-9)
        ), name
        close += design.value <= 1.01 * peer["norm"]
    assert close >= 0.9 * len(recorded) > 0


@pytest.mark.parametrize(
    ("matrices", "subsystems", "words"),
    [
        ({"Bu": [[1], ["g - 0.3"]]}, None, r"g = 0\.(3|29999)\d* is unstabilizable"),
        ({"Bu": [[1], [1]], "Cy": [[1, 0]]}, None, "is undetectable"),
        ({"Bu": [[0, 0], [1, 0]]}, [{"states": 1, "controls": 1}] * 2, "is fixed by the control graph"),
    ],
)
def test_a_failure_names_its_mode(matrices, subsystems, words):
    problem = ng.Problem.from_matrices(
        [[-1, 0], [0, 2]],
        np.eye(2),
        Cz=np.eye(2),
        **matrices,
        subsystems=subsystems,
        parameters={"g": (0, 1)},
        degree=0,
    )
    design = ng.design(problem)
    assert (
        (design.value, design.status) == (np.inf, "unstabilizable")
        and re.search(words, design.message)
        and "mode 2 at g" in design.message
    )


def test_absurd_magnitudes_give_a_result_or_a_clear_error():
    rng, results = np.random.default_rng(0), []
    for _ in range(30):
        A, Bw, Bu, Cz, Dzu = rng.integers(-2, 3, (5, 2, 2)) * 10.0 ** rng.choice(
            [0, 0, 0, 0, -200, -9, 9, 200], (5, 2, 2)
        )
        try:
            design = ng.design(ng.Problem.from_matrices(A, Bw, Bu, Cz, Dzu=Dzu), restarts=2)
        except ng.ConvergenceError as error:
            assert "magnitudes" in str(error)
        else:
            assert 0 <= design.lower_bound <= design.value, (A, Bw, Bu, Cz, Dzu)
            results.append(design.value)
    assert len(results) >= 10 and np.isfinite(results).sum() >= 3


def test_a_failure_without_a_fixed_mode_suggests_an_order():
    design = ng.design(
        ng.Problem.from_matrices([[0, 1], [0, 0]], [[0], [1]], [[0], [1]], [[1, 0]], Cy=[[1, 0]])
    )
    assert (design.value, design.status) == (np.inf, "unstable") and "order" in design.message


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "ration"},
        {"method": "newton"},
        {"seed": -1},
        {"time_limit": np.nan},
        {"executor": 2},
        {"start": [[1]]},
        {"restarts": 0},
    ],
)
def test_bad_arguments(example1, options):
    with pytest.raises(ng.InputError, match=next(iter(options))):
        ng.design(example1, **options)


def test_a_time_limit_leaves_out_an_optimum_that_could_overrun_it():
    A, B, C, _ = random_system(np.random.default_rng(0), 270, 0.1)
    Cz, Dzu = np.vstack([C, np.zeros(270)]), np.eye(len(C) + 1, 1, -len(C))
    problem = ng.Problem.from_matrices(A, B, B[:, :1], Cz, Dzu=Dzu, Cy=C)
    bound = highest_bound(compiled(problem), Runner.on(None).within(15), np.random.default_rng(0))
    assert "a cheaper one" in bound.note
    assert 0 <= bound.value <= ng.hinf_norm(A, B, C).value


def test_a_failed_step_keeps_the_gains_before_it(example1, monkeypatch):
    def fail(*_):
        raise ng.ConvergenceError("a sample above the level did not converge")

    monkeypatch.setattr("netgain.synthesis._design.exchange", fail)
    design = ng.design(example1)
    assert design.status == "stalled" and "A step failed" in design.message
    assert_true(design)
