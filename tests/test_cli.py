import json
import os
import pty
import subprocess
import sys

import numpy as np
import pytest

import netgain as ng
from netgain.cli import main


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
        if name != "value_of_information":
            assert ng.load_problem(f"{name}.toml").name
    study = tmp_path / "value_of_information.toml"
    study.write_text(study.read_text().replace("[2, 3, 4]", "[2]"))
    values = [row["value"] for row in run(f"study {study.name} --json")["rows"]]
    assert len(values) == 8 and np.isfinite(np.array(values, float)).all()
    assert "Wrote" in run(f"report {study.name}")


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
