"""J* and the diagnosis on plants with many zeros, in any units, and on stiff ones."""

import numpy as np
import pytest
import scipy.linalg
from mpmath import mp

import netgain as ng
from netgain.analysis._diagnosis import obstacle
from netgain.model._problem import compiled
from plants import in_other_units, loop_shaping_plant, sparse_plant
from reference import riccati_bisection


def solved(plant):
    return ng.centralized(ng.Problem.from_matrices(**plant))


def test_sparse_plants_in_any_units():
    statuses = set()
    for seed in range(400):
        rng = np.random.default_rng(seed)
        plant = sparse_plant(rng)
        other, factor = in_other_units(plant, rng)
        result, again = solved(plant), solved(other)
        assert again.status == result.status, seed
        assert again.value / factor == pytest.approx(result.value, rel=1e-6), seed
        assert again.lower_bound / factor == pytest.approx(result.lower_bound, rel=1e-6), seed
        assert result.lower_bound <= result.attained * (1 + 1e-9), seed
        if result.status == "unstabilizable":
            assert "no control reaches it" in again.message, seed
        elif result.value > 0:
            assert again.attained / factor < 1.02 * result.value, seed
        statuses.add(result.status)
    assert statuses == {"optimal", "singular", "regularized", "unstabilizable"}


def is_stabilizable(A, B):
    """By the rank test, in 60 digits and on the decimals that the plant was made of."""
    with mp.workdps(60):
        a, b = (mp.matrix([[f"{x:.2f}" for x in row] for row in matrix]) for matrix in (A, B))
        for mode in mp.eig(a, right=False):
            shifted = a - mode * mp.eye(len(A))
            if mp.re(mode) > -1e-8 and abs(mp.det(shifted * shifted.H + b * b.H)) < 1e-15:
                return False
    return True


def test_exactly_the_unstabilizable_plants_are_called_so():
    for seed in range(120):
        plant = sparse_plant(np.random.default_rng(seed))
        assert np.isfinite(solved(plant).value) == is_stabilizable(plant["A"], plant["Bu"]), seed


def test_zeros_hidden_by_a_rotation_are_found():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        plant = sparse_plant(rng)
        x, u, z = (
            np.linalg.qr(rng.standard_normal((k, k)))[0] for k in (*plant["Bu"].shape, len(plant["Cz"]))
        )
        w = np.eye(plant["Bw"].shape[1])
        sides = {"A": (x, x), "Bw": (x, w), "Bu": (x, u), "Cz": (z, x), "Dzw": (z, w), "Dzu": (z, u)}
        turned = {name: left.T @ plant[name] @ right for name, (left, right) in sides.items()}
        assert solved(turned).value == pytest.approx(solved(plant).value, rel=1e-5, abs=1e-9), seed


@pytest.mark.parametrize("unit", [1, 1e7, 1e-7])
def test_a_control_that_drives_an_unseen_state_is_not_cheap(unit):
    plant = {"A": -np.eye(2), "Bw": [[1], [0]], "Bu": [[0], [unit]], "Cz": [[1, 0], [0.1, 0]]}
    assert solved(plant | {"Dzu": [[1], [0]]}).lower_bound == pytest.approx(0.1)


@pytest.mark.parametrize("cost", [1e-3, 1e-8, 1e-12, 1e-17])
def test_a_cheap_control_is_not_a_free_one(cost):
    plant = {"A": [[-1]], "Bw": [[1]], "Bu": [[1]], "Cz": [[1]]}
    measured = {"Dzw": [[1]], "Cy": [[1], [0]], "Dyw": [[0], [1]]}
    assert solved(plant | measured | {"Dzu": [[cost]]}).lower_bound == 0
    # The zero at s = 1 / cost - 1 is unstable, and there the loop's gain is that of 1 / (s + 1).
    assert solved(plant | {"Dzu": [[-cost]]}).value == pytest.approx(cost, rel=1e-6, abs=0)


@pytest.mark.parametrize("slow", [1e-3, 1e-8])
def test_a_slow_plant_does_not_make_its_control_cheap(slow):
    result = solved({"A": [[-slow]], "Bw": [[1]], "Bu": [[1]], "Cz": [[1], [0]], "Dzu": [[0], [1]]})
    assert result.lower_bound == pytest.approx((1 + slow**2) ** -0.5, rel=1e-8)


def test_an_undamped_mode_that_z_does_not_see():
    # At its frequency u must cancel w.
    result = solved(
        {"A": [[0, 2], [-2, 0]], "Bw": [[0], [3]], "Bu": [[0], [1]], "Cz": [[0, 0]], "Dzu": [[1]]}
    )
    assert (result.value, result.lower_bound, result.status) == (pytest.approx(3), 0, "regularized")


