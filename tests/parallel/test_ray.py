"""On real Ray. Every start goes through netgain's own quiet settings, and stays on loopback."""

import json
import math
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest
import ray
from ray.cluster_utils import Cluster

import netgain as ng
import worker_tasks
from netgain._kernel import Stop
from netgain.cli import main
from netgain.parallel._connection import Wait
from netgain.parallel._quiet import quiet_start
from netgain.parallel._runner import Runner
from problems import paper_start, scalar
from processes import wait_for

pytestmark = pytest.mark.xdist_group("ray")


def run_python(code):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=120, check=True
    ).stdout


@pytest.fixture(scope="module", autouse=True)
def workers_environment():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(worker_tasks.__file__).parent), prepend=os.pathsep)
        # As a user's shell may have it; Ray sets only OMP_NUM_THREADS.
        patch.setenv("OPENBLAS_NUM_THREADS", "2")
        yield


@contextmanager
def holding_the_cpus(count):
    class Holder:
        def run(self, work):
            return work()

    holder = ray.remote(num_cpus=count)(Holder).remote()
    try:
        ray.get(holder.run.remote(int))
        yield holder
    finally:
        ray.kill(holder)


def run_alone(executor, task, item, cpus):
    """The events of one task."""
    events = []
    with closing(executor._open(task, None, Stop())) as pool:
        pool.submit(0, item, cpus)
        while not events or events[-1].kind == "note":
            events += pool.events()
    return events


