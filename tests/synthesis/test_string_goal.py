"""`cacc`, string stability as a goal, and `minimal_headway`, against sweeps with exact delays."""

import json
import math
import os
import signal

import pytest

import goal_reference as goals
import netgain as ng
import reference
from netgain.model._problem import compiled
from netgain.study._checkpoint import Saved, Saver

LAW = {"e": 0.2, "de": 0.7, "u_ahead": 1}
STRING = {"kind": "string_stability"}
MIXED = {"lag": (0.1, 0.5), "link_delay": 0.1, "gain_limit": 2}
DECAY = {"kind": "poles", "decay": 0.2}
#: By the actuator's delay: without a link, and for its delays. From sweeps with exact delays.
LINK_DELAYS, HEADWAYS = (
    (None, 0.02, 0.1, 0.15),
    {0: (3.162, 0.2432, 0.5471, 0.6725), 0.2: (3.162, 0.2522, 0.5682, 0.6991)},
)


@pytest.fixture(scope="module")
def trucks():
    return ng.design(ng.cacc(3, headway=1, goals=["hinf", STRING, DECAY], **MIXED))


@pytest.mark.parametrize("actuator_delay", HEADWAYS)
@pytest.mark.parametrize("column", range(4))
def test_the_least_headway_of_given_gains(actuator_delay, column):
    delay = LINK_DELAYS[column]
    problem = ng.cacc(3, link=delay is not None, link_delay=delay or 0, actuator_delay=actuator_delay)
    found = ng.minimal_headway(problem, {"all": LAW if delay else {"e": 0.2, "de": 0.7}})
    assert found.status == "found"
    assert found.value == pytest.approx(HEADWAYS[actuator_delay][column], rel=1e-3)
    assert goals.worst_string_gain(found.design, points=2) <= 1 + 1e-4


def test_the_least_headway_over_uncertain_lags():
    found = ng.minimal_headway(
        ng.cacc(4, goals=[DECAY], **MIXED), {"all": {"e": 0.364, "de": 2, "u_ahead": 0.888}}
    )
    assert found.value == pytest.approx(0.7844, rel=2e-3)


def test_the_least_headway_as_a_design():
    found = ng.minimal_headway(ng.cacc(3, link=False, goals=[DECAY], degree=0, **MIXED))
    assert found.value <= 1.24
    assert found.design.largest_gain <= 2
    assert goals.worst_string_gain(found.design) <= 1 + 1e-4


def test_no_headway_helps_an_unstable_law():
    found = ng.minimal_headway(ng.cacc(3), {"all": {"e": 5, "de": 0.1, "u_ahead": 1}})
    assert (found.value, found.status) == (math.inf, "infeasible")


def test_a_string_stable_design(trucks):
    assert all(goal.met for goal in trucks.goals)
    assert goals.worst_string_gain(trucks) <= 1 + 1e-4
    assert trucks.value == pytest.approx(reference.cost(trucks.strategy, trucks.worst_parameters), rel=1e-6)
    found = ng.string_stability(trucks.problem, trucks.strategy)
    assert (found.stable, found.signal) == (True, "speed")
    assert "speeds" in found.message


def test_a_headway_that_no_gains_can_meet():
    design = ng.design(ng.cacc(3, link=False, headway=0.95, gain_limit=2, goals=STRING), restarts=3)
    assert design.status == "infeasible"
    assert design.goals[0].value == pytest.approx(goals.worst_string_gain(design, points=2), rel=1e-5)


def test_the_string_gain_and_its_worst_lags():
    judged = ng.evaluate(ng.cacc(3, headway=0.4, actuator_delay=0.1, **MIXED), {"all": LAW})
    found = ng.string_stability(judged.problem, judged.strategy)
    assert not found.stable
    assert found.value == pytest.approx(goals.worst_string_gain(judged), rel=1e-5)
    assert found.parameters[found.pair : found.pair + 2] == pytest.approx([0.1, 0.5])


def test_too_rough_an_approximant_is_noticed():
    problem = ng.cacc(3, actuator_delay=0.5, pade=1)
    judged = ng.evaluate(problem, {"all": {"e": 0.5, "de": 1.5, "u_ahead": 1}})
    assert judged.status == "unconfirmed"
    assert "pade" in judged.message


def test_a_long_string_takes_the_law_of_a_short_one():
    design = ng.design(ng.cacc(12, goals=STRING, **MIXED))
    assert design.goals[0].met
    assert goals.worst_string_gain(design, points=3) <= 1 + 1e-4


def test_controller_states_the_ratio_and_the_proof():
    problem = ng.cacc(2, lag=(0.1, 0.3), order=1, gain_limit=2, goals=["hinf", STRING])
    design = ng.design(problem, certify=True, restarts=2)
    assert design.goals[1].met
    assert design.value <= design.certificate.upper <= 1.01 * design.value
    assert ng.competitive_ratio(problem, design.strategy).value >= 1


def test_a_platoon_made_string_stable():
    settings = {"headway": 1, "ahead": 1, "behind": 0, "drag": 0.1, "lag": 0.2, "gain_limit": 15}
    design = ng.design(ng.platoon(3, goals=["hinf", STRING], **settings))
    assert design.goals[1].met
    assert (
        max(goals.speed_gain(design.strategy, alpha) for alpha in reference.grid(design.problem, 5))
        <= 1 + 1e-4
    )


def test_a_study_with_the_headway_as_a_column(tmp_path):
    ng.cacc(2, gain_limit=2, goals=[DECAY]).save(tmp_path / "problem.json")
    text = 'problem = "problem.json"\nminimal_headway = true\n[sweep]\n"cacc.link_delay" = [0.1, -1]\n'
    (tmp_path / "study.toml").write_text(text)
    study = ng.run_study(tmp_path / "study.toml", tmp_path / "results")
    found, failed = ng.load_study(study.folder).rows
    design = ng.load_design(study.folder / found["file"])
    assert found["minimal_headway"] == design.problem.to_dict()["cacc"]["headway"] < 0.5471
    assert goals.worst_string_gain(design, points=2) <= 1 + 1e-4
    assert math.isnan(failed["minimal_headway"])
    assert ng.figures(study)["sweep"].axes[0].get_ylabel() == "headway (s)"


def test_the_report_shows_the_leader_braking(trucks, tmp_path):
    assert {"goals", "braking", "gains"} <= set(ng.figures(trucks))
    ng.write_report(trucks, tmp_path / "report.html")
    assert "speed gain" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"lag": 0}, "cacc.lag"), ({"headway": 0}, "cacc.headway"), ({"link_delay": -1}, "cacc.link_delay")],
)
def test_bad_settings(settings, cause):
    with pytest.raises(ng.InputError, match=cause):
        ng.cacc(3, **settings)


def test_a_long_string_that_is_stopped_keeps_the_law_of_a_short_one():
    def stop(step):
        if step.stage == "multistart" and step.value > 2:
            os.kill(os.getpid(), signal.SIGINT)

    kept = []
    problem = ng.cacc(12, goals=["hinf", STRING], **MIXED)
    saver = Saver(
        compiled(problem), {"method": "auto", "objective": "worst_case", "seed": 0}, None, kept.append, 0
    )
    design = ng.design(problem, progress=stop, _keep=saver)
    assert design.status == "interrupted"
    assert goals.worst_string_gain(design, points=2) <= 1 + 1e-4
    assert Saved.read(compiled(problem), json.loads(kept[0]) | {"history": []}) is not None
