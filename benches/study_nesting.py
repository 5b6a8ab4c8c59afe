"""Sweeps whose cases start from each other, against the same cases each by itself, in CPU seconds.

Arguments: the numbers of the sweeps.
"""

import sys
import tempfile
import time
from importlib import resources
from itertools import pairwise
from pathlib import Path

import netgain as ng
from common import print_table

EXAMPLE = ng.load_problem(resources.files("netgain") / "examples" / "two_subsystems.toml")
INFORMATION, DEGREE = {"information": ["none", "local", "limited", "full"]}, {"degree": [0, 1, 2, 3]}
SWEEPS = [
    (name, problem, objective, sweep)
    for name, problem, sweeps in (
        ("Example 1", EXAMPLE, [DEGREE]),
        ("3 vehicles", ng.platoon(3, gain_limit=15), [INFORMATION, DEGREE]),
        ("6 vehicles", ng.platoon(6, gain_limit=15), [INFORMATION, DEGREE]),
    )
    for sweep in sweeps
    for objective in ("worst_case", "ratio")
] + [
    ("20 vehicles", ng.platoon(20, gain_limit=15), "worst_case", {"information": ["none", 0, 1, 2]}),
    ("20 vehicles", ng.platoon(20, gain_limit=15), "worst_case", DEGREE),
    ("Platoons", ng.platoon(10, gain_limit=15), "worst_case", {"vehicles": [10, 20, 40]}),
]


def cpu_timed(work, *arguments, **keywords):
    began = time.process_time()
    return work(*arguments, **keywords), time.process_time() - began


def compare(name, problem, objective, sweep):
    study, one = (
        {"problem": problem, "sweep": sweep, "objectives": objective, "ratio": False},
        ng.ThreadExecutor(1),
    )
    with tempfile.TemporaryDirectory() as folder:
        result, seconds = cpu_timed(ng.run_study, study, folder, executor=one)
        problems = [ng.load_design(Path(folder, row["file"])).problem for row in result.rows]
    alone = [cpu_timed(ng.design, own, objective=objective, executor=one) for own in problems]
    values, alone_seconds = [row["value"] for row in result.rows], sum(own for _, own in alone)
    rises = "vehicles" not in sweep and any(later > earlier for earlier, later in pairwise(values))
    return (
        f"{name}, {objective}, {next(iter(sweep))}",
        " ".join(f"{value:.5f}" for value in values) + (" RISES" if rises else ""),
        " ".join(f"{design.value:.5f}" for design, _ in alone),
        f"{seconds:.1f} / {alone_seconds:.1f} = {seconds / alone_seconds:.2f}",
    )


def main(numbers):
    rows = []
    for number in numbers:
        rows.append(compare(*SWEEPS[number]))
        print(number, *rows[-1], sep=" | ", file=sys.stderr)
    print_table(["Sweep", "Values in the study", "Values alone", "Seconds: study / alone"], rows)


if __name__ == "__main__":
    main([int(number) for number in sys.argv[1:]] or range(len(SWEEPS)))
