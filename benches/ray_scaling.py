"""Ray on this machine: the cost of a task, the speed-up on a grid, and a grid of 10⁷ points."""

import time

import netgain as ng
from common import peak_megabytes, print_table, timed
from netgain.analysis._landscape import RATIO
from netgain.analysis._ratio import _sweep
from netgain.model._problem import compiled
from netgain.model._strategy import coefficients_for
from netgain.parallel._runner import Runner

#: The longest that a batch lasts, in seconds.
BATCH = 1.0


def main():
    problem = ng.platoon(3, gain_limit=15)
    strategy = ng.design(problem).strategy

    def grid(points, executor):
        """The seconds in all, and those after the grid itself."""
        ends, began = [], time.perf_counter()
        ng.competitive_ratio(
            problem,
            strategy,
            points=points,
            executor=executor,
            progress=lambda *_: ends.append(time.perf_counter()),
        )
        return time.perf_counter() - began, time.perf_counter() - ends[-1]

    points = round(40 * (31 / grid(40, ng.ThreadExecutor(1))[0]) ** (1 / 3))
    one_core = grid(points, ng.ThreadExecutor(1))[0]
    executor, start = timed(ng.RayExecutor(workers=2).__enter__)
    with executor:
        two_workers = grid(points, executor)[0]
        items = [(RATIO, coefficients_for(compiled(problem), strategy), [[1.0]] * 3, slice(0, 1))] * 2000
        busy = time.process_time()
        wall = timed(lambda: Runner(executor).map(_sweep, compiled(problem), items))[1]
        driver_task, whole_task = (time.process_time() - busy) / len(items), 2 * wall / len(items)
        seconds, serial = grid(216, executor)
    work, megabytes = (
        one_core * (216 / points) ** 3,
        peak_megabytes(),
    )
    rows = [
        ("Starting Ray", f"{start:.1f} s"),
        (
            f"{points}³ points on one core, and on two Ray workers",
            f"{one_core:.1f} s, {two_workers:.1f} s: {one_core / two_workers:.2f} times faster",
        ),
        (
            "An empty task: a worker's time, and the driver's",
            f"{1e3 * whole_task:.1f} ms, {1e3 * driver_task:.2f} ms",
        ),
        ("216³ points on two workers", f"{seconds:.0f} s, with the driver at {megabytes:.0f} MB"),
        (
            "Its serial end: picking the summits and climbing",
            f"{serial:.2f} s, or {serial / work:.2%} of the work",
        ),
    ]
    for cores in (64, 1000):
        batch = max(min(work / (2 * cores), BATCH), executor._grain)
        parallel = max(work / cores * (1 + whole_task / batch), work / batch * driver_task)
        rows.append(
            (
                f"Projected efficiency of that grid on {cores} cores",
                f"{work / cores / (parallel + serial):.0%}",
            )
        )
    print_table(["What", "Figure"], rows)


if __name__ == "__main__":
    main()
