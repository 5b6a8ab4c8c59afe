import json
import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import netgain as ng
from netgain import _kernel
from reference import ab13dd, assert_is_the_norm, close_loop, gain_at, platoon_gain, random_system


def by_every_path(A, B, C, D, dt=0):
    """With the quick level-set test, and with the accurate one alone."""
    return [ng.hinf_norm(A, B, C, D, dt=dt).value, _kernel.norm(A, B, C, D, dt, 1e-10, False)[0]]


def resonance(frequency, damping):
    """Its peak is 1, at `frequency`."""
    return (
        np.array([[0, 1], [-(frequency**2), -2 * damping * frequency]]),
        np.array([[0], [1.0]]),
        np.array([[0, 2 * damping * frequency]]),
    )


def side_by_side(*systems):
    return [scipy.linalg.block_diag(*matrices) for matrices in zip(*systems, strict=True)]


def test_known_hard_cases(data):
    cases = json.loads((data / "norm_cases.json").read_text())
    assert cases
    for name, case in cases.items():
        result = ng.hinf_norm(case["A"], case["B"], case["C"], case["D"], dt=case["dt"])
        assert result.value == pytest.approx(float(case["norm"]), rel=1e-8, abs=0), name
        if case["frequency"] is not None and np.isfinite(result.value):
            assert any(
                peak.frequency == pytest.approx(float(case["frequency"]), rel=1e-3, abs=1e-6)
                for peak in result.peaks
            ), name
        if case["A"]:
            matrices = [np.array(case[key], float) for key in "ABCD"]
            assert by_every_path(*matrices, case["dt"])[1] == pytest.approx(
                float(case["norm"]), rel=1e-8, abs=0
            ), name


def test_large_systems(data):
    paths = list((data / "large_systems").glob("*.npz"))
    assert paths
    for path in paths:
        system = [np.load(path)[key] for key in "ABCD"]
        assert by_every_path(*system) == pytest.approx([ab13dd(*system)] * 2, rel=1e-7), path.name


def test_3000_random_systems_also_rescaled():
    rng = np.random.default_rng(1)
    for _ in range(3000):
        A, B, C, D = random_system(rng)
        states, time = 2.0 ** rng.integers(-20, 21, len(A)), 2.0 ** rng.integers(-20, 21)
        rescaled = (time * A * states / states[:, None], time * B / states[:, None], C * states, D)
        assert by_every_path(A, B, C, D) + by_every_path(*rescaled) == pytest.approx(
            [ab13dd(A, B, C, D)] * 4, rel=1e-7
        )


def test_the_value_is_attained_and_never_below_slicot_under_large_feedthrough():
    rng = np.random.default_rng(2)
    for _ in range(500):
        A, B, C, D = random_system(rng, margin=1)
        system = (A, B, C, rng.standard_normal(D.shape) * 10 ** rng.uniform(0, 3))
        result = ng.hinf_norm(*system)
        assert result.value == pytest.approx(gain_at(*system, result.frequency), rel=1e-10)
        assert result.value >= ab13dd(*system) * (1 - 1e-9)


def test_nearly_all_pass_systems():
    """Good designs are level over frequency, which makes the Hamiltonian's pencil all but singular."""
    rng = np.random.default_rng(6)
    for _ in range(300):
        n, m = rng.integers(2, 7), rng.integers(1, 3)
        B, skew = (
            rng.standard_normal((n, m)) * 10 ** rng.uniform(-0.5, 1.5, (n, 1)),
            rng.standard_normal((n, n)),
        )
        A, change = (
            skew - skew.T - B @ B.T / 2,
            scipy.stats.ortho_group.rvs(n, random_state=rng) * np.geomspace(1, 10, n) @ np.tri(n),
        )
        C = -B.T * (1 + 10 ** rng.uniform(-7, -4) * rng.standard_normal((m, n)))
        system = (np.linalg.solve(change, A @ change), np.linalg.solve(change, B), C @ change, np.eye(m))
        assert_is_the_norm(ng.hinf_norm(*system), system, 1e-8)


def test_discrete_time():
    rng = np.random.default_rng(3)
    for _ in range(300):
        A, B, C, D = random_system(rng)
        A = rng.standard_normal(A.shape)
        A *= (1 - 10 ** rng.uniform(-4, -0.1)) / np.abs(np.linalg.eigvals(A)).max()
        assert by_every_path(A, B, C, D, 0.1) == pytest.approx([ab13dd(A, B, C, D, 0.1)] * 2, rel=1e-7)
    assert ng.hinf_norm(-0.5, 1, 1, dt=0.1).frequency == pytest.approx(np.pi / 0.1)
    assert ng.hinf_norm(-1, 1, 1, dt=True).value == np.inf


