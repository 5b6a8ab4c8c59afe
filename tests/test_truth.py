"""Values on ugly plants, against exact arithmetic. `benches/truth.py` has the long sweep."""

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import exact
import netgain as ng
import ugly
from netgain.analysis._audit import audit
from netgain.analysis._landscape import COST, Landscape
from netgain.model._problem import compiled
from netgain.parallel._runner import Runner
from plants import in_other_units, sparse_plant
from problems import scalar, zero_strategy
from reference import ab13dd

ONE_THREAD = ng.ThreadExecutor(1)


def test_the_judge_has_closed_forms():
    damping = 1e-3
    resonance = [[0, 1], [-1, -2 * damping]], [[0], [1]], [[1, 0]], [[0]]
    assert exact.norm(*resonance) == pytest.approx(0.5 / damping / np.sqrt(1 - damping**2), rel=1e-9)
    assert exact.norm([[0, 1], [-1, 1e-30]], *resonance[1:]) == np.inf
    assert exact.Transfer(*resonance).h2_norm() == pytest.approx(0.5 / np.sqrt(damping), rel=1e-12)
    assert exact.norm([[-0.9]], [[1]], [[1]], [[0]], dt=1) == pytest.approx(10, rel=1e-12)


@pytest.mark.parametrize("seed", range(2))
def test_discrete_time_and_goals(seed):
    design = ng.design(ugly.sampled(seed)[1], executor=ONE_THREAD, restarts=3)
    assert design.lower_bound <= design.value == pytest.approx(exact.cost(design.strategy), rel=1e-6)
    design = ng.design(ugly.with_goals(seed), executor=ONE_THREAD, restarts=3)
    assert [goal.value for goal in design.goals] == pytest.approx(ugly.exact_goals(design), rel=1e-6)


@pytest.mark.parametrize("seed", range(len(ugly.KINDS)))
def test_designs_of_every_kind(seed):
    problems = ugly.family(seed)[1]
    designs = [ng.design(problem, executor=ONE_THREAD, restarts=3) for problem in problems[1:3]]
    for design in designs:
        truth = ugly.exact_worst_case(design)
        assert design.status != "unconfirmed" and truth < np.inf
        assert design.value == pytest.approx(truth, rel=1e-6)
        assert design.lower_bound <= truth * (1 + 1e-6)


@pytest.mark.parametrize("seed", [1, 10, 18, 21, 43, 45])
def test_full_order_loop_shaping_reaches_the_riccati_optimum(seed):
    problem = ugly.family(seed)[1][-1]
    design = ng.design(problem, executor=ONE_THREAD)
    assert design.value == pytest.approx(exact.cost(design.strategy), rel=1e-5)
    assert design.value <= 1.01 * ugly.riccati_optimum(problem) < np.inf


