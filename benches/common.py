"""Timing and tables for the benchmarks."""

import importlib
import math
import re
import sys
import time
from pathlib import Path

# The peers are the tests' references.
sys.path.append(str(Path(__file__).parent.parent / "tests"))
reference = importlib.import_module("reference")
ugly = importlib.import_module("ugly")
problems = importlib.import_module("problems")
goal_reference = importlib.import_module("goal_reference")
sparse_reference = importlib.import_module("sparse_reference")


def data_folder():
    return reference.data_folder() or sys.exit(
        "Skipped: set NETGAIN_DATA to the folder with the outside data."
    )


def timed(work):
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def race(*works, repeats=5):
    """The result and the least time of each. They take turns, so that all meet the same disturbances."""
    rounds = [[timed(work) for work in works] for _ in range(repeats)]
    return [min(runs, key=lambda run: run[1]) for runs in zip(*rounds, strict=True)]


def peak_megabytes():
    """Of this process alone; getrusage would count its parent's too. Linux only."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def check_value(name, design, attained, highest=0.0):
    """Against the reference's value at the worst point, and the highest of an independent search."""
    assert math.isfinite(design.value), f"{name}: {design.message}"
    assert math.isclose(attained, design.value, rel_tol=1e-6, abs_tol=1e-9), f"{name}: is {attained} there"
    assert highest <= 1.001 * design.value, f"{name}: {highest} is above {design.value}"
    assert design.lower_bound <= design.value, f"{name}: the lower bound {design.lower_bound} is false"


def geometric_mean(values):
    return math.exp(sum(map(math.log, values)) / len(values))


def print_table(head, rows):
    print()
    for row in (head, ["---"] * len(head), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
