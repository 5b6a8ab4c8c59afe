"""Ratio designs for ten vehicles under each information radius, each starting from the last.

Argument: the seconds for each design.
"""

import sys

import netgain as ng
from common import print_table, reference, save_plot

RADII = ("none", 0, 1, 2, 3, 4, 5, 6, 7, 8, 9)


def main(time_limit):
    rows, design = [], None
    for radius in RADII:
        design = ng.design(
            ng.platoon(10, information=radius, gain_limit=15),
            objective="ratio",
            start=design,
            time_limit=time_limit,
        )
        error = abs(reference.ratio(design.strategy, design.worst_parameters) / design.value - 1)
        rows.append((radius, f"{design.value:.4f}", f"{design.seconds:.0f}", design.status, f"{error:.0e}"))
        print(*rows[-1], file=sys.stderr)
    print_table(["Radius", "Ratio found", "Seconds", "Status", "Off the reference"], rows)
    save_plot(
        "information",
        "how many vehicles away the masses are known",
        list(map(str, RADII)),
        {"competitive ratio found": [float(row[1]) for row in rows]},
    )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 45)
