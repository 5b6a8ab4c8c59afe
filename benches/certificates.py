"""The time to a 1 % gap, by the number of parameters, beside the search that proves nothing."""

import importlib
import sys
from importlib import resources
from typing import NamedTuple

import numpy as np

import netgain as ng
from common import print_table, timed

TIME_LIMIT = 60
#: Of random networks with 3 parameters and 6 states, for each kind.
SEEDS = range(500, 520)

random_network = importlib.import_module("problems").random_network


class Run(NamedTuple):
    seconds: float
    over_the_search: float
    largest_gain: float
    proof: ng.Certificate


def run(problem, objective="worst_case"):
    strategy = ng.design(problem, objective=objective).strategy
    proof, seconds = timed(lambda: ng.certify(problem, strategy, objective=objective, time_limit=TIME_LIMIT))
    search = ng.worst_case if objective == "worst_case" else ng.competitive_ratio
    print(proof, f"{seconds:.1f} s", file=sys.stderr)
    found, search_seconds = timed(lambda: search(problem, strategy))
    assert found.value <= proof.upper, f"the search finds {found.value} above the proved bound"
    return Run(seconds, seconds / search_seconds, strategy.largest_gain, proof)


def row(name, problem, objective="worst_case"):
    seconds, over_the_search, _, proof = run(problem, objective)
    assert proof.status != "unstable", f"{name}: {proof.message}"
    gap = f"{proof.upper / proof.lower - 1:.0%}" if np.isfinite(proof.upper) else "none"
    return name, len(problem.parameters), gap, f"{proof.cells:,}", f"{seconds:.2f}", f"{over_the_search:.0f}"


def summary(name, **options):
    runs = [run(random_network(np.random.default_rng(seed), 3, 2, **options)) for seed in SEEDS]
    stable = [own for own in runs if own.proof.status != "unstable"]
    seconds, slowest = np.array([own.seconds for own in stable]), max(stable, key=lambda own: own.seconds)
    proved = f"{sum(own.proof.status == 'certified' for own in stable)} of {len(stable)}"
    if len(stable) < len(runs):
        proved += f", and {len(runs) - len(stable)} unstable"
    times = (f"{np.median(seconds):.1f}", f"{slowest.seconds:.1f}", f"{slowest.largest_gain:,.0f}")
    return name, proved, (seconds <= 5).sum(), *times


def main():
    example = ng.load_problem(resources.files("netgain") / "examples" / "two_subsystems.toml")
    rows = [row("Example 1", example), row("Example 1, ratio of the ratio design", example, "ratio")]
    rows += [row(f"Platoon of {count}", ng.platoon(count, gain_limit=15)) for count in (3, 4)]
    rows.append(row("Platoon of 3, ratio of the ratio design", ng.platoon(3, gain_limit=15), "ratio"))
    for count in (3, 4):
        chain = random_network(np.random.default_rng(0), count, 1, gain_limit=15)
        rows.append(row(f"Chain of {count} scalar subsystems", chain))
    print_table(["Design", "Parameters", "Gap", "Cells", "Seconds", "Over the search"], rows)
    print_table(
        ["Networks", "Proved", "Within 5 s", "Median seconds", "Most seconds", "Largest gain of that one"],
        [
            summary("Gain limit 15", gain_limit=15),
            summary("No gain limit"),
            summary("No gain limit, all matrices vary, noisy outputs", general=True),
        ],
    )


if __name__ == "__main__":
    main()
