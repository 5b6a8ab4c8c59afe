import json
import os
import pty
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import netgain as ng
from netgain.cli import _progress, main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, code=0):
        assert main(command.split()) == code
        output = capsys.readouterr()
        return json.loads(output.out) if "--json" in command else output.out + output.err

    return run


def test_from_an_example_to_a_report(run, tmp_path):
    run("example two_subsystems -o p.toml")
    assert "exists already" in run("example platoon3 -o p.toml", 2)
    text = run("design p.toml -o d.json --export gains.mat")
    assert (
        "Worst case found  1.100" in text
        and "u2 = " in text
        and "guaranteed" not in text
        and "\r" not in text
    )
    design = ng.load_design("d.json")
    assert run("design p.toml --json")["value"] == design.value
    ratio = run("ratio d.json --points 5 --csv grid.csv --json")
    assert (
        np.shape(ratio["grid"]) == (25, 2)
        and ratio["value"] > 1
        and len((tmp_path / "grid.csv").read_text().splitlines()) == 26
    )
    assert run("design p.toml --objective ratio --start d.json --json")["value"] < ratio["value"]
    assert run("certify d.json -o d.json --json")["upper"] == ng.load_design("d.json").certificate.upper
    assert "time_limit" in run("certify d.json --time-limit 0", 1)
    assert run("design p.toml --method subgradient --step 0.1 --alpha 0 0 --json")["method"] == "subgradient"
    assert run("report d.json --json") == {"file": "d.html"} and (tmp_path / "d.html").exists()
    assert "is a design file" in run("design d.json", 2) and "is a problem file" in run("ratio p.toml", 2)


def test_every_starter_loads(run, tmp_path):
    for name in run("example --json")["examples"]:
        run(f"example {name}")
        if name not in ("value_of_information", "safe_headway"):
            assert ng.load_problem(f"{name}.toml").name
    study = tmp_path / "value_of_information.toml"
    study.write_text(study.read_text().replace("[2, 3, 4]", "[2]"))
    values = [row["value"] for row in run(f"study {study.name} --json")["rows"]]
    assert len(values) == 8 and np.isfinite(np.array(values, float)).all()
    assert "Wrote" in run(f"report {study.name}")


def test_from_given_gains_to_a_headway_and_a_simulation(run, tmp_path):
    (tmp_path / "p.toml").write_text("[cacc]\nvehicles = 3\nlink_delay = 0.1")
    (tmp_path / "law.toml").write_text("[all]\ne = 0.2\nde = 0.7\nu_ahead = 1")
    assert "0.5471 s" in run("headway p.toml law.toml -o d.json")
    assert run("headway p.toml law.toml --json")["design"]["goals"][1]["met"]
    assert "Least gap" in run("simulate d.json -o run.csv --figure run.svg")
    assert (tmp_path / "run.csv").read_text().startswith("time,v1,v2,v3,d12")
    assert (tmp_path / "run.svg").exists()
    assert not run("simulate d.json --sample-time 5 --json", 1)["stable"]


def test_a_missed_hard_goal_is_a_failure(run, tmp_path):
    goal = '[[goals]]\nkind = "poles"\ndecay = 3'
    (tmp_path / "p.toml").write_text(
        f"gain_limit = 1\n[plant]\nA = [[-1]]\nBw = [[1]]\nBu = [[1]]\nCz = [[1]]\n{goal}"
    )
    assert "NOT met" in run("design p.toml", 1)


def test_a_failure_leaves_the_output_alone(run, tmp_path):
    (tmp_path / "d.json").write_text("precious")
    (tmp_path / "bad.toml").write_text("[platoon]\nvehicels = 3")
    (tmp_path / "hopeless.toml").write_text("[plant]\nA = [[1]]\nBw = [[1]]\nBu = [[0]]\nCz = [[1]]")
    assert "bad.toml: platoon: unknown key 'vehicels'; did you mean 'vehicles'?" in run(
        "design bad.toml -o d.json", 2
    )
    assert "mode 1 is unstabilizable" in run("design hopeless.toml -o d.json", 1)
    assert (tmp_path / "d.json").read_text() == "precious"
    for command, cause in (
        ("design none.toml", "cannot be read"),
        ("design hopeless.toml -o no/d.json", "does not exist"),
        ("design hopeless.toml -o hopeless.toml", "input file"),
    ):
        assert cause in run(command, 2)


def test_norm(run, tmp_path):
    (tmp_path / "s.json").write_text('{"a": [[-2]], "b": [[1]], "c": [[3]]}')
    np.savez(tmp_path / "s.npz", A=[[0.5]], B=[[1]], C=[[1]], dt=0.1)
    assert (run("norm s.json --json")["value"], run("norm s.npz --json")["value"]) == pytest.approx((1.5, 2))
    assert run("norm s.json --dt 1 --json")["value"] == "inf"


def test_slips_are_named(run, tmp_path):
    plant = "[plant]\nA = [[-1]]\nBw = [[1]]\nBu = [[1]]\nCz = [[1]]\n"
    (tmp_path / "p.toml").write_text(plant)
    (tmp_path / "g.toml").write_text("P1.x1 = -1")
    assert "not a study file" in run("study p.toml", 2)
    assert "Nothing was saved" in run("evaluate p.toml g.toml")
    assert "Nothing was saved" not in run(f"evaluate p.toml g.toml -o {os.devnull}")
    for name, encoding, code in (("Колонна", "cp1251", 2), ("车队", "gbk", 2), ("café", "cp1252", 0)):
        (tmp_path / "p.toml").write_bytes(f'name = "{name}"\n{plant}'.encode(encoding))
        assert "save it as UTF-8" in run("evaluate p.toml g.toml", code)


def test_a_file_on_standard_output_is_all_that_is_there(capfd, starters):
    assert main(["example", "platoon3", "-o", "/dev/stdout"]) == 0
    assert capfd.readouterr().out == (starters / "platoon3.toml").read_text()


def test_the_bar_moves_without_news(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown, deadline = "", time.monotonic() + 30
    with _progress.Progress():
        while shown.count("###") < 2 and time.monotonic() < deadline:
            time.sleep(0.1)
            shown += capsys.readouterr().err
    assert shown.count("###") >= 2


def test_ctrl_c_is_answered_off_a_terminal(run, starters, monkeypatch):
    show = _progress.Progress.show
    once = [signal.SIGINT]

    def interrupting(self, label, *rest):
        if label != "starting" and once:
            signal.raise_signal(once.pop())
        show(self, label, *rest)

    monkeypatch.setattr(_progress.Progress, "show", interrupting)
    assert "netgain: interrupted; finishing" in run(f"design {starters / 'platoon3.toml'}")


def test_a_terminal_gets_a_bar(starters):
    reader, writer = pty.openpty()
    done = subprocess.run(
        [sys.executable, "-m", "netgain", "design", str(starters / "two_subsystems.toml"), "--json"],
        stdout=subprocess.PIPE,
        stderr=writer,
        check=True,
    )
    assert b"###" in os.read(reader, 4096) and json.loads(done.stdout)["status"] == "converged"
    os.close(reader)
    os.close(writer)
