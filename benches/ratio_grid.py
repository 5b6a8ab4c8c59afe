"""The ratio on all 21³ points of the platoon of three, beside a Python loop on SciPy and SLICOT."""

import numpy as np

import netgain as ng
from common import print_table, race, reference, timed


def main():
    problem = ng.platoon(3, gain_limit=15)
    strategy = ng.design(problem).strategy
    runs = race(
        *(
            lambda count=count: ng.competitive_ratio(problem, strategy, executor=ng.ThreadExecutor(count))
            for count in (1, 2)
        ),
        repeats=15,
    )
    (result, one), (_, two) = runs
    loops = [
        (plant, reference.close_loop(plant, strategy(alpha)))
        for alpha in result.grid
        for plant in [problem.plant(alpha)]
    ]
    expected, peer = timed(
        lambda: [reference.ab13dd(*loop) / reference.riccati_bisection(plant, 1e-8) for plant, loop in loops]
    )
    error = np.abs(result.cost / result.optimum / expected - 1).max()
    assert error < 1e-7
    print_table(
        ["Python loop", "One thread", "Times faster", "Two threads", "Speed-up", "Largest difference"],
        [
            (
                f"{peer:.1f} s",
                f"{one:.3f} s",
                f"{peer / one:.0f}",
                f"{two:.3f} s",
                f"{one / two:.2f}",
                f"{error:.0e}",
            )
        ],
    )


if __name__ == "__main__":
    main()
