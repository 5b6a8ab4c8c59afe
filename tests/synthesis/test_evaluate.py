import control
import numpy as np
import pytest
import scipy.signal

import netgain as ng
from netgain.cli import main
from netgain.model import _strategy
from netgain.model._given import named_strategy
from netgain.model._problem import compiled
from problems import paper_start, scalar
from reference import cost

PAPER = """
["vehicle 1"]
v1 = -3
["vehicle 2"]
d12 = 15
v2 = -5
d23 = 10
["vehicle 3"]
d23 = 10
v3 = -5
"""


def named(problem, gains):
    return named_strategy(compiled(problem), gains)


def test_the_papers_start_by_name(starters, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gains.toml").write_text(PAPER)
    assert main(["evaluate", str(starters / "platoon3.toml"), "gains.toml", "-o", "d.json"]) == 0
    design = ng.load_design("d.json")
    assert design.strategy == paper_start(design.problem) and design.status == "evaluated"
    assert (design.value, cost(design.strategy, design.worst_parameters)) == pytest.approx([11.965836] * 2)
    assert 1 < design.lower_bound < 1.33
    assert main(["certify", "d.json", "--gap", "0.1"]) == 0
    assert main(["report", "d.json", "-o", "f.svg", "--figure", "gains"]) == 0


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["a", "b", "2", "1e-1", "2.5E+0", "a^2", "b**-1", "exp(-a)", "-a", "-b^2", "- -b"])
    left, right = random_formula(rng, depth - 1), random_formula(rng, rng.integers(depth))
    forms = ["{}+{}", "{} - {}", "{}*{}", "({})*({})", "-({}-{})", "({} + {})/4/b", "3*({})+sin({})"]
    return rng.choice(forms).format(left, right)


def test_expressions_are_taken_apart_exactly():
    rng, problem = np.random.default_rng(0), scalar("a", {"a": (1, 2), "b": (1, 2)})
    for _ in range(150):
        formula, (a, b) = random_formula(rng, 3), rng.uniform(1, 2, 2)
        expected = eval(formula.replace("^", "**"), {"a": a, "b": b, "exp": np.exp, "sin": np.sin})
        assert named(problem, {"P1": {"x1": formula}})([a, b])[0, 0] == pytest.approx(expected), formula
    assert named(problem, {"P1": {"x1": "-2 * (1 + a / 4) + b^2"}}).problem is problem


def test_one_law_for_all_vehicles():
    problem = ng.platoon(4, ahead=2, information="limited")
    law = {"v": "-4*m", "v_ahead": "m_ahead", "v_ahead2": 3, "gap_ahead": 5, "gap_ahead2": 6, "gap_behind": 7}
    assert named(problem, {"all": law, "vehicle 4": {"v4": -1}}).formulas() == {
        "vehicle 1": ["u1 = -4*m1*v1 + 7*d12"],
        "vehicle 2": ["u2 = 1*m1*v1 + 5*d12 - 4*m2*v2 + 7*d23"],
        "vehicle 3": ["u3 = 3*v1 + 6*d12 + 1*m2*v2 + 5*d23 - 4*m3*v3 + 7*d34"],
        "vehicle 4": ["u4 = -1*v4"],
    }


@pytest.mark.parametrize(
    ("gains", "cause"),
    [
        ({"vehicle 1": {"v3": 1}}, "vehicle 1: unknown measurement of this subsystem 'v3'"),
        ({"vehicle 1": {"v1": "m2"}}, "design graph, as 'vehicle 1' does not know m2"),
        ({"vehicle 1": {"v1": 1, "V1": 2}}, "given twice"),
        ({"vehicel 1": {"v1": 1}}, "did you mean 'vehicle 1'"),
        ({"all": {"gap": 1}}, "unknown signal 'gap'"),
        ({"all": {"v": [1]}}, "expected a number"),
        ({}, "there are none"),
    ],
)
def test_bad_gains_are_named(gains, cause):
    with pytest.raises(ng.InputError, match=cause):
        ng.evaluate(ng.platoon(3), gains)


@pytest.mark.parametrize("name", ["gains.npz", "gains.mat"])
@pytest.mark.parametrize("most", [0, 100])
def test_exported_gains_come_back(name, most, tmp_path, monkeypatch):
    monkeypatch.setattr(_strategy, "_MOST_DENSE_ENTRIES", most)

    def problem(value):
        return scalar(-1, {"α": (1, 2)}, basis=["1", "α - c"], constants={"c": value}, order=1)

    gains = {"P1": {"u1": {"x1": "-0.3*(α - c)", "ξ1": 1}, "dξ1/dt": {"ξ1": -2}}}
    strategy = named(problem(0.5), gains)
    strategy.export(tmp_path / name)
    back = ng.evaluate(problem(0.5), tmp_path / name).strategy
    assert back([1.5]) == pytest.approx(np.array([[-0.3, 1], [0, -2]])) and back == strategy
    with pytest.raises(ng.InputError, match=r"constant 'c' to be 0\.5"):
        ng.evaluate(problem(0.7), tmp_path / name)


def test_unstable_and_excessive_gains_say_so():
    problem = scalar("a", {"a": (-1, 2)}, gain_limit=2)
    assert ng.evaluate(problem, {"P1": {"x1": -1}}).status == "unstable"
    design = ng.evaluate(problem, {"P1": {"x1": -3}})
    assert design.value == pytest.approx(10**0.5) and "exceed the gain limit" in design.message


def test_formulas_leave_out_rounding_only():
    problem = scalar(-1, {"m": (1e6, 2e6)})
    gains = {"1": [[9e-15]], "m": [[-14.0]], "m^2": [[1e-12]]}
    assert ng.Strategy.from_gains(problem, gains).formulas() == {"P1": ["u1 = (-14*m + 1e-12*m^2)*x1"]}


@pytest.mark.parametrize(
    ("system", "norm"),
    [
        (control.ss(-2, 1, 3, 0), 1.5),
        (control.tf([3], [1, 2]), 1.5),
        (control.tf([1], [1, -0.5], 0.1), 2),
        (scipy.signal.lti([3], [1, 2]), 1.5),
        (scipy.signal.lti([3], [2]), 1.5),
        (scipy.signal.dlti([], [0.5], 1), 2),
    ],
)
def test_the_norm_of_a_system_object(system, norm):
    assert ng.hinf_norm(system).value == pytest.approx(norm)
