"""Designs for ugly plants at every order, judged by a sweep in exact arithmetic.

Fails on a false value or bound. Arguments: the first seed, and the least number of designs.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor

import netgain as ng
from common import print_table, ugly
from netgain.parallel._executor import available_cores

TOLERANCE = 1e-4
MOST_UNCONFIRMED = 0.02
#: Below full order. Each descent seeks out the norm's errors, and more of them only cost time.
RESTARTS = 3


def judged(seed):
    """A row for each order."""
    kind, problems = ugly.family(seed)
    executor = ng.ThreadExecutor(1)
    designs = [ng.design(problem, executor=executor, restarts=RESTARTS) for problem in problems[:-1]]
    designs.append(ng.design(problems[-1], executor=executor))
    truths = [ugly.exact_worst_case(design) for design in designs]
    optimum = ugly.riccati_optimum(problems[-1]) if kind in ugly.LOOP_SHAPING else math.inf
    rows = []
    for order, (design, truth) in enumerate(zip(designs, truths, strict=True)):
        error = 0.0 if design.value == truth else abs(design.value / truth - 1)
        unconfirmed = design.status == "unconfirmed"
        row = {
            "kind": kind.__name__,
            "stabilized": math.isfinite(truth),
            "unconfirmed": unconfirmed,
            "error": 0.0 if unconfirmed else error,
            "false bound": design.lower_bound > min(*truths, optimum) * (1 + 1e-6),
            "excess": truth / optimum - 1 if design is designs[-1] and optimum < math.inf else -math.inf,
            "seconds": design.seconds,
        }
        if unconfirmed or not error <= TOLERANCE or row["false bound"] or row["excess"] > 0.01:
            print(
                f"seed {seed}, order {order}: {design.status} {design.value} {truth} {row}", file=sys.stderr
            )
        rows.append(row)
    print(f"seed {seed}: {len(rows)} designs", file=sys.stderr, flush=True)
    return rows


def summary(name, rows):
    def total(key):
        return sum(row[key] for row in rows)

    excess = max(row["excess"] for row in rows)
    return (
        name,
        len(rows),
        total("stabilized"),
        total("unconfirmed"),
        f"{max(row['error'] for row in rows):.0e}",
        total("false bound"),
        f"{excess:.2%}" if math.isfinite(excess) else "",
        f"{total('seconds'):.0f}",
    )


def main(first=0, count=500):
    seeds, planned = [], 0
    while planned < count:
        seeds.append(first + len(seeds))
        planned += len(ugly.family(seeds[-1])[1])
    with ProcessPoolExecutor(available_cores()) as pool:
        rows = [row for own in pool.map(judged, seeds) for row in own]
    kinds = {row["kind"]: [other for other in rows if other["kind"] == row["kind"]] for row in rows}
    head = ["Kind", "Designs", "Stabilized", "Unconfirmed", "Largest error", "False bounds"]
    print_table(
        [*head, "Full order, above SB10FD", "Seconds"],
        [summary(*group) for group in (kinds | {"all": rows}).items()],
    )
    assert all(row["error"] <= TOLERANCE and not row["false bound"] for row in rows)
    assert sum(row["unconfirmed"] for row in rows) < MOST_UNCONFIRMED * len(rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
