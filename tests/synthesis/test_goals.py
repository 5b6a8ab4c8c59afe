"""Several goals, hard and soft, against classical designs and an independent search."""

import control as ct
import numpy as np
import pytest

import goal_reference as goals
import netgain as ng
import reference

DAMPED = {"kind": "poles", "decay": 0.4, "damping": 0.6}


def oscillator(goals, dt=None, **options):
    """A mass on a spring of unknown stiffness k."""
    A = {"1": [[0, 1], [0, -0.1]], "k": [[0, 0], [-1, 0]]}
    if dt:
        A = {"1": np.eye(2) + dt * np.array(A["1"]), "k": dt * np.array(A["k"])}
    push = np.array([[0], [dt or 1]])
    signals = {"w": ["push"], "z": ["position", "force"]}
    settings = {"parameters": {"k": (1, 4)}, "signals": signals, "degree": 0} | options
    return ng.Problem.from_matrices(
        A, push, push, [[1, 0], [0, 0]], Dzu=[[0], [1]], goals=goals, dt=dt, **settings
    )


@pytest.fixture(scope="module")
def mixed():
    soft = {"name": "noise", "kind": "h2"}
    peak = {"name": "peak", "kind": "hinf", "outputs": ["position"], "bound": 0.5}
    return ng.design(oscillator([soft, peak, DAMPED, {"kind": "margin", "disk": 1.0}]))


