"""The time to a 1 % gap, by the number of parameters, beside the search that proves nothing."""

import importlib
import sys
from importlib import resources

import numpy as np

import netgain as ng
from common import print_table, timed

TIME_LIMIT = 20


def row(name, problem, designed_for="worst_case", objective="worst_case"):
    strategy = ng.design(problem, objective=designed_for).strategy
    proof, seconds = timed(lambda: ng.certify(problem, strategy, objective=objective, time_limit=TIME_LIMIT))
    print(name, proof.status, proof.upper / proof.lower - 1, proof.cells, seconds, file=sys.stderr)
    search = timed(
        lambda: (ng.worst_case if objective == "worst_case" else ng.competitive_ratio)(problem, strategy)
    )[1]
    return (
        name,
        len(problem.parameters),
        f"{strategy.largest_gain:.3g}",
        f"{proof.upper / proof.lower - 1:.0%}",
        f"{proof.cells:,}",
        f"{seconds:.2f}",
        f"{seconds / search:.0f}",
    )


def main():
    random_network = importlib.import_module("problems").random_network
    example = ng.load_problem(resources.files("netgain") / "examples" / "two_subsystems.toml")
    rows = [row("Example 1", example), row("Example 1, ratio of the ratio design", example, "ratio", "ratio")]
    rows += [row(f"Platoon of {count}", ng.platoon(count, gain_limit=15)) for count in (2, 3, 4)]
    rows += [
        row(
            f"Chain of {count} scalar subsystems",
            random_network(np.random.default_rng(0), count, 1, gain_limit=15),
        )
        for count in range(1, 6)
    ]
    for limit in (15, None):
        networks = [
            row(
                "6 states, limit 15, slowest of 6" if limit else "6 states, no gain limit",
                random_network(np.random.default_rng(seed), 3, 2, gain_limit=limit),
            )
            for seed in range(6 if limit else 1)
        ]
        rows.append(max(networks, key=lambda own: float(own[-2])))
    print_table(["Design", "Parameters", "Largest gain", "Gap", "Cells", "Seconds", "Over the search"], rows)


if __name__ == "__main__":
    main()
