import json
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

import netgain as ng
from netgain.cli import main
from netgain.model._given import named_strategy
from netgain.model._problem import compiled
from netgain.parallel._runner import Runner
from netgain.report import _figures, _loop, _page, _performance, _recheck
from problems import scalar
from reference import close_loop, cost, gain_at

HOSTILE = r"<script>alert(1)</script> $\nonsense{$"


def test_the_figures_show_the_design(platoon_design):
    figures = ng.figures(platoon_design)
    assert set(figures) == {
        "graphs",
        "cost",
        "ratio",
        "singular_values",
        "time_response",
        "braking",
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
    assert 3 < -pole * time[-1] < 6


def given(vehicles):
    """A design file's worth of a hand-set law, without the thorough search."""
    problem = ng.platoon(vehicles)
    law = {"v": "-4*m", "v_ahead": 1, "gap_ahead": 1, "gap_behind": -1}
    strategy = named_strategy(compiled(problem), {"all": law})
    worst = np.ones(vehicles)
    return ng.Design(strategy, np.nan, 0, worst, "evaluated", "Done.", "worst_case", "given", 0, 1.0, ())


def test_a_long_loop_agrees_with_dense_work():
    design = given(52)
    loop = _loop.Loop(design, Runner(ng.ThreadExecutor(1)))
    A, B, C, D = close_loop(design.problem.plant(loop.alpha), design.strategy(loop.alpha))
    assert len(A) > _loop._MOST_DENSE
    frequencies, values = loop.singular_values
    assert values[::9, 0] == pytest.approx([gain_at(A, B, C, D, w) for w in frequencies[::9]], rel=1e-3)
    times, errors = loop.gust_response([0, 3])
    after_the_gust = np.linalg.solve(A, scipy.linalg.expm(A) @ B[:, 0] - B[:, 0])
    for k in (20, 25, 100, -1):
        state = scipy.linalg.expm((times[k] - 1) * A) @ after_the_gust
        assert errors[k] == pytest.approx(state[[1, 7]], abs=1e-5)


def test_a_long_platoon_is_drawn_along_its_length(monkeypatch):
    monkeypatch.setattr(_performance, "_SLOWEST_OPTIMUM", 0)
    design = replace(given(8), worst_parameters=np.linspace(0.5, 1, 8))
    made = _figures.draw(design, Runner(ng.ThreadExecutor(1)))
    assert "ratio" not in made and "not drawn" in _page._page(
        design, {k: made[k] for k in ("graphs", "cost")}
    )
    gains = {line.get_label(): line.get_ydata() for line in made["gains"].axes[0].lines}
    assert gains["v"] == pytest.approx(-4 * design.worst_parameters) and list(gains["gap_behind"]) == [-1] * 7
    assert made["worst_parameters"].axes[0].lines[0].get_ydata() == pytest.approx(np.linspace(0, 1, 8))


def test_designs_side_by_side_and_figures_as_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, gain in (("soft", -1), ("hard", -3)):
        ng.evaluate(scalar(-1, {}), {"P1": {"x1": gain}}).save(f"{name}.json")
    assert main(["report", "soft.json", "hard.json"]) == 0
    page = (tmp_path / "soft-compared.html").read_text()
    assert f'"soft">{2**0.5 / 2:.6g}<' in page and f'"hard">{10**0.5 / 4:.6g}<' in page
    assert main(["report", "soft.json", "-o", "f.pdf", "--figure", "gains"]) == 0
    assert re.search(rb"(?s)^%PDF.*MediaBox \[ 0 0 252 ", (tmp_path / "f.pdf").read_bytes())
    assert main(["report", "soft.json", "-o", "f.svg"]) == 0
    assert "<svg" in (tmp_path / "f-time_response.svg").read_text()
    assert main(["report", "soft.json", "-o", "f.svg", "--figure", "gians"]) == 2


def test_the_page_stands_alone_and_names_stay_text(tmp_path):
    problem = scalar("a", {"a": (-2, -1)}, subsystems=[{"name": HOSTILE}], gain_limit=5)
    problem = ng.Problem.from_dict(problem.to_dict() | {"name": HOSTILE})
    study = ng.run_study(
        {"name": HOSTILE, "problem": problem, "sweep": {"gain_limit": [HOSTILE, 3]}}, tmp_path
    )
    for result, images in (
        (ng.design(problem, certify=True), 6),
        (study, 1),
        (ng.design(scalar(1, {}, b=0)), 2),
    ):
        ng.write_report(result, tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text()
        assert "<script" not in page and re.findall(r'(?:src|href)="(\w+)', page) == ["data"] * images
        assert ("≤ worst case ≤" in page) == (images == 6)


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
    monkeypatch.setattr(_recheck, "_SEARCH_SECONDS", 0)
    assert "cut short" in recheck(stored).message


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