@pytest.mark.parametrize("vehicles", [3, 10, 30])
def test_banded_loops_in_any_order_of_states(vehicles):
    rng = np.random.default_rng(vehicles)
    A, B, C, D = close_loop(
        ng.platoon(vehicles).plant(rng.uniform(0.5, 1, vehicles)), platoon_gain(vehicles, rng)
    )
    order = rng.permutation(len(A))
    values = (
        by_every_path(A, B, C, D)
        + by_every_path(A[np.ix_(order, order)], B[order], C[:, order], D)
        + by_every_path(A.T, C.T[:, :4], B.T, D.T[:, :4])
    )
    assert values == pytest.approx([ab13dd(A, B, C, D)] * 4 + [ab13dd(A, B, C[:4], D[:4])] * 2, rel=1e-7)


def test_a_narrow_peak_beside_a_broad_one():
    A, B, C = side_by_side(resonance(1, 0.5), resonance(1e-4, 1e-5))
    result = ng.hinf_norm(A, B, C * [[1], [1 + 1e-6]])
    assert (result.value, result.frequency) == pytest.approx((1 + 1e-6, 1e-4), rel=1e-8)


def test_every_peak_with_its_eigenspace():
    lowpass = (-np.eye(1), np.eye(1), np.eye(1))
    A, B, C = side_by_side(
        lowpass,
        resonance(3, 0.1),
        resonance(3, 0.1),
        resonance(40, 0.01),
        (-np.eye(1), np.eye(1), -np.eye(1)),
    )
    D = np.diag([0, 0, 0, 0, 1.0])
    peaks = pickle.loads(pickle.dumps(ng.hinf_norm(A, B, C, D))).peaks
    assert [peak.frequency for peak in peaks] == pytest.approx([0, 3, 40, np.inf], rel=1e-6)
    for peak, outputs in zip(peaks, ([0], [1, 2], [3], [4]), strict=True):
        assert peak.basis @ peak.basis.conj().T == pytest.approx(
            np.diag(1.0 * np.isin(range(5), outputs)), abs=1e-6
        )


def test_arrays_in_any_memory_layout():
    A, B, C, D = random_system(np.random.default_rng(7), 4, 0.5)
    records = np.zeros(A.shape, "i1,f8")
    records["f1"] = A
    for view in (records["f1"], np.asfortranarray(A), A.astype(">f8"), A[::-1].copy()[::-1]):
        assert (
            ng.hinf_norm(view, B, C, D).value
            == ng.hinf_norms(view[None], B, C, D).value[0]
            == ng.hinf_norm(A, B, C, D).value
            < np.inf
        )


def test_degenerate_systems():
    assert ng.hinf_norm([], [], [[]], [[3, 4]]).value == pytest.approx(5)
    assert ng.hinf_norm(-1, 0, 1).value == 0
    for pole in (0, 1):
        result = ng.hinf_norm(np.diag([-1, pole]), [1, 0], [1, 0])
        assert result.value == np.inf and result.peaks == ()


def test_stacks_equal_single_calls_on_any_number_of_threads():
    rng = np.random.default_rng(4)
    A, B, C = rng.standard_normal((3, 200, 4, 4))
    A -= 2 * np.eye(4)
    singles = [ng.hinf_norm(*system).value for system in zip(A, B, C, strict=True)]
    assert min(singles) < np.inf == max(singles)
    one, three = (ng.hinf_norms(A, B, C, threads=threads).value.tolist() for threads in (1, 3))
    assert one == three == ng.hinf_norms(A[::-1], B[::-1], C[::-1]).value[::-1].tolist()
    assert one == pytest.approx(singles, rel=1e-11)


def test_extreme_entries_never_panic():
    rng, values = np.random.default_rng(5), []
    for _ in range(2000):
        system = [
            matrix
            * 10.0 ** rng.choice([0, 0, 0, -320, -150, 150, 300], matrix.shape)
            * rng.integers(2, size=matrix.shape)
            for matrix in random_system(rng, rng.integers(1, 5))
        ]
        try:
            values.append(ng.hinf_norm(*system).value)
        except ng.ConvergenceError as error:
            assert "did not converge" in str(error)
    assert all(value >= 0 for value in values) and np.isfinite(values).sum() >= 100


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (([[np.nan]], 1, 1), {}, "A has an entry that is NaN"),
        ((np.eye(2), np.ones((3, 1)), np.ones((1, 2))), {}, r"B has shape \(3, 1\)"),
        ((-1j, 1, 1), {}, "complex"),
        (("x", 1, 1), {}, "expected numbers"),
        ((None, 1, 1), {}, "A"),
        ((-1, 1, 1), {"dt": -1}, "dt"),
        ((-1, 1, 1), {"tol": 0}, "tol"),
        ((np.broadcast_to(0.0, (10**5, 10**5)), 1, 1), {}, "limit"),
    ],
)
def test_bad_input(arguments, options, cause):
    with pytest.raises(ng.InputError, match=cause):
        ng.hinf_norm(*arguments, **options)
