"""Ratio designs for platoons of several lengths under each kind of information, each from no start.

The check is AB13DD over a Riccati bisection: at the reported point, and at random corners and other points.
Arguments: the lengths, and the kinds or radii, each with commas between them.
"""

import sys
from pathlib import Path

import numpy as np

import netgain as ng
from common import check_value, print_table, reference
from netgain.report._style import legend, line_styles, new_figure, style

LENGTHS, KINDS = "2,3,5,10,20,50", "none,local,limited"
CORNERS, OTHER_POINTS = 128, 64


def checked_designs(vehicles, kinds):
    plain, rng = ng.platoon(vehicles), np.random.default_rng(0)
    corners = rng.choice([0.5, 1.0], (CORNERS, vehicles))
    others = rng.choice(np.linspace(0.5, 1, 5), (OTHER_POINTS, vehicles))
    points = np.unique(np.vstack([corners, others]), axis=0)
    optima = [reference.riccati_bisection(plain.plant(alpha), 1e-5) for alpha in points]
    for kind in kinds:
        problem = ng.platoon(vehicles, information=int(kind) if kind.isdigit() else kind, gain_limit=15)
        design = ng.design(problem, objective="ratio")
        attained = reference.ratio(design.strategy, design.worst_parameters)
        highest = (np.array([reference.cost(design.strategy, alpha) for alpha in points]) / optima).max()
        check_value(f"{vehicles} vehicles, {kind}", design, attained, highest)
        row = vehicles, kind, f"{design.value:.4f}", f"{highest:.4f}", f"{design.seconds:.0f}", design.status
        print(*row, file=sys.stderr)
        yield row


def save_picture(rows):
    with style():
        figure, (axes,) = new_figure()
        kinds = list(dict.fromkeys(row[1] for row in rows))
        for kind, line in zip(kinds, line_styles(len(kinds), markers=True), strict=True):
            lengths, values = zip(*((row[0], float(row[2])) for row in rows if row[1] == kind), strict=True)
            axes.plot(lengths, values, label=kind, **line)
        axes.set(xlabel="vehicles", ylabel="competitive ratio found", xscale="log", ylim=(1, None))
        axes.set_xticks(lengths, map(str, lengths))
        axes.minorticks_off()
        legend(figure)
        path = Path(__file__).parent.parent / "docs" / "information.png"
        figure.savefig(path, dpi=170, metadata={"Software": None})


def main(lengths=LENGTHS, kinds=KINDS):
    rows = [row for length in lengths.split(",") for row in checked_designs(int(length), kinds.split(","))]
    print_table(["Vehicles", "Information", "Ratio found", "Highest in the check", "Seconds", "Status"], rows)
    if (lengths, kinds) == (LENGTHS, KINDS):
        save_picture(rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