def test_two_integrators_with_one_control_are_unstabilizable():
    result = solved({"A": np.zeros((2, 2)), "Bw": np.eye(2), "Bu": [[0.3], [7e4]], "Cz": np.eye(2)})
    assert result.value == np.inf and "mode 0 is unstabilizable" in result.message


def least_gain(plant, frequency):
    """max over w of min |z| at one frequency, in 50 digits, for one w and one u."""
    with mp.workdps(50):
        A, Bw, Bu, Cz, Dzw, Dzu = (
            mp.matrix(plant[name].tolist()) for name in ("A", "Bw", "Bu", "Cz", "Dzw", "Dzu")
        )
        response = Cz * (mp.mpc(0, frequency) * mp.eye(A.rows) - A) ** -1
        own, steered = response * Bw + Dzw, response * Bu + Dzu
        return float(mp.norm(own - steered * ((steered.H * own)[0] / mp.norm(steered) ** 2)))


@pytest.mark.parametrize("seed", range(30))
def test_loop_shaping_bounds_are_true_in_any_units(seed):
    rng = np.random.default_rng(seed)
    plant = loop_shaping_plant(rng)
    other, factor = in_other_units(plant, rng)
    result, again = solved(plant), solved(other)
    assert result.status != "unstabilizable"
    assert again.lower_bound / factor == pytest.approx(result.lower_bound, rel=1e-4, abs=0)
    if result.status != "uncertain":
        for frequency in np.geomspace(1e-9, 1e3, 13):
            assert result.value >= least_gain(plant, frequency) * (1 - 1e-5) - 1e-20


@pytest.mark.parametrize("slow", [1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize("power", [1, 2])
def test_a_delay_under_a_slow_weight(slow, power):
    """S = 1 at the unstable zero of a Padé delay, so J* is the weight there: 1 / (20 + slow)^power."""
    weight = -slow * np.eye(power) + np.eye(power, k=-1)
    process = np.array([[-21.0, -20], [1, 0]])
    A = scipy.linalg.block_diag(process, weight)
    A[2, :2] = 1, -20
    n = len(A)
    plant = {"A": A, "Bw": np.eye(n, 1, -2), "Bu": np.eye(n, 1), "Cz": np.eye(1, n, n - 1)}
    other, factor = in_other_units(
        plant | {"Dzw": np.zeros((1, 1)), "Dzu": np.zeros((1, 1))}, np.random.default_rng(0)
    )
    assert solved(other).lower_bound / factor == pytest.approx((20 + slow) ** -power, rel=1e-6)


def test_noise_in_place_of_zeros_changes_nothing():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        plant = sparse_plant(rng)
        n, controls = plant["Bu"].shape
        plant["A"] -= 8 * np.eye(n)
        plant |= {"Cz": np.eye(n + controls, n), "Dzu": np.eye(n + controls, controls, -n)}
        plant |= {"Bw": np.eye(n, 1), "Dzw": np.zeros((n + controls, 1))}
        noisy = {name: matrix + 1e-17 * rng.standard_normal(matrix.shape) for name, matrix in plant.items()}
        expected = riccati_bisection(ng.Problem.from_matrices(**plant).plant())
        assert solved(noisy).value == pytest.approx(expected, rel=1e-6), seed


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("Bu", "Cy", "words"),
    [
        ([[1, 1], [0, 0]], np.eye(2), "is unstabilizable"),
        (np.eye(2), [[1, 0], [0, 0]], "is undetectable"),
        ([[0, 0], [1, 0]], np.eye(2), "is fixed by the control graph"),
        (np.eye(2), np.eye(2), None),
    ],
)
def test_the_diagnosis_in_any_units(Bu, Cy, words, seed):
    rng = np.random.default_rng(seed)
    x, u, y = 10 ** rng.uniform(-6, 6, (3, 2))
    time = 10 ** rng.uniform(-6, 6)
    problem = ng.Problem.from_matrices(
        time * np.diag([-1e-9, 2]),
        np.eye(2),
        time * np.array(Bu) * u / x[:, None],
        np.eye(2),
        Cy=np.array(Cy) * x / y[:, None],
        subsystems=[{"states": 1, "controls": 1, "measurements": 1}] * 2,
    )
    reason = obstacle(compiled(problem), np.zeros(0))
    assert reason is None if words is None else f"mode {2 * time:.4g} {words}" in reason


def test_a_fixed_mode_behind_many_unstable_ones():
    result = solved(
        {"A": np.diag(np.arange(1.0, 51)), "Bw": np.eye(50), "Bu": np.eye(50, 49, -1), "Cz": np.eye(50)}
    )
    assert "mode 1 is unstabilizable" in result.message
