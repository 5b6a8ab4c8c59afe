import csv
import json
import math
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import netgain as ng
from netgain.cli import main
from netgain.model._problem import compiled, public
from netgain.model._strategy import coefficients_for, strategy_of
from netgain.parallel._runner import Runner
from netgain.report._recheck import with_true_value
from netgain.study import _case
from netgain.study._nesting import origins_of
from netgain.study._plan import Plan
from netgain.study._plateau import frozen
from netgain.study._schedule import Schedule
from netgain.study._transfer import embedded
from problems import scalar
from processes import wait_for

STUDY = """
objectives = ["worst_case", "ratio"]
[problem]
gain_limit = 15
platoon.vehicles = 2
[sweep]
information = ["none", "local"]
degree = [1, 2, 3]
"""


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("case-*.json")}


def table(folder):
    return [
        row | {"seconds": None} for row in csv.DictReader((folder / "table.csv").read_text().splitlines())
    ]


def test_a_killed_driver_loses_and_repeats_nothing(tmp_path):
    path, folder = tmp_path / "study.toml", tmp_path / "study-results"
    path.write_text(STUDY)
    # A case that went on from a saved state would not end on the same bits.
    code = "import sys, netgain.study._run as run; run.SAVE_SECONDS = 1e9; run.run_study(sys.argv[1])"
    with subprocess.Popen([sys.executable, "-c", code, str(path)]) as driver:
        wait_for(lambda: len(stamps(folder)) >= 2)
        driver.kill()
    before = stamps(folder)
    assert len(before) < 12
    so_far = ng.load_study(folder).rows
    assert {row["file"] for row in so_far if row["status"] != "pending"} == before.keys()
    assert len(so_far) == len(table(folder)) == 12
    assert main(["report", str(path)]) == 0 and "pending" in path.with_suffix(".html").read_text()
    ng.run_study(path)
    assert before.items() <= stamps(folder).items()
    whole = ng.run_study(path, tmp_path / "whole", executor=ng.ThreadExecutor(3))
    for objective in ("worst_case", "ratio"):
        values = np.reshape([row["value"] for row in whole.rows if row["objective"] == objective], (2, 3))
        assert (np.diff(values, axis=0) <= 0).all() and (np.diff(values, axis=1) <= 0).all()
    assert all(np.isfinite(row["value"]) for row in whole.rows)
    assert table(folder) == table(whole.folder) and ng.load_study(whole.folder) == whole


def test_a_rerun_does_what_changed_or_is_damaged(tmp_path):
    study = {
        "problem": scalar("-k * a", {"a": (1, 2)}, constants={"k": 1}),
        "sweep": {"constants": {"k": [1, 2]}, "gain_limit": [5]},
    }
    first, seen = ng.run_study(study, tmp_path), []
    assert [row["value"] for row in first.rows] == pytest.approx([2**-0.5, 5**-0.5], rel=2e-4)
    for row in first.rows:
        design = ng.load_design(tmp_path / row["file"])
        assert row["ratio"] == pytest.approx(ng.competitive_ratio(design.problem, design.strategy).value)
    (tmp_path / first.rows[0]["file"]).write_text("{")
    ng.run_study(
        study | {"sweep": {"k": [1, 2.0, 3], "gain_limit": [5]}},
        tmp_path,
        progress=lambda *state: seen.append(state),
    )
    assert [state[:2] for state in seen] == [(1, 3), (2, 3), (3, 3)] and seen[-1][2] == 0


def test_a_failed_case_is_recorded_and_text_stays_text(tmp_path):
    rows = ng.run_study(
        {"problem": ng.platoon(2), "sweep": {"information": ["=1+1/../x", "none"]}}, tmp_path
    ).rows
    assert (
        rows[0]["status"] == "failed"
        and "platoon.information" in rows[0]["message"]
        and np.isfinite(rows[1]["value"])
    )
    assert table(tmp_path)[0]["information"] == "'=1+1/../x"
    assert json.loads((tmp_path / "table.json").read_text())["rows"][0]["value"] is None


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sweep": {"vehicels": [2]}}, "did you mean 'vehicles'"),
        ({"seeds": []}, "empty"),
        ({"sweep": {"drag": [np.nan]}}, "NaN"),
        ({"sweep": dict.fromkeys(["lag", "headway"], range(1000))}, "limit"),
        ({"format_version": 2}, "newer"),
    ],
)
def test_bad_studies(change, cause, tmp_path):
    with pytest.raises(ng.InputError, match=cause):
        ng.run_study({"problem": ng.platoon(2)} | change, tmp_path / "results")
    assert not (tmp_path / "results").exists()


def small_study(**sweep):
    return {"problem": scalar("a", {"a": (-1, 1)}), "sweep": sweep, "ratio": False}


@pytest.fixture
def designed(monkeypatch):
    """The settings of each case that gets to a worker."""
    seen, results = [], _case._results

    def noted(base, job, allowance):
        seen.append(job.case.settings)
        return results(base, job, allowance)

    monkeypatch.setattr(_case, "_results", noted)
    return seen


