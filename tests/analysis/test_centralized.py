import dataclasses

import cvxpy
import numpy as np
import pytest
import scipy.linalg

import netgain as ng
from problems import scalar
from reference import riccati_bisection, slicot_norm


def random_plant(rng, kind):
    n, m, controls = rng.integers(1, 6), rng.integers(1, 4), rng.integers(1, 3)
    outputs = controls + rng.integers(1, 4)
    shapes = {
        "A": (n, n),
        "Bw": (n, m),
        "Bu": (n, controls),
        "Cz": (outputs, n),
        "Dzu": (outputs, controls),
        "Dzw": (outputs, m),
    }
    plant = {name: rng.standard_normal(shape) for name, shape in shapes.items()}
    plant["Dzw"] *= 0.3 * rng.integers(2)
    if kind == "singular":
        plant["Dzu"] = plant["Dzu"][:, 1:] @ rng.standard_normal((controls - 1, controls))
    return plant


def lmi_optimum(plant):
    """The bounded real lemma with the gain eliminated, so that an infimum at infinite gain is attained."""
    (n, m), p = plant.Bw.shape, len(plant.Cz)
    Y, level = cvxpy.Variable((n, n), PSD=True), cvxpy.Variable()
    motion, output = plant.A @ Y, plant.Cz @ Y
    matrix = cvxpy.bmat(
        [
            [motion + motion.T, output.T, plant.Bw],
            [output, -level * np.eye(p), plant.Dzw],
            [plant.Bw.T, plant.Dzw.T, -level * np.eye(m)],
        ]
    )
    unreached = scipy.linalg.block_diag(
        scipy.linalg.null_space(np.vstack([plant.Bu, plant.Dzu]).T), np.eye(m)
    )
    lmi = cvxpy.Problem(cvxpy.Minimize(level), [unreached.T @ matrix @ unreached << 0])
    try:
        lmi.solve(cvxpy.CLARABEL)
    except cvxpy.SolverError:
        lmi.solve(cvxpy.SCS, eps=1e-9)
    return max(level.value, np.linalg.norm(plant.Dzw, 2))


def norm_under(plant, gain):
    return slicot_norm(plant.A + plant.Bu @ gain, plant.Bw, plant.Cz + plant.Dzu @ gain, plant.Dzw)


def test_reference_values(example1):
    assert ng.centralized(example1, {"a2": 0, "a1": 0}).value == pytest.approx(0.692459, abs=1e-6)
    assert ng.centralized(ng.platoon(3), [0.5] * 3).value == pytest.approx(0.804129, abs=1e-6)
    for vehicles, value in ((3, 1.274864), (10, 1.94794), (20, 2.66730), (50, 4.21697)):
        assert ng.centralized(ng.platoon(vehicles), [1] * vehicles).value == pytest.approx(value, abs=1e-5)


def test_a_long_platoon_of_equal_vehicles():
    # Under near-optimal gains its poles form one tight cluster, on which QR converges slowly.
    result = ng.centralized(ng.platoon(100), [0.5] * 100)
    assert result.value <= result.attained <= 1.001 * result.value < np.inf


@pytest.mark.parametrize(("a", "value"), [(-2, 13**-0.5), (0, 1 / 3), (2, 1 / 3)])
def test_closed_form(a, value):
    assert ng.centralized(scalar(a, {}, b=3)).value == pytest.approx(value, rel=1e-8)


def test_random_regular_plants_in_any_units():
    rng = np.random.default_rng(0)
    for _ in range(300):
        matrices = random_plant(rng, "regular")
        problem = ng.Problem.from_matrices(**matrices)
        plant, result = problem.plant(), ng.centralized(problem)
        assert result.value == pytest.approx(riccati_bisection(plant), rel=1e-6)
        assert result.value * (1 - 1e-6) <= norm_under(plant, result.gain) <= 1.001 * result.value
        x, u, time = (
            10 ** rng.uniform(-3, 3, len(plant.A)),
            10 ** rng.uniform(-3, 3, plant.Bu.shape[1]),
            10 ** rng.uniform(-3, 3),
        )
        rescaled = ng.Problem.from_matrices(
            time * plant.A * x / x[:, None],
            time * plant.Bw / x[:, None],
            time * plant.Bu * u / x[:, None],
            plant.Cz * x,
            Dzw=plant.Dzw,
            Dzu=plant.Dzu * u,
        )
        assert ng.centralized(rescaled).value == pytest.approx(result.value, rel=1e-6)


