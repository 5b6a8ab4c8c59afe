"""Discrete time, Dyu and E; bounds on gains, PID forms and shared laws."""

import control as ct
import numpy as np
import pytest
import scipy.optimize

import goal_reference as goals
import netgain as ng
import reference


def uncertain(seed, dt=0, **options):
    """Two states, two parameters and noisy measurements. It is stable without control."""
    rng = np.random.default_rng(seed)
    A = {"1": 0.4 * np.eye(2) if dt else -np.eye(2)} | {
        name: 0.12 * rng.standard_normal((2, 2)) for name in "ab"
    }
    Bw, Bu, Cz, Cy, Dyw = rng.standard_normal((5, 2, 2))
    ranges = {"a": (-1, 1), "b": (0, 1)}
    settings = {"Dzu": np.eye(2), "Cy": Cy, "Dyw": 0.1 * Dyw, "gain_limit": 5, "degree": 1} | options
    return ng.Problem.from_matrices(A, Bw, Bu, Cz, parameters=ranges, dt=dt, **settings)


@pytest.mark.parametrize(("dt", "with_feedthrough"), [(0.1, False), (0, True), (0.1, True)])
@pytest.mark.parametrize("seed", range(2))
def test_full_order_meets_slicot(seed, dt, with_feedthrough):
    problem = goals.noisy_plant(np.random.default_rng(seed), dt=dt, with_feedthrough=with_feedthrough)
    design = ng.design(problem)
    assert design.value == pytest.approx(reference.cost(design.strategy), rel=1e-6)
    assert design.lower_bound <= design.value <= 1.01 * goals.slicot_design(problem)


