"""Static output feedback on the COMPleib plants, beside HIFOO's recorded results."""

import json
import sys

import netgain as ng
from common import check_value, data_folder, print_table, reference, timed


def main(names=()):
    folder, rows = data_folder(), []
    recorded = json.loads((folder / "hifoo.json").read_text())
    close, total = 0, 0.0
    for name in names or sorted(recorded):
        problem, peer = ng.load_problem(folder / "compleib" / f"{name}.json"), recorded[name]
        design, seconds = timed(lambda problem=problem: ng.design(problem))
        attained = reference.cost(design.strategy)
        check_value(name, design, attained)
        error = abs(attained / design.value - 1)
        close, total = close + (design.value <= 1.01 * peer["norm"]), total + seconds
        figures = (
            f"{design.value:.6g}",
            f"{peer['norm']:.6g}",
            f"{design.value / peer['norm']:.3f}",
            f"{design.largest_gain:.2g}",
        )
        rows.append((name, *figures, f"{seconds:.2f}", f"{peer['seconds']:.1f}", f"{error:.0e}"))
    print_table(
        ["Plant", "netgain", "HIFOO", "Quotient", "Largest gain", "Seconds", "HIFOO's", "Off AB13DD"], rows
    )
    peer_total = sum(recorded[row[0]]["seconds"] for row in rows)
    print(f"Within 1 % or better: {close} of {len(rows)}. Time: {total:.1f} s, against {peer_total:.0f} s.")


if __name__ == "__main__":
    main(sys.argv[1:])
