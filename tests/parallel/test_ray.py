"""On real Ray. Every start goes through netgain's own quiet settings, and stays on loopback."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest
import ray
from ray.cluster_utils import Cluster
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

import netgain as ng
from netgain.parallel._quiet import quiet_start
from problems import paper_start, scalar
from processes import wait_for

pytestmark = pytest.mark.xdist_group("ray")


def run_python(code):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=120, check=True
    ).stdout


def test_ray_and_matplotlib_are_imported_only_when_asked_for():
    code = "import sys, netgain as ng; ng.design(ng.platoon(2)); ng.RayExecutor()\n"
    code += "print({'ray', 'matplotlib', 'control'} & set(sys.modules))"
    assert run_python(code).strip() == "set()"


class TestLocal:
    @pytest.fixture(scope="class")
    @staticmethod
    def executor():
        before = dict(os.environ)
        with ng.RayExecutor(workers=2) as executor:
            assert os.environ["HOME"] == before["HOME"]
            yield executor
        assert not ray.is_initialized()

    def test_it_stays_on_loopback_without_usage_statistics(self, executor):
        assert {node["NodeManagerAddress"] for node in ray.nodes()} == {"127.0.0.1"}
        settings, configured = ray.get(
            ray.remote(
                lambda: (dict(os.environ), (Path.home() / "ray_bootstrap_config.yaml").exists())
            ).remote()
        )
        assert settings["RAY_USAGE_STATS_ENABLED"] == "0" and configured

    def test_results_equal_those_on_threads(self, executor, example1):
        for problem, objective in (
            (example1, "ratio"),
            (ng.platoon(6, gain_limit=15), "worst_case"),
            (ng.platoon(3, gain_limit=15), "worst_case"),
        ):
            on_ray, on_threads = (
                ng.design(problem, objective=objective, seed=3, executor=where) for where in (executor, None)
            )
            assert np.isfinite(on_ray.value)
            assert (on_ray.strategy, on_ray.history) == (on_threads.strategy, on_threads.history)
        for analysis, names in (
            (ng.worst_case, ["value"]),
            (ng.competitive_ratio, ["value", "cost", "optimum"]),
            (ng.certify, ["upper", "cells"]),
        ):
            first, second = (analysis(problem, on_ray.strategy, executor=where) for where in (executor, None))
            assert np.isfinite(getattr(first, names[0]))
            assert all(
                np.array_equal(getattr(first, name), getattr(second, name)) for name in [*names, "parameters"]
            )

    def test_a_study_and_a_time_limit(self, executor, tmp_path):
        study = {"problem": ng.platoon(2, gain_limit=5), "sweep": {"vehicles": [1, 2]}}
        assert [row["status"] for row in ng.run_study(study, tmp_path, executor=executor).rows] == [
            "failed",
            "converged",
        ]
        assert (
            ng.design(ng.platoon(3), objective="ratio", time_limit=0.3, executor=executor).status
            == "time_limit"
        )

    def test_the_callers_connection_stays_open(self, executor):
        with ng.RayExecutor() as second:
            assert second.workers == 2
        assert ray.is_initialized()

    def test_errors_keep_their_kind(self, executor):
        problem = scalar(-1, {}, b=1e300)
        with pytest.raises(ng.ConvergenceError, match="overflow"):
            ng.worst_case(problem, ng.Strategy.from_gains(problem, {"1": [[-1e300]]}), executor=executor)

    def test_a_worker_of_another_version(self, executor, example1_design, monkeypatch):
        monkeypatch.setattr(ng._kernel, "VERSION", "0.0.1")
        with pytest.raises(
            ng.ClusterError, match=rf"has netgain {ng.__version__}, but this is netgain 0\.0\.1"
        ):
            ng.worst_case(example1_design.problem, example1_design.strategy, executor=executor)


def test_a_cluster_that_gains_and_loses_nodes():
    problem = ng.platoon(3)
    strategy = paper_start(problem)
    expected = ng.competitive_ratio(problem, strategy, points=50)
    with ExitStack() as lifetime, quiet_start(lifetime):
        cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 0, "include_dashboard": False})
        lifetime.callback(cluster.shutdown)
        executor = lifetime.enter_context(ng.RayExecutor(cluster.address, timeout=10))
        with pytest.raises(ng.ClusterError, match="no CPUs"):
            ng.worst_case(problem, strategy, executor=ng.RayExecutor(timeout=0.5))
        nodes = [cluster.add_node(num_cpus=1) for _ in range(2)]
        assert np.array_equal(
            ng.competitive_ratio(problem, strategy, points=50, executor=executor).optimum, expected.optimum
        )
        # A worker imports netgain only to run one of its tasks.
        has_worked = ray.remote(num_cpus=1)(lambda: "netgain.parallel._ray" in sys.modules)
        on_each = (
            has_worked.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node.node_id, soft=False))
            for node in nodes
        )
        assert ray.get([probe.remote() for probe in on_each]) == [True, True]

        def kill_one(done, total):
            if done > total / 4 and len(nodes) == 2:
                cluster.remove_node(nodes.pop(), allow_graceful=False)

        found = ng.competitive_ratio(problem, strategy, points=50, executor=executor, progress=kill_one)
        assert len(nodes) == 1 and found.value == expected.value < np.inf
        assert np.array_equal(found.cost, expected.cost) and np.array_equal(found.optimum, expected.optimum)


def test_a_cluster_that_cannot_be_reached():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with (
            pytest.raises(ng.ClusterError, match="cannot be reached"),
            ng.RayExecutor(f"127.0.0.1:{reserved.getsockname()[1]}"),
        ):
            pass


def descendants_marked(mark):
    """The live processes that inherited `mark` in their environment."""

    def is_marked(process):
        try:
            return (
                process.environ().get("NETGAIN_TEST_MARK") == mark
                and process.status() != psutil.STATUS_ZOMBIE
            )
        except psutil.Error:
            return False

    return list(filter(is_marked, psutil.process_iter()))


def test_ctrl_c_leaves_no_process_behind(platoon_design, tmp_path):
    platoon_design.save(tmp_path / "design.json")
    mark = str(tmp_path)
    command = [
        sys.executable,
        "-m",
        "netgain",
        "ratio",
        str(tmp_path / "design.json"),
        "--points",
        "250",
        "--ray",
        "local",
    ]
    # SPT_NOENV keeps Ray's process titles from overwriting the mark.
    environment = os.environ | {"NETGAIN_TEST_MARK": mark, "SPT_NOENV": "1"}
    with subprocess.Popen(
        command,
        env=environment,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as driver:
        try:
            assert any("points" in line for line in driver.stderr) and len(descendants_marked(mark)) > 3
            driver.send_signal(signal.SIGINT)
            assert driver.wait(60) == 1
        finally:
            driver.kill()
    wait_for(lambda: not descendants_marked(mark), 20)
