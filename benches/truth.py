"""Designs for ugly plants at every order, sampled, and under several goals, judged in exact arithmetic.

Fails on a false value or bound. Arguments: the first seed, and the least number of plain designs.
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
ONE_THREAD = ng.ThreadExecutor(1)


def row_of(kind, design, truths, least):
    """`truths` has the exact value of each goal, and `least` is a value that some controller attains."""
    pairs = zip((goal.value for goal in design.goals), truths, strict=True)
    error = max(0.0 if value == truth else abs(value / truth - 1) for value, truth in pairs)
    is_unconfirmed = design.status == "unconfirmed"
    row = {
        "kind": kind,
        "stabilized": math.isfinite(truths[0]),
        "unconfirmed": is_unconfirmed,
        "error": 0.0 if is_unconfirmed else error,
        "false bound": design.lower_bound > least * (1 + 1e-6),
        "excess": -math.inf,
        "seconds": design.seconds,
    }
    if is_unconfirmed or not error <= TOLERANCE or row["false bound"]:
        print(f"{design}: the truth is {truths}. {design.message}", file=sys.stderr)
    return row


def at_each_order(kind, problems, optimum=math.inf):
    designs = [ng.design(problem, executor=ONE_THREAD, restarts=RESTARTS) for problem in problems[:-1]]
    designs.append(ng.design(problems[-1], executor=ONE_THREAD))
    truths = [ugly.exact_worst_case(design) for design in designs]
    rows = [
        row_of(kind, design, [truth], min(*truths, optimum))
        for design, truth in zip(designs, truths, strict=True)
    ]
    if optimum < math.inf:
        rows[-1]["excess"] = truths[-1] / optimum - 1
    return rows


def judged(seed):
    kind, problems = ugly.family(seed)
    optimum = ugly.riccati_optimum(problems[-1]) if kind in ugly.LOOP_SHAPING else math.inf
    rows = at_each_order(kind.__name__, problems, optimum) + at_each_order("sampled", ugly.sampled(seed))
    design = ng.design(ugly.with_goals(seed), executor=ONE_THREAD, restarts=RESTARTS)
    if math.isfinite(design.value):
        truths = ugly.exact_goals(design)
        rows.append(row_of("several goals", design, truths, max(truths[:2])))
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


def main(first=0, count=310):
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
