"""Ratio designs for ten vehicles under each information radius, each from no start.

The check is AB13DD over a Riccati bisection, at the reported point, at every corner, and at random points.
Arguments: the radii.
"""

import sys

import numpy as np

import netgain as ng
from common import check_value, print_table, reference, save_plot

VEHICLES, RANDOM_POINTS = 10, 300
RADII = ("none", 0, 1, 2, 3, 4, 5, 6, 7, 8, 9)


def main(radii):
    plain = ng.platoon(VEHICLES)
    inside = np.random.default_rng(0).choice(np.linspace(0.5, 1, 5), (RANDOM_POINTS, VEHICLES))
    points = np.vstack([reference.grid(plain, 2), inside])
    optima, rows = [reference.riccati_bisection(plain.plant(alpha), 1e-5) for alpha in points], []
    for radius in radii:
        problem = ng.platoon(VEHICLES, information=radius, gain_limit=15)
        design = ng.design(problem, objective="ratio")
        attained = reference.ratio(design.strategy, design.worst_parameters)
        error = abs(attained / design.value - 1)
        highest = (np.array([reference.cost(design.strategy, alpha) for alpha in points]) / optima).max()
        check_value(f"radius {radius}", design, attained, highest)
        figures = (f"{design.value:.4f}", f"{highest:.4f}", f"{error:.0e}", f"{design.seconds:.0f}")
        rows.append((radius, *figures, design.status))
        print(*rows[-1], file=sys.stderr)
    print_table(
        ["Radius", "Ratio found", "Highest in the check", "Off the reference", "Seconds", "Status"], rows
    )
    if radii == RADII:
        save_plot(
            "information",
            "how many vehicles away the masses are known",
            list(map(str, RADII)),
            {"competitive ratio found": [float(row[1]) for row in rows]},
        )


if __name__ == "__main__":
    main(tuple(int(radius) if radius.isdigit() else radius for radius in sys.argv[1:]) or RADII)
