"""`competitive_ratio` on grids, beside the release and a Python loop on SciPy and SLICOT.

Times are the least processor seconds of several runs on one thread, refinement included.
The argument is the step between the points that the Python loop checks; the default is every point.
"""

import sys
from importlib import resources

import numpy as np

import netgain as ng
from common import print_table, problems, reference
from timed_ratio import here, on_release, processor_seconds

REPEATS = 7


def cases():
    """Each problem, and the points along an axis."""
    example = ng.load_problem(str(resources.files("netgain") / "examples" / "two_subsystems.toml"))
    networks = {
        f"Random network {seed}, 6 states": (
            problems.random_network(np.random.default_rng(seed), 3, stable=seed % 2, gain_limit=15),
            21,
        )
        for seed in (0, 1)
    }
    return {
        "Platoon of 3": (ng.platoon(3, gain_limit=15), 21),
        "Example 1": (example, 101),
        "Example 1, default grid": (example, 21),
    } | networks


def row(name, strategy, points, step):
    result, seconds = here(strategy, REPEATS, points=points)
    before = on_release(strategy, REPEATS, points=points)[1]
    plants = [(strategy.problem.plant(alpha), strategy(alpha)) for alpha in result.grid[::step]]
    loops = [(plant, reference.close_loop(plant, gain)) for plant, gain in plants]
    expected, peer = processor_seconds(
        lambda: [(reference.ab13dd(*loop), reference.riccati_bisection(plant, 1e-8)) for plant, loop in loops]
    )
    error = np.abs(np.c_[result.cost, result.optimum][::step] / expected - 1).max()
    assert error < 1e-6, f"{name}: off by {error}"
    each = seconds / len(result.cost)
    speeds = f"{1e6 * each:.1f}", f"{before / seconds:.1f}", f"{peer / len(loops) / each:.0f}"
    return name, f"{len(result.cost):,}", *speeds, f"{error:.0e}"


def main(step):
    rows = [
        row(name, ng.design(problem).strategy, points, step) for name, (problem, points) in cases().items()
    ]
    head = [
        "Problem",
        "Points",
        "µs for each",
        "Times the release",
        "Times a Python loop",
        "Largest difference",
    ]
    print_table(head, rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1)