def test_invalid_cases_are_reported_before_any_work(tmp_path, designed, caplog):
    logs = []
    ng.run_study(small_study(gain_limit=[3, -1]), tmp_path, progress=lambda *_: logs.append(caplog.text))
    assert "The case gain_limit = -1" in logs[0] and designed == [{"gain_limit": 3}]


def test_a_folder_that_cannot_be_written_is_reported_before_any_work(tmp_path, designed):
    (tmp_path / "table.csv").mkdir()
    with pytest.raises(ng.InputError, match="cannot be written"):
        ng.run_study(small_study(gain_limit=[3]), tmp_path)
    assert not designed


def test_a_panic_fails_its_case_and_strict_exits_with_1(tmp_path, monkeypatch, capsys):
    class PanicException(BaseException):
        pass

    def run_design(problem, *arguments, **options):
        if problem.gain_limit == 3:
            raise PanicException("index out of bounds")
        return real(problem, *arguments, **options)

    real = _case.run_design
    monkeypatch.setattr(_case, "run_design", run_design)
    scalar(-1, {}).save(tmp_path / "problem.json")
    path = tmp_path / "study.toml"
    path.write_text("problem = 'problem.json'\nsweep.gain_limit = [2, 3, 4]")
    assert main(["study", str(path)]) == 0 and main(["study", str(path), "--strict"]) == 1
    printed = capsys.readouterr()
    assert "1 of 3 cases FAILED" in printed.out and "PanicException: index out of bounds" in printed.err
    first, _, last = ng.load_study(tmp_path / "study-results").rows
    assert (
        json.loads((tmp_path / "study-results" / last["file"]).read_text())["study"]["start"] == first["file"]
    )


def test_another_studys_table_is_kept(tmp_path, caplog):
    first = ng.run_study(small_study(gain_limit=[2]), tmp_path)
    ng.run_study(small_study(gain_limit=[2, 3]), tmp_path)
    assert not caplog.text and not list(tmp_path.glob("table-*"))
    before = (tmp_path / "table.csv").read_text()
    ng.run_study(small_study(degree=[0]), tmp_path)
    assert "table-1.json" in caplog.text and (tmp_path / "table-1.csv").read_text() == before
    assert ng.load_study(tmp_path / "table-1.json").rows[0] == first.rows[0]


def test_ctrl_c_says_what_was_kept(tmp_path):
    def interrupt(done, total, left):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match=r"1 of 2 cases are kept in .* Run the study again"):
        ng.run_study(small_study(gain_limit=[2, 3]), tmp_path, progress=interrupt)
    assert [row["status"] for row in table(tmp_path)] == ["converged", "pending"]


def test_a_finished_case_is_done_again_only_if_a_new_one_beats_it(tmp_path, designed):
    problem = scalar("a", {"a": (-1, 1)})
    poor = ng.design(problem, start=ng.Strategy.from_gains(problem, {"1": [[-1.1]]}), time_limit=1e-9)
    (row,) = ng.run_study(small_study(degree=[2]), tmp_path).rows
    assert row["value"] < poor.value / 2 < math.inf
    poor.save(tmp_path / row["file"])
    document = json.loads((tmp_path / row["file"]).read_text())
    (tmp_path / row["file"]).write_text(json.dumps(document | {"study": {"ratio": None}}))
    assert ng.run_study(small_study(degree=[2]), tmp_path).rows[0]["value"] == poor.value
    for _ in range(2):
        less, more = ng.run_study(small_study(degree=[1, 2]), tmp_path).rows
    assert more["value"] <= less["value"] and designed == [{"degree": 2}, {"degree": 1}, {"degree": 2}]


@pytest.mark.parametrize(
    ("sweep", "expected"),
    [
        ({"information": ["full", "none", 2, "local", "bad"]}, [[2], [], [3], [1], []]),
        ({"gain_limit": [None, 5, 1]}, [[1], [2], []]),
        ({"basis": [["1"], ["1", "m1"], ["1", "m2"], ["m2", "m1", "1"]]}, [[], [0], [0], [1, 2]]),
        ({"degree": [0, 1], "order": [0, 1]}, [[], [0], [0], [1, 2]]),
        ({"vehicles": [3, 10, 15, 20, 40]}, [[], [], [], [1], [3]]),
        ({"drag": [0.1, 0.2]}, [[], []]),
    ],
)
def test_which_cases_start_from_which(sweep, expected):
    plan = Plan({"problem": ng.platoon(2), "sweep": sweep}, None)
    digests, origins = [case.digest for case in plan.cases], origins_of(plan)
    assert [sorted(map(digests.index, origins[digest].all)) for digest in digests] == expected