@pytest.mark.parametrize(("seed", "dt"), [(0, 0), (1, 0), (2, 0.1), (3, 0.1)])
def test_h2_state_feedback_is_the_linear_quadratic_regulator(seed, dt):
    *matrices, Dzu = goals.regulator(np.random.default_rng(seed), dt=dt)
    design = ng.design(ng.Problem.from_matrices(*matrices, Dzu=Dzu, goals="h2", dt=dt))
    assert design.value == pytest.approx(goals.lqr(*matrices, Dzu, dt), rel=1e-4)
    assert design.lower_bound == pytest.approx(design.value, rel=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_h2_at_full_order_is_lqg(seed):
    problem = goals.noisy_plant(np.random.default_rng(seed), goals="h2")
    assert ng.design(problem).value == pytest.approx(goals.lqg(problem.plant()), rel=1e-4)


@pytest.mark.parametrize("kind", ["h2", "poles"])
def test_no_worse_than_the_lmi_design(kind):
    problem, peer = goals.lmi_case(goals.regulator(np.random.default_rng(1)), kind, room=1.5)
    design = ng.design(problem)
    assert all(goal.met for goal in design.goals)
    assert design.value <= peer
    goals.assert_goals_are_true(design)


def test_every_kind_of_goal_holds_over_the_set(mixed):
    assert mixed.status == "converged"
    assert [goal.name for goal in mixed.goals] == ["noise", "peak", "poles", "margin"]
    assert all(goal.met for goal in mixed.goals)
    assert 0 < mixed.lower_bound <= mixed.value == mixed.goals[0].value
    # A hard goal is active, or the design would have left value on the table.
    assert max(map(goals.reported_size, mixed.goals[1:])) > 0.998
    goals.assert_goals_are_true(mixed)


def test_goals_in_discrete_time():
    weighted = {"kind": "hinf", "weight": {"num": [1, -0.5], "den": [1, -0.9]}}
    wanted = [weighted, {"kind": "h2", "bound": 2}, DAMPED, {"kind": "margin", "disk": 0.8}]
    design = ng.design(oscillator(wanted, dt=0.1))
    assert all(goal.met for goal in design.goals)
    goals.assert_goals_are_true(design)


def test_soft_goals_are_minimized_together():
    apart = [{"kind": "hinf", "outputs": ["position"], "weight": 4}, {"kind": "hinf", "outputs": ["force"]}]
    design = ng.design(oscillator(apart))
    assert design.goals[0].value == pytest.approx(design.goals[1].value, rel=2e-3)
    goals.assert_goals_are_true(design)


def test_a_weights_slow_pole_is_not_in_the_region():
    slow = {"kind": "hinf", "outputs": ["position"], "weight": ct.tf([1, 1], [1, 0.001])}
    design = ng.design(oscillator([slow, DAMPED], gain_limit=20))
    assert all(goal.met for goal in design.goals)
    goals.assert_goals_are_true(design)


def test_hard_goals_alone_are_only_met():
    design = ng.design(oscillator([DAMPED]))
    assert (design.status, design.goals[0].met) == ("converged", True)
    assert goals.worst_sizes(design)[0] <= 1


def test_goals_in_conflict_are_named_with_their_parameters():
    stiff = {"name": "stiff", "kind": "hinf", "outputs": ["position"], "bound": 0.05}
    slow = {"name": "slow", "kind": "poles", "frequency": 2.5}
    design = ng.design(oscillator([{"kind": "h2"}, stiff, slow]))
    assert design.status == "infeasible"
    assert [goal.met for goal in design.goals] == [True, False, False]
    assert all(words in design.message for words in ("'stiff'", "'slow'", "k = "))
    goals.assert_goals_are_true(design)


def test_a_design_file_keeps_its_goals(mixed, tmp_path):
    mixed.save(tmp_path / "design.json")
    loaded = ng.load_design(tmp_path / "design.json")
    assert loaded.problem == mixed.problem
    assert [(own.name, own.value, own.met) for own in loaded.goals] == [
        (own.name, own.value, own.met) for own in mixed.goals
    ]
    judged = ng.evaluate(loaded.problem, loaded.strategy)
    assert [goal.value for goal in judged.goals] == pytest.approx([goal.value for goal in mixed.goals])


def test_the_proof_says_what_it_leaves_out(mixed):
    proof = ng.certify(mixed.problem, mixed.strategy)
    assert proof.status == "certified"
    assert set(proof.goals) == {"peak", "margin"}
    for goal in (mixed.goals[1], mixed.goals[3]):
        assert proof.goals[goal.name][0] * (1 - 1e-6) <= goal.value <= proof.goals[goal.name][1] * (1 + 1e-6)
    assert "Not proved" in proof.message
    assert "'noise', 'poles'" in proof.message


def test_the_report_draws_each_goal(mixed, tmp_path):
    assert len(ng.figures(mixed)["goals"].axes) >= 4
    ng.write_report(mixed, tmp_path / "report.html")
    assert "disk margin" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_ratio_of_one_goal_under_a_hard_one():
    problem = oscillator([{"name": "all", "kind": "hinf"}, DAMPED], gain_limit=10)
    design = ng.design(problem, objective="ratio")
    assert design.goals[1].met
    assert design.value == pytest.approx(
        reference.dense_maximum(reference.ratio, design.strategy, 9), rel=1e-4
    )
    assert ng.competitive_ratio(problem, design.strategy, goal="all").value == pytest.approx(
        design.value, rel=1e-5
    )


def test_the_shipped_pid(starters):
    design = ng.design(ng.load_problem(starters / "pid.toml"))
    assert design.status == "converged"
    assert design.goals[1].met
    assert all(name in str(design.strategy.formulas()) for name in ("kp", "ki", "kd", "Tf"))
    goals.assert_goals_are_true(design)


def test_a_study_sweeps_a_goal(tmp_path):
    oscillator([{"kind": "h2"}, DAMPED]).save(tmp_path / "problem.json")
    (tmp_path / "study.toml").write_text('problem = "problem.json"\n[sweep]\ngain_limit = [5, 50]\n')
    study = ng.run_study(tmp_path / "study.toml", tmp_path / "results")
    assert [row["status"] for row in study.rows] == ["converged"] * 2
    goals.assert_goals_are_true(ng.load_design(study.folder / study.rows[0]["file"]))


@pytest.mark.parametrize(
    ("goal", "cause"),
    [
        ({"kind": "hinf", "outputs": ["positon"]}, "did you mean 'position'"),
        ({"kind": "hinf", "inputs": ["force"]}, "input signal"),
        ({"kind": "hinf", "weight": {"num": [1], "den": [1, 0]}}, "unstable, with a pole at 0"),
        ({"kind": "hinf", "weight": {"num": [1, 0], "den": [1]}}, "improper"),
        ({"kind": "hinf", "weight": ct.tf([1], [1, -0.5], 0.1)}, "sample time"),
        ({"kind": "poles"}, "give a 'decay'"),
        ({"kind": "poles", "decay": 2, "frequency": 1}, "region is empty"),
        ({"kind": "margin", "disk": 3}, "at most 2"),
        ({"kind": "margin", "bound": 1}, "bound"),
        ({"kind": "string_stability"}, "needs a .platoon."),
        ({"kind": "h3"}, "h2"),
    ],
)
def test_a_bad_goal_names_its_cause(goal, cause):
    with pytest.raises(ng.InputError, match=cause):
        oscillator([goal])


def test_an_h2_goal_with_feedthrough_is_refused():
    with pytest.raises(ng.InputError, match="has feedthrough"):
        ng.Problem.from_matrices([[-1]], [[1]], [[1]], [[1]], Dzw=[[1]], goals="h2")
