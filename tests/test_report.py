import json
import re
from dataclasses import replace

import numpy as np
import pytest

import netgain as ng
from netgain.cli import main
from netgain.parallel._runner import Runner
from netgain.report import _recheck
from problems import scalar
from reference import cost

HOSTILE = r"<script>alert(1)</script> $\nonsense{$"


def test_the_figures_show_the_design(platoon_design):
    figures = ng.figures(platoon_design)
    assert set(figures) == {
        "graphs",
        "cost",
        "ratio",
        "singular_values",
        "time_response",
        "gains",
        "convergence",
    }
    assert figures["cost"].axes[0].collections[0].get_array().max() == pytest.approx(platoon_design.value)
    largest = next(line for line in figures["singular_values"].axes[0].lines if line.get_label() == "largest")
    assert largest.get_ydata().max() == pytest.approx(
        cost(platoon_design.strategy, platoon_design.worst_parameters)
    )


def test_the_step_response_has_its_closed_form():
    design = ng.design(scalar(-1, {}))
    pole = design.strategy()[0, 0] - 1
    time, state = ng.figures(design)["time_response"].axes[0].lines[0].get_data()
    assert state == pytest.approx(np.expm1(pole * time) / pole)


def test_the_page_stands_alone_and_names_stay_text(tmp_path):
    problem = scalar("a", {"a": (-2, -1)}, subsystems=[{"name": HOSTILE}], gain_limit=5)
    problem = ng.Problem.from_dict(problem.to_dict() | {"name": HOSTILE})
    study = ng.run_study(
        {"name": HOSTILE, "problem": problem, "sweep": {"gain_limit": [HOSTILE, 3]}}, tmp_path
    )
    for result, images in (
        (ng.design(problem, certify=True), 7),
        (study, 1),
        (ng.design(scalar(1, {}, b=0)), 3),
    ):
        ng.write_report(result, tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text()
        assert "<script" not in page and re.findall(r'(?:src|href)="(\w+)', page) == ["data"] * images
        assert ("≤ worst case ≤" in page) == (images == 7)


BUMP = "exp(-((a + 1.6863) / 1e-5)^2)"


@pytest.fixture(scope="module")
def stored():
    """dx/dt = (a + k) x + w with z = (x, k x), which is worst at a = -1."""
    problem = scalar("a", {"a": (-2, -1)}, basis=["1", "a + 1", BUMP])
    strategy = ng.Strategy.from_gains(problem, {"1": [[-1]]})
    proof = ng.certify(problem, strategy)
    return ng.Design(
        strategy,
        0.5**0.5,
        0.5**0.5,
        np.array([-1.0]),
        "converged",
        "Done.",
        "worst_case",
        "auto",
        0,
        1.0,
        (),
        proof,
    )


def edited(design, term, gain):
    gains = dict(design.strategy.gains) | {term: [[gain]]}
    return replace(design, strategy=ng.Strategy.from_gains(design.problem, gains))


def recheck(design):
    return _recheck.rechecked(design, Runner(ng.ThreadExecutor(1)))


def test_figures_that_hold_are_kept(stored, platoon_design):
    assert recheck(platoon_design) is platoon_design
    assert recheck(stored).certificate is stored.certificate and recheck(stored).status == "converged"


@pytest.mark.parametrize(
    ("term", "gain", "value"),
    [
        ("1", -3, 10**0.5 / 4),
        ("1", 2, np.inf),
        # These two change nothing at the stored worst point, and only a proof finds the second.
        ("a + 1", -2, 2**0.5),
        (BUMP, 2, 2**0.5 / 0.6863),
    ],
)
def test_edited_gains_get_their_own_value(stored, term, gain, value):
    found = recheck(edited(stored, term, gain))
    assert found.value == pytest.approx(value, rel=1e-4) and found.lower_bound <= found.value
    assert found.status == ("rechecked" if np.isfinite(value) else "unstable")
    assert found.certificate is None or found.certificate.upper >= value


def test_edited_ranges_and_bounds(stored, monkeypatch):
    narrower = ng.Problem.from_dict(stored.problem.to_dict() | {"parameters": {"a": (-2, -1.5)}})
    found = recheck(replace(stored, strategy=ng.Strategy.from_gains(narrower, stored.strategy.gains)))
    assert found.value == pytest.approx(2**0.5 / 2.5) and found.certificate is None
    assert recheck(replace(stored, certificate=replace(stored.certificate, upper=0.7))).certificate is None
    monkeypatch.setattr(_recheck, "_PROOF_SECONDS", 0)
    assert "as stored" in recheck(stored).certificate.message


def test_no_verb_repeats_a_stale_value(stored, tmp_path, capsys):
    path = tmp_path / "design.json"
    edited(stored, "1", -3).save(path)
    assert main(["report", str(path)]) == 0 and "does not hold" in capsys.readouterr().err
    page = re.sub("<img.*?>", "", path.with_suffix(".html").read_text())
    assert "<td>0.790569</td>" in page and "Proved" not in page and "converged" not in page
    replace(stored, value=5.0).save(path)
    assert main(["certify", str(path), "-o", str(path)]) == 0
    assert ng.load_design(path).value == pytest.approx(stored.value)


def test_a_study_does_not_repeat_an_edited_case(tmp_path):
    study = {"problem": scalar(-1, {}), "sweep": {"gain_limit": [2, 3]}}
    first = ng.run_study(study, tmp_path)
    path = tmp_path / first.rows[0]["file"]
    path.write_text(json.dumps(json.loads(path.read_text()) | {"gains": {"P1": {"1": [[0.5]]}}}))
    rows = _recheck.rechecked_study(first, Runner(ng.ThreadExecutor(1))).rows
    assert rows[0]["status"] == "stale" and np.isnan(rows[0]["value"]) and rows[1] == first.rows[1]
    again = ng.run_study(study, tmp_path).rows[0]
    assert again["value"] == pytest.approx(cost(ng.load_design(path).strategy))


def test_a_proof_that_finds_instability_ends_the_status(stored, tmp_path):
    path = tmp_path / "design.json"
    edited(stored, BUMP, 5).save(path)
    assert main(["certify", str(path), "-o", str(path)]) == 1
    assert (ng.load_design(path).value, ng.load_design(path).status) == (np.inf, "unstable")