@pytest.mark.parametrize(
    ("less", "more"),
    [
        ({"information": "none"}, {"information": "full", "degree": 3}),
        ({"ahead": 0}, {"ahead": 2, "behind": 2}),
        ({"order": 1}, {"order": 3, "gain_limit": 2}),
        ({"shared_gains": True}, {"shared_gains": True, "information": 1, "order": 1}),
        ({"shared_gains": True, "drag": (0.1, 0.2)}, {"drag": (0.1, 0.2)}),
    ],
)
def test_a_larger_problem_gets_the_same_controller(less, more):
    small, large, rng = (
        compiled(ng.platoon(5, **less)),
        compiled(ng.platoon(5, **more)),
        np.random.default_rng(0),
    )
    gains = rng.standard_normal(small.layout.count)
    alpha = rng.uniform(small.parameters.lower, small.parameters.upper)

    def response(strategy, alpha):
        A, B, C, D = strategy.closed_loop_matrices(alpha)
        return C @ np.linalg.solve(0.7j * np.eye(len(A)) - A, B) + D

    own, lifted = strategy_of(small, gains), strategy_of(large, embedded(large, small, gains, rng))
    assert np.allclose(response(own, alpha), response(lifted, alpha), rtol=1e-9, atol=1e-12)
    assert embedded(small, large, coefficients_for(large, lifted), rng) is None or small.basis == large.basis
    alone = frozen(large, alpha)
    assert np.allclose(alone.plant(alone.parameters.center).A, large.plant(alpha).A, rtol=1e-14)


def test_a_platoon_starts_from_a_shorter_one_if_their_vehicles_are_alike():
    def start(information):
        plan = Plan({"problem": ng.platoon(6, information=information)}, None)
        short = compiled(ng.platoon(4, information=information))
        origin = SimpleNamespace(
            problem=public(short), strategy=strategy_of(short, np.ones(short.layout.count))
        )
        return _case._start(plan.problem, origin, _case.Job(plan.cases[0]))

    assert (start("local") == 1).all() and start("full") is None


def test_the_longest_chain_goes_first_and_gets_the_spare_cpus():
    seconds = {"short": 1, "long": 50, "first": 10, "second": 90}
    waits_for = {case: [] for case in seconds} | {"second": ["first"]}
    assert list(Schedule(seconds, waits_for, 1).take(1, 2)) == [("first", 1), ("long", 1), ("short", 1)]
    schedule = Schedule(seconds, waits_for, 1)
    cpus = dict(schedule.take(8, 2))
    assert cpus["first"] > cpus["long"] >= 1 and sum(cpus.values()) <= 8 and "second" not in cpus
    schedule.finish("first")
    assert dict(schedule.take(8, 2))["second"] > 1


class TestGoingOn:
    @pytest.fixture(autouse=True)
    def saving_at_every_step(self, monkeypatch):
        monkeypatch.setattr("netgain.study._checkpoint._SAVE_SHARE", math.inf)
        monkeypatch.setattr("netgain.study._run.SAVE_SECONDS", 0)
        monkeypatch.setattr("netgain.study._run._SAVES_PER_SECOND", math.inf)
        monkeypatch.setattr("netgain.cli._resume.SAVE_SECONDS", 0)

    @staticmethod
    def end_after_a_descent(patch, writer):
        def write_text(path, text):
            path.write_text(text)
            if '"unfinished"' in text and '"descent"' in text:
                raise SystemExit

        patch.setattr(f"netgain.{writer}.write_text", write_text)

    def test_a_design(self, example1, example1_design, tmp_path, monkeypatch, capsys):
        example1.save(tmp_path / "problem.json")
        command = ["design", str(tmp_path / "problem.json"), "-o", str(tmp_path / "out.json")]
        with monkeypatch.context() as patch, pytest.raises(SystemExit):
            self.end_after_a_descent(patch, "cli._resume")
            main(command)
        (path,) = tmp_path.glob("out.*")
        saved = ng.load_design(path)
        assert saved.status == "unfinished" and math.isnan(saved.value) and saved.problem == example1
        assert example1_design.lower_bound <= with_true_value(saved, Runner.on(None)).value
        assert main([*command, "--seed", "1"]) == 0 and "Going on" not in capsys.readouterr().err
        assert main(command) == 0 and not path.exists()
        result = ng.load_design(tmp_path / "out.json")
        assert "went on from" in result.message and "multistart" not in {
            step.stage for step in result.history
        }
        assert result.value == pytest.approx(example1_design.value, rel=2e-3)
        assert (
            main(command) == 0 and ng.load_design(tmp_path / "out.json").strategy == example1_design.strategy
        )

    def test_a_case(self, example1, example1_design, tmp_path, monkeypatch):
        study = {"problem": example1, "ratio": False}
        with monkeypatch.context() as patch, pytest.raises(SystemExit):
            self.end_after_a_descent(patch, "study._folder")
            ng.run_study(study, tmp_path)
        assert [row["status"] for row in ng.load_study(tmp_path).rows] == ["pending"]
        (row,) = ng.run_study(study, tmp_path).rows
        assert "went on from" in row["message"] and not list(tmp_path.glob("unfinished-*"))
        assert row["value"] == pytest.approx(example1_design.value, rel=2e-3)
