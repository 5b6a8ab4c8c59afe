"""Long networks: value, time and memory, each checked by an independent sweep and search.

Arguments: the cases, such as 100, lag:30 or grid:6. Times are in T, the release's for 100 vehicles,
which is measured first unless NETGAIN_T gives it in seconds.
"""

import math
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import netgain as ng
import release
from common import peak_megabytes, print_table, problems, sparse_reference

TRIALS = 25
LENGTHS = ["10", "20", "50", "100", "325", "1000"]
KINDS = {
    "": {},
    "lag": {"lag": 0.3},
    "headway": {"lag": 0.3, "headway": 1},
    "drag": {"drag": (0.05, 0.2)},
    "shared": {"shared_gains": True},
    "predecessor": {"behind": 0, "headway": 1},
    "trucks": {"mass": (1e4, 4e4), "drag": 400.0, "control_weight": 1 / 4e4, "gain_limit": 6e5},
}


def problem_of(case):
    kind, _, size = case.rpartition(":")
    if kind == "grid":
        return problems.swing_network(problems.grid_edges(int(size)), int(size) ** 2, gain_limit=10)
    return ng.platoon(int(size), **{"gain_limit": 15} | KINDS[kind])


def designed(case):
    return ng.design(problem_of(case)), peak_megabytes()


def row(case, unit):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        design, megabytes = fresh.submit(designed, case).result()
    assert design.lower_bound <= design.value < math.inf, design.message
    swept = sparse_reference.norm(design.strategy, design.worst_parameters)
    highest = sparse_reference.highest_found(design, TRIALS, np.random.default_rng(0))
    figures = (f"{design.value:.4f}", f"{design.lower_bound:.4f}", design.status, f"{design.seconds:.1f}")
    checks = (f"{swept / design.value - 1:.0e}", f"{highest / design.value - 1:.0e}")
    cells = (case, *figures, f"{design.seconds / unit:.3f}", f"{megabytes:.0f}", *checks)
    print(*cells, file=sys.stderr, flush=True)
    assert math.isclose(swept, design.value, rel_tol=1e-4) and highest <= 1.002 * design.value, case
    return cells


def main(cases):
    unit = float(os.environ.get("NETGAIN_T") or release.seconds_for_a_hundred_vehicles())
    rows = [row(case, unit) for case in cases]
    head = ["Case", "Worst case found", "Lower bound", "Status", "Seconds", "In T", "MB"]
    print_table([*head, "Sweep, off", "Search, above"], rows)
    print(f"T = {unit:.0f} s")


if __name__ == "__main__":
    main(sys.argv[1:] or LENGTHS)