def with_control_cost(plant, cost):
    count = plant.Bu.shape[1]
    longer = {name: np.pad(getattr(plant, name), ((0, count), (0, 0))) for name in ("Cz", "Dzw")}
    return dataclasses.replace(plant, **longer, Dzu=np.vstack([plant.Dzu, cost * np.eye(count)]))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("kind", "least_agreeing"), [("regular", 15), ("singular", 11)])
def test_against_an_lmi(kind, least_agreeing):
    rng, agreeing = np.random.default_rng(1), 0
    for _ in range(15):
        problem = ng.Problem.from_matrices(**random_plant(rng, kind))
        plant, result = problem.plant(), ng.centralized(problem)
        assert result.status == ("optimal" if kind == "regular" else "singular")
        assert result.lower_bound <= result.attained * (1 + 1e-9) < np.inf
        assert result.attained == pytest.approx(norm_under(plant, result.gain), rel=1e-3, abs=1e-6)
        if result.attained > 1.001 * result.value:
            assert kind == "singular" and "attains only" in result.message
        if result.value == pytest.approx(lmi_optimum(plant), rel=1e-3, abs=1e-6):
            agreeing += 1
            continue
        # The LMI solver is off where its solution is unbounded. The limit of cheap control then decides.
        coarse, fine = (riccati_bisection(with_control_cost(plant, cost)) for cost in (1e-3, 1e-4))
        assert result.value == pytest.approx(fine - (coarse - fine) / 9, rel=1e-4)
    assert agreeing >= least_agreeing


def test_a_zero_on_the_axis_is_regularized():
    # No weight on an integrator: at rest u = -w, whatever the gain.
    result = ng.centralized(ng.Problem.from_matrices([[0]], [[1]], [[1]], [[0]], Dzu=[[1]]))
    assert result.status == "regularized" and result.lower_bound <= 1
    assert result.value == pytest.approx(1, rel=1e-5)


def test_measured_disturbances_lower_the_bound():
    problem = ng.Problem.from_matrices([[-1]], [[0]], [[0]], [[0]], Dzw=[[1]], Dzu=[[1]], Cy=[[0]], Dyw=[[1]])
    result = ng.centralized(problem)
    assert (result.value, result.lower_bound) == (1, 0)
    assert ng.design(problem).value < 1e-6


@pytest.mark.parametrize("pole", [0, 0.5])
def test_an_unstabilizable_point_is_named(pole):
    result = ng.centralized(scalar(pole, {"g": (-1, 1)}, b="g"), [0])
    assert (result.value, result.status, result.gain) == (np.inf, "unstabilizable", None)
    assert f"mode {pole} at g = 0" in result.message


@pytest.mark.parametrize("seed", range(10))
def test_a_disturbance_that_can_be_hidden_costs_nothing(seed):
    """Some feedback keeps the first two states, which alone reach z, at rest."""
    rng = np.random.default_rng(seed)
    A, Bw, Cz = rng.standard_normal((5, 5)) - 4 * np.eye(5), rng.standard_normal((5, 2)), np.eye(4, 5)
    A[:2, 2:], Bw[:2], Cz[2:] = 0, 0, 0
    Bu, Dzu, gain = rng.standard_normal((5, 2)), np.eye(4, 2, -2), rng.standard_normal((2, 5))
    turn = np.linalg.qr(rng.standard_normal((5, 5)))[0]
    problem = ng.Problem.from_matrices(
        turn.T @ (A - Bu @ gain) @ turn, turn.T @ Bw, turn.T @ Bu, (Cz - Dzu @ gain) @ turn, Dzu=Dzu
    )
    result = ng.centralized(problem)
    assert result.lower_bound == 0 and result.value < 1e-12
