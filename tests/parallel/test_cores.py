import math
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import netgain as ng
from netgain.parallel import _cores


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        ("0::/", {"cpu.max": "250000 100000\n"}, 2.5),
        ("0::/", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/a/b", {"a/cpu.max": "100000 100000\n", "a/b/cpu.max": "300000 100000\n"}, 1),
        (
            "3:cpu,cpuacct:/docker/1",
            {"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000"},
            0.5,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, math.inf),
        ("", {}, math.inf),
    ],
)
def test_the_quota_of_a_container(groups, files, quota, tmp_path):
    contents = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in contents.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert _cores.cpu_quota(tmp_path) == quota


@pytest.mark.parametrize("quota", [0.5, 1.5])
def test_threads_keep_the_quota(quota, monkeypatch):
    monkeypatch.setattr(_cores, "cpu_quota", lambda: quota)
    assert ng.ThreadExecutor().workers == 1


@pytest.mark.parametrize(
    ("system", "machine", "has_ray"),
    [
        ("darwin", "x86_64", False),
        ("darwin", "arm64", True),
        ("linux", "x86_64", True),
        ("win32", "AMD64", True),
    ],
)
def test_ray_is_required_where_it_exists(system, machine, has_ray):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (ray,) = (own for own in map(Requirement, project["dependencies"]) if own.name == "ray")
    assert ray.marker.evaluate({"sys_platform": system, "platform_machine": machine}) == has_ray