def test_without_ray_only_the_executor_fails(example1_design, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    assert ng.worst_case(example1_design.problem, example1_design.strategy).status == "found"
    with pytest.raises(ng.ClusterError, match="Threads need no Ray"), ng.RayExecutor():
        pass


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
            assert all(os.environ.get(name) == before.get(name) for name in ("HOME", "USERPROFILE"))
            yield executor
            borrower = ng.RayExecutor().__enter__()
        with pytest.raises(ng.ClusterError, match="has been closed"):
            ng.design(ng.platoon(2), executor=borrower)
        assert not ray.is_initialized()

    def test_it_stays_on_loopback_without_usage_statistics(self, executor):
        assert {node["NodeManagerAddress"] for node in ray.nodes()} == {"127.0.0.1"}
        settings, configured = ray.get(
            ray.remote(
                lambda: (dict(os.environ), (Path.home() / "ray_bootstrap_config.yaml").exists())
            ).remote()
        )
        assert settings["RAY_USAGE_STATS_ENABLED"] == "0" and configured
        assert settings["USERPROFILE"] == settings["HOME"]

    def test_one_cpu_means_one_thread_of_every_blas(self, executor):
        (threads,) = Runner(executor).map(worker_tasks.blas_threads, None, [None])
        assert set(threads) == {1}

    def test_a_long_task_is_no_wait(self, executor):
        with closing(executor._open(worker_tasks.sleep, None, Stop())) as pool:
            pool.submit(0, 1.5, 1)
            wait_for(lambda: pool.events() or any(own.started for own in pool._submitted.values()))
            # Only now, as a worker may take any time to start.
            pool._waiting = Wait("a CPU", 0.2)
            wait_for(lambda: pool.events() or not pool._submitted)
            assert not pool._submitted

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
        problem = scalar("-a", {"a": (1, 2)}, b=1e300)
        with pytest.raises(ng.ConvergenceError, match="overflow"):
            ng.worst_case(problem, ng.Strategy.from_gains(problem, {"1": [[-1e300]]}), executor=executor)

    def test_a_worker_of_another_version(self, executor, example1_design, monkeypatch):
        monkeypatch.setattr(ng._kernel, "VERSION", "0.0.1")
        with pytest.raises(
            ng.ClusterError, match=rf"has netgain {ng.__version__}, but this is netgain 0\.0\.1"
        ):
            ng.worst_case(example1_design.problem, example1_design.strategy, executor=executor)

    def test_limits_hold_while_another_job_has_the_cpus(self, executor, example1_design, caplog, monkeypatch):
        problem, strategy = example1_design.problem, example1_design.strategy
        monkeypatch.setattr("netgain.parallel._connection._FIRST_NOTICE_SECONDS", 0.1)

        def from_inside():
            try:
                ng.worst_case(problem, strategy, executor=ng.RayExecutor(timeout=0.5))
            except ng.ClusterError as error:
                return str(error)

        with holding_the_cpus(2) as holder, ng.RayExecutor(timeout=math.inf) as patient:
            assert ng.design(problem, time_limit=0.5, executor=patient).status == "time_limit"
            assert ng.certify(problem, strategy, time_limit=0.3, executor=patient).status == "time_limit"
            assert "Waiting for a free CPU" in caplog.text
            with pytest.raises(ng.ClusterError, match="Other work holds its CPUs"):
                ng.worst_case(problem, strategy, executor=ng.RayExecutor(timeout=0.5))
            assert "an actor which makes this call" in ray.get(holder.run.remote(from_inside))

    def test_a_case_whose_worker_dies_fails_alone(self, executor, tmp_path, monkeypatch, capsys):
        monkeypatch.setattr("netgain.study._run.run_case", worker_tasks.case_that_dies)
        monkeypatch.setattr("netgain.study._run.RETRIES", 1)
        scalar(-1, {}).save(tmp_path / "problem.json")
        (tmp_path / "study.toml").write_text("problem = 'problem.json'\nsweep.gain_limit = [2, 3, 4]")
        assert main(["study", str(tmp_path / "study.toml"), "--ray", "auto", "--json", "--strict"]) == 1
        printed = capsys.readouterr()
        rows = json.loads(printed.out)["rows"]
        assert [row["status"] for row in rows] == ["converged", "failed", "converged"]
        assert "lost 2 times: its worker died" in rows[1]["message"]
        assert "The case gain_limit = 3" in printed.err


def test_a_cluster_that_gains_and_loses_nodes():
    problem = ng.platoon(3)
    strategy = paper_start(problem)
    expected = ng.competitive_ratio(problem, strategy, points=40)
    with ExitStack() as lifetime, quiet_start(lifetime):
        with socket.socket() as reserved:
            reserved.bind(("127.0.0.1", 0))
            port = reserved.getsockname()[1]
        executor = ng.RayExecutor(f"127.0.0.1:{port}", timeout=120)
        with ThreadPoolExecutor(1) as background:
            # Before there is a head.
            joining = background.submit(executor.__enter__)
            head = {"num_cpus": 0, "include_dashboard": False, "gcs_server_port": port}
            cluster = Cluster(initialize_head=True, head_node_args=head)
            lifetime.callback(cluster.shutdown)
            lifetime.push(joining.result())
        with pytest.raises(ng.ClusterError, match="no CPUs"):
            ng.worst_case(problem, strategy, executor=ng.RayExecutor(timeout=0.5))
        drawn, nodes = [], []

        def items():
            """Nodes come, as from an autoscaler, only once many tasks are waiting."""
            yield from [0] * 100
            drawn.append(sum(executor._node_cpus()))
            nodes.extend(cluster.add_node(num_cpus=1) for _ in range(2))

        assert Runner(executor).map(worker_tasks.sleep, None, items()) == [0] * 100 and drawn == [0]
        # A task with more CPUs than a node has shares out its own tasks.
        wait_for(lambda: executor.workers == 2)
        events = run_alone(executor, worker_tasks.with_tasks_of_its_own, 2, cpus=2)
        assert events[0].content == "mapped" and events[-1].content == (1, list(range(30)))

        def kill_one(done, total):
            if done > total / 4 and len(nodes) == 2:
                cluster.remove_node(nodes.pop(), allow_graceful=False)

        found = ng.competitive_ratio(problem, strategy, points=40, executor=executor, progress=kill_one)
        assert len(nodes) == 1 and found.value == expected.value < np.inf
        assert np.array_equal(found.cost, expected.cost) and np.array_equal(found.optimum, expected.optimum)


def test_a_cluster_that_cannot_be_reached():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with (
            pytest.raises(ng.ClusterError, match="cannot be reached"),
            ng.RayExecutor(f"127.0.0.1:{reserved.getsockname()[1]}", timeout=0.5),
        ):
            pass


def test_joining_from_a_machine_that_is_no_node(monkeypatch):
    monkeypatch.setattr("ray._private.services.find_node_ids", set)
    with (
        socket.create_server(("127.0.0.1", 0)) as head,
        pytest.raises(ng.ClusterError, match="answers, but no Ray node runs here"),
        ng.RayExecutor(f"127.0.0.1:{head.getsockname()[1]}", timeout=0.2),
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
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as driver:
        try:
            assert any("points" in line for line in driver.stderr) and len(descendants_marked(mark)) > 3
            driver.send_signal(signal.SIGINT)
            assert "Ctrl-C ended the search" in driver.communicate(timeout=60)[0]
            assert driver.returncode == 0
        finally:
            driver.kill()
    wait_for(lambda: not descendants_marked(mark), 20)
