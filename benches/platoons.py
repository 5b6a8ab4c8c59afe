"""Long platoons: value, time and memory, each checked by an independent search on AB13DD.

Arguments: the lengths. A length such as 250:600 has a time limit in seconds, and no check.
"""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import netgain as ng
from common import check_value, peak_megabytes, print_table, reference, save_plot, timed

RANDOM_CORNERS = 40


def designed(vehicles, time_limit):
    progress = partial(print, file=sys.stderr) if time_limit < np.inf else None
    design = ng.design(ng.platoon(vehicles, gain_limit=15), time_limit=time_limit, progress=progress)
    return design, peak_megabytes()


def main(lengths):
    rows, context = [], multiprocessing.get_context("spawn")
    for length in lengths:
        vehicles, time_limit = int(length.partition(":")[0]), float(length.partition(":")[2] or "inf")
        with ProcessPoolExecutor(1, context) as fresh:
            design, megabytes = fresh.submit(designed, vehicles, time_limit).result()
        worst, rng, checked = design.worst_parameters, np.random.default_rng(0), ("", "")
        assert design.lower_bound <= design.value < np.inf, design.message
        if np.isinf(time_limit):
            points = [
                np.where(np.arange(vehicles) == i, np.where(worst > 0.75, 0.5, 1), worst)
                for i in range(vehicles)
            ]
            points += [np.where(rng.random(vehicles) < rng.random(), 0.5, 1) for _ in range(RANDOM_CORNERS)]
            value, one_norm = timed(partial(reference.cost, design.strategy, worst))
            with ProcessPoolExecutor(mp_context=context) as pool:
                highest = max(value, *pool.map(partial(reference.cost, design.strategy), points))
            check_value(f"{vehicles} vehicles", design, value, highest)
            checked = (f"{design.seconds / one_norm:,.0f}", f"{highest / design.value - 1:.0e}")
        rows.append(
            (
                vehicles,
                f"{design.value:.4f}",
                f"{design.lower_bound:.4f}",
                f"{design.value / design.lower_bound - 1:.1%}",
                f"{design.seconds:.1f}",
                f"{megabytes:.0f}",
                *checked,
            )
        )
    print_table(
        [
            "Vehicles",
            "Worst case found",
            "Lower bound",
            "Above it",
            "Seconds",
            "MB",
            "In AB13DD calls",
            "Independent search, above",
        ],
        rows,
    )
    if len(rows) > 1:
        lengths = [row[0] for row in rows]
        save_plot(
            "platoons",
            "vehicles",
            lengths,
            {"seconds": [float(row[4]) for row in rows], "peak memory (MB)": [float(row[5]) for row in rows]},
            log=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:] or ["10", "20", "35", "50", "75", "100"])
