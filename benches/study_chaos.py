"""A study of 200 cases on three Ray nodes on loopback, with workers, a node and the driver killed at random.

Its table must be that of an undisturbed run on threads, and no finished case may be written twice.
Designs are saved far more often than usual, so that many of these short cases go on from a saved state.
Arguments: the seed, and a folder that keeps the undisturbed run for the next time.
"""

import math
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
from ray.cluster_utils import Cluster

import netgain as ng
from common import print_table
from netgain.parallel._quiet import quiet_start

STUDY = """
objectives = ["worst_case", "ratio"]
ratio = false
[problem]
parameters.a = [-1, 1]
constants.k = 1
plant = {A = [["k * a"]], Bw = [[1]], Bu = [[1]], Cz = [[1], [0]], Dzu = [[0], [1]]}
[sweep]
k = [0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 2.2, 2.4, 2.6, 2.8, 3.0, 3.2, 3.4, 3.6, 3.8, 4.0, 4.2,
     4.4, 4.6, 4.8, 5.0]
gain_limit = [8, 16]
degree = [0, 1]
"""
DRIVER = """
import sys
import netgain.study._run as run
from netgain.cli import main
run.SAVE_SECONDS, run._SAVES_PER_SECOND = 0.02, 1e9
sys.exit(main(sys.argv[1:]))
"""
CASES, KILLS = 200, {"worker": 10, "node": 1, "driver": 2}
RESUMED_TOLERANCE = 2e-3


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("case-*.json")}


def busy_workers():
    """Of the nodes that this process has started."""
    workers = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "netgain_task" in " ".join(process.cmdline()[:1]):
                workers.append(process)
    return workers


def disturbed_run(path, folder, rng):
    """The kills that were made, and the stamp that each case's file had when it was first seen."""
    victims = rng.sample(list(Counter(KILLS).elements()), sum(KILLS.values()))
    moments = sorted(rng.sample(range(1, CASES - 20), len(victims)))
    kills, first_seen = Counter(), {}
    with ExitStack() as lifetime, quiet_start(lifetime):
        cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 0, "include_dashboard": False})
        lifetime.callback(cluster.shutdown)
        nodes = [cluster.add_node(num_cpus=1) for _ in range(3)]

        def start():
            arguments = ["study", path, "-o", folder, "--ray", cluster.address, "--wait", "300", "--strict"]
            driver = subprocess.Popen([sys.executable, "-c", DRIVER, *arguments], stdout=subprocess.DEVNULL)
            lifetime.callback(driver.kill)
            return driver

        driver = start()
        while driver.poll() is None:
            time.sleep(0.1)
            first_seen = stamps(folder) | first_seen
            if not victims or len(first_seen) < moments[0] or not (workers := busy_workers()):
                continue
            if victims[0] == "worker":
                rng.choice(workers).kill()
            elif victims[0] == "node":
                cluster.remove_node(nodes.pop(rng.randrange(len(nodes))), allow_graceful=False)
            else:
                driver.kill()
                driver.wait()
                assert len(ng.load_study(folder).rows) == CASES
                driver = start()
            kills[victims.pop(0)] += 1
            moments.pop(0)
        assert driver.returncode == 0
    return kills, first_seen


def main(seed="0", kept=None):
    with tempfile.TemporaryDirectory() as name:
        path, folder = Path(name, "study.toml"), Path(name, "disturbed")
        path.write_text(STUDY)
        kills, first_seen = disturbed_run(os.fspath(path), folder, random.Random(int(seed)))
        calm = ng.run_study(path, kept, executor=ng.ThreadExecutor(1)).rows
        rows, twice = ng.load_study(folder).rows, first_seen.items() - stamps(folder).items()
    assert len(rows) == CASES and all(math.isfinite(row["value"]) for row in rows)
    resumed = [row for row in rows if "went on from" in row["message"]]
    # A case that started from one of those differs in its turn.
    touched = {(row["k"], row["objective"]) for row in resumed}
    same = [row | {"seconds": 0} == other | {"seconds": 0} for row, other in zip(rows, calm, strict=True)]
    error = max(abs(row["value"] / other["value"] - 1) for row, other in zip(rows, calm, strict=True))
    print_table(
        ["What", "Figure"],
        [
            ("Killed", ", ".join(f"{victim} {count}" for victim, count in kills.items())),
            ("Rows equal to the undisturbed ones, but for the seconds", f"{sum(same)} of {CASES}"),
            ("Cases that went on from a saved state", len(resumed)),
            ("Largest difference in a value", f"{error:.1e}"),
            ("Finished cases done twice", len(twice)),
        ],
    )
    assert all(
        is_same or (row["k"], row["objective"]) in touched for row, is_same in zip(rows, same, strict=True)
    )
    assert error <= RESUMED_TOLERANCE and not twice


if __name__ == "__main__":
    main(*sys.argv[1:])
