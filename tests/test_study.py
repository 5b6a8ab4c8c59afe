import csv
import json
import subprocess
import sys

import numpy as np
import pytest

import netgain as ng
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
    with subprocess.Popen(
        [sys.executable, "-m", "netgain", "study", str(path), "--workers", "1"], stderr=subprocess.DEVNULL
    ) as driver:
        wait_for(lambda: len(stamps(folder)) >= 2)
        driver.kill()
    before = stamps(folder)
    assert len(before) < 12
    ng.run_study(path)
    assert before.items() <= stamps(folder).items()
    whole = ng.run_study(path, tmp_path / "whole")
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