@pytest.mark.parametrize("seed", range(12))
def test_a_low_peak_beside_a_nearly_cancelled_double_pole(seed):
    rng, s = np.random.default_rng(seed), ugly.s
    slow = 10 ** rng.uniform(-6, -2)
    bump = (s * s + rng.uniform(3, 9) * slow * s + slow**2) / (s + slow) ** 2
    system = control.ssdata(control.ss(bump) * control.ss((s + 300) / (s + 200) / (s / 1e3 + 1)))
    # Any states will do for the norm.
    mixing = np.linalg.qr(rng.standard_normal((4, 4)))[0] if slow > 1e-4 else np.eye(4)
    system = mixing.T @ system[0] @ mixing, mixing.T @ system[1], system[2] @ mixing, system[3]
    assert ng.hinf_norm(*system).value == pytest.approx(exact.norm(*system), rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_flexible_structures_in_companion_form(seed):
    structure = ugly.flexible_structure(np.random.default_rng(seed), 2 + seed % 6)[0]
    system = scipy.signal.tf2ss(structure.num[0][0], structure.den[0][0])
    assert np.inf > ng.hinf_norm(*system).value == pytest.approx(exact.norm(*system), rel=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_a_sampled_pole_near_minus_one_spoils_no_other_mode(seed):
    rng = np.random.default_rng(seed)
    angle, damping, distance = 10 ** rng.uniform([-3, -6, -9], [0, -3, -5])
    turn = (1 - damping) * scipy.linalg.expm([[0, angle], [-angle, 0]])
    mixing = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    A = mixing @ scipy.linalg.block_diag(turn, distance - 1) @ mixing.T
    B, C = mixing @ [[2 * damping], [0], [distance / 3]], np.array([[1.0, 0, 1]]) @ mixing.T
    expected = ab13dd(A, B, C, np.zeros((1, 1)), dt=1)
    assert ng.hinf_norm(A, B, C, dt=1).value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_design_does_not_depend_on_units(seed):
    rng = np.random.default_rng(seed)
    # The last state is driven, and nothing sees it.
    A = np.triu(rng.standard_normal((4, 4)), 1).T * (rng.random((4, 4)) < 0.6) + np.diag([0.5, -1, -2, -1])
    matrices = {
        "A": A,
        "Bw": np.eye(4, 2),
        "Bu": np.array([[1.0], [0], [0], [1]]),
        "Cz": np.eye(4)[[0, 1, 2, 2]],
    }
    matrices |= {"Dzw": np.zeros((4, 2)), "Dzu": np.eye(4, 1, -3), "Cy": np.eye(2, 4)}
    plain = ng.design(ng.Problem.from_matrices(**matrices), executor=ONE_THREAD)
    changed, factor = in_other_units(matrices, rng)
    other = ng.design(ng.Problem.from_matrices(**changed), executor=ONE_THREAD)
    assert plain.status == other.status == "converged"
    assert other.value == pytest.approx(factor * plain.value, rel=1e-3)
    assert other.lower_bound == pytest.approx(factor * plain.lower_bound, rel=1e-6)


def test_a_norm_that_hangs_on_the_rounding_of_its_gains_is_unconfirmed():
    problem = ng.Problem.from_matrices([[1e13]], [[1]], [[0.1]], [[1]])
    found = ng.worst_case(problem, ng.Strategy.from_gains(problem, {"1": [[-1e14 - 10]]}))
    assert found.status == "unconfirmed" and "Rounding the gains" in found.message


@pytest.mark.parametrize("claimed", [0.4, 0.6, np.inf])
def test_the_second_check_doubts_a_false_value(claimed):
    problem = compiled(scalar(-2, {}))
    landscape = Landscape(problem, np.zeros(1), COST, Runner(ONE_THREAD))
    assert audit(landscape, np.zeros(0), 0.5) == (0.5, "")
    value, doubt = audit(landscape, np.zeros(0), claimed)
    assert doubt and value == pytest.approx(max(claimed, 0.5))


def test_the_ratio_has_a_second_check_too():
    problem = ng.Problem.from_matrices([[1e13]], [[1]], [[0.1]], [[1], [0]], Dzu=[[0], [1e-14]])
    strategy = ng.Strategy.from_gains(problem, {"1": [[-1e14 - 10]]})
    assert ng.competitive_ratio(problem, strategy).status == "unconfirmed"
    assert ng.competitive_ratio(scalar(-2, {}), zero_strategy(scalar(-2, {}))).status == "found"


@pytest.mark.parametrize("order", [2, 3, 5])
def test_a_chain_of_integrators_has_the_rate_of_its_weights(order):
    last, first = np.eye(order)[:, -1:], np.diag([1.0, 0]) @ np.eye(2, order)
    problem = ng.Problem.from_matrices(np.eye(order, k=1), last, last, first, Dzu=[[0], [1]])
    assert 0.2 < compiled(problem).network.units()[0] < 5


def test_a_control_that_only_z_sees_has_a_natural_unit():
    rng = np.random.default_rng(1)
    plant = sparse_plant(rng)
    changed, factor = in_other_units(plant, rng)
    assert not plant["Bu"][:, 1].any()
    plain, other = (ng.design(ng.Problem.from_matrices(**own), restarts=4) for own in (plant, changed))
    assert other.value == pytest.approx(factor * plain.value, rel=1e-3)