@pytest.mark.parametrize(
    ("dt", "Dyu"), [(0.5, None), (0, [[0.1, 0], [0.05, -0.1]]), (0.5, {"b": 0.1 * np.eye(2)})]
)
def test_the_worst_case_its_proof_and_the_grid(dt, Dyu):
    problem = uncertain(0, dt, Dyu=Dyu)
    design = ng.design(problem, certify=True, restarts=4)
    highest = reference.dense_maximum(reference.cost, design.strategy, 9)
    assert design.value == pytest.approx(highest, rel=1e-4)
    assert design.certificate.status == "certified"
    assert design.lower_bound <= highest <= design.certificate.upper
    grid = ng.competitive_ratio(problem, design.strategy, points=4)
    costs = [reference.cost(design.strategy, alpha) for alpha in grid.grid]
    assert grid.cost.ravel() == pytest.approx(costs, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_in_discrete_time_is_that_of_state_feedback(seed):
    import cvxpy as cp

    A, Bw, Bu, Cz, Dzu = goals.regulator(np.random.default_rng(seed), dt=1)
    X, Y, level = cp.Variable((3, 3), symmetric=True), cp.Variable((Bu.shape[1], 3)), cp.Variable()
    onward = cp.bmat([[A @ X + Bu @ Y, Bw], [Cz @ X + Dzu @ Y, np.zeros((len(Cz), 2))]])
    before, after = (
        cp.bmat([[X, np.zeros((3, size))], [np.zeros((size, 3)), level * np.eye(size)]])
        for size in (2, len(Cz))
    )
    cp.Problem(cp.Minimize(level), [cp.bmat([[after, onward], [onward.T, before]]) >> 0]).solve(cp.CLARABEL)
    problem = ng.Problem.from_matrices(A, Bw, Bu, Cz, Dzu=Dzu, dt=1)
    assert ng.centralized(problem).value == pytest.approx(level.value, rel=1e-4)


def test_a_descriptor_plant_is_its_explicit_one():
    E = {"1": [[1, 0.5], [0, 0]], "m": [[0, 0], [0.2, 1]]}
    A, B = np.array([[0, 1], [-2, -1]]), np.array([[0], [1]])
    problem = ng.Problem.from_matrices(A, B, B, [[1, 0]], E=E, parameters={"m": (1, 2)})
    explicit = np.linalg.solve([[1, 0.5], [0.3, 1.5]], np.c_[A, B])
    assert np.c_[problem.plant([1.5]).A, problem.plant([1.5]).Bu] == pytest.approx(explicit)
    with pytest.raises(ng.InputError, match="singular"):
        ng.Problem.from_matrices(A, B, B, [[1, 0]], E=[[1, 1], [2, 2]])


def test_an_ill_posed_loop_names_its_cause():
    problem = ng.Problem.from_matrices([[-1]], [[1]], [[1]], [[1]], Cy=[[1]], Dyu=[[2]])
    judged = ng.evaluate(problem, {"P1": {"y1": 0.5}})
    assert judged.value == np.inf
    assert "ill-posed" in judged.message


def test_names_go_from_python_control_and_back():
    names = {"inputs": ["valve", "load"], "outputs": ["sensor", "level"]}
    plant = ct.tf([[[1], [1]], [[1], [1]]], [[[1, -0.5]] * 2] * 2, 0.2, **names)
    problem = ng.Problem.from_statespace(plant, ["sensor"], ["valve"], gain_limit=1)
    assert (problem.dt, list(problem.signals["w"]), list(problem.signals["z"])) == (0.2, ["load"], ["level"])
    controller = ng.design(problem).strategy.controller()
    assert (controller.dt, controller.input_labels, controller.output_labels) == (0.2, ["sensor"], ["valve"])


def test_bounds_hold_at_every_point_and_equal_ones_fix_a_gain():
    lower, upper = np.array([[0.1, -0.2], [0.3, -5]]), np.array([[0.2, 0.0], [0.3, 5]])
    design = ng.design(uncertain(1, lower=lower, upper=upper))
    gains = np.array([design.strategy(alpha) for alpha in reference.grid(design.problem, 15)])
    assert ((lower <= gains) & (gains <= upper)).all()
    assert design.value == pytest.approx(
        reference.dense_maximum(reference.cost, design.strategy, 9), rel=1e-4
    )


def test_bounded_gains_are_as_good_as_a_global_search():
    problem = uncertain(2, lower=-0.3, upper=0.1, degree=0)
    corners = [problem.plant(alpha) for alpha in reference.grid(problem, 2)]

    def worst(K):
        return min(
            max(reference.slicot_norm(*reference.close_loop(own, K.reshape(2, 2))) for own in corners), 1e9
        )

    best = scipy.optimize.differential_evolution(worst, [(-0.3, 0.1)] * 4, seed=0, popsize=6, maxiter=40)
    assert ng.design(problem).value <= best.fun * 1.001


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("form", ["pi", "pd", "pid"])
def test_a_pid_is_the_textbook_one(form, dt):
    given = {"kp": -0.7, "ki": -0.2, "kd": -0.1, "Tf": 0.25}
    given = {
        name: value for name, value in given.items() if name[1] in form or (name == "Tf" and "d" in form)
    }
    A, B = ([[0.9]], [[0.1]]) if dt else ([[-1]], [[1]])
    problem = ng.Problem.from_matrices(A, B, B, [[1]], Cy=[[1]], Dyu=[[0.3]], controller=form, dt=dt)
    judged = ng.evaluate(problem, {"P1": given})
    s = 2j
    wanted = given["kp"] + given.get("ki", 0) / s + given.get("kd", 0) * s / (given.get("Tf", 0) * s + 1)
    assert judged.strategy.controller()(1 + dt * s if dt else s) == pytest.approx(wanted)
    assert judged.value == pytest.approx(reference.cost(judged.strategy), rel=1e-6)


def test_one_law_for_two_subsystems():
    own = [{"states": 1, "controls": 1, "parameters": [name]} for name in "ab"]
    problem = ng.Problem.from_matrices(
        {"1": [[0, 0.3], [0.1, 0]], "a": [[1, 0], [0, 0]], "b": [[0, 0], [0, 1]]},
        np.eye(2),
        np.eye(2),
        np.eye(4, 2),
        Dzu=np.eye(4, 2, -2),
        parameters={"a": (-1, 1), "b": (-1, 1)},
        subsystems=[own[0], own[1] | {"same_as": "P1"}],
        control_graph=np.eye(2),
        gain_limit=5,
    )
    design = ng.design(problem)
    assert design.strategy([0.3, -0.8])[0, 0] == design.strategy([-0.1, 0.3])[1, 1]
    assert design.value == pytest.approx(
        reference.dense_maximum(reference.cost, design.strategy, 9), rel=1e-4
    )


def test_the_optimum_of_a_sampled_chain():
    # The bilinear map fills a chain with entries of all sizes, which must not set the units.
    optima = []
    for count in (20, 30):
        A = 0.8 * np.eye(count) + 0.2 * np.eye(count, k=1) + 0.3 * np.eye(count, k=-1)
        costs = {"Cz": np.eye(2 * count, count), "Dzu": np.eye(2 * count, count, -count)}
        optima.append(
            ng.centralized(ng.Problem.from_matrices(A, np.eye(count), np.eye(count), dt=1, **costs))
        )
    # u = -A x leaves the norm √(1 + |A|²), and a longer chain can be no easier.
    assert optima[0].value < optima[1].value <= np.hypot(1, np.linalg.norm(A, 2))
    assert optima[1].status == "optimal"
