"""String-stable designs and least headways, each checked by a sweep of its own. Redraws the docs' picture.

Arguments: any of `designs`, `fleet`, `long` and `study`.
"""

import sys
import tempfile
from importlib import resources
from pathlib import Path

import numpy as np

import netgain as ng
from common import goal_reference as goals
from common import print_table, timed

STARTERS = resources.files("netgain") / "examples"
MIXED = {"lag": (0.1, 0.5), "link_delay": 0.1, "gain_limit": 2}
DECAY = {"kind": "poles", "decay": 0.2}


def swept(design):
    gain = goals.worst_string_gain(design)
    assert gain <= 1 + 1e-4, f"{design.problem}: the string gain is {gain}"
    return f"{gain:.6f}"


def designs():
    rows = []
    for vehicles, link in ((4, True), (4, False), (20, True), (20, False)):
        found, seconds = timed(
            lambda vehicles=vehicles, link=link: ng.minimal_headway(
                ng.cacc(vehicles, link=link, goals=[DECAY], **MIXED)
            )
        )
        rows.append((vehicles, link, f"{found.value:.4f}", swept(found.design), f"{seconds:.0f}"))
        print(*rows[-1], file=sys.stderr, flush=True)
    print_table(["Vehicles", "Link", "Least headway", "String gain, swept", "Seconds"], rows)


def fleet():
    problem = ng.load_problem(STARTERS / "fleet.toml")
    rng, (lower, upper), rows = np.random.default_rng(0), problem.bounds.T, []
    shares = np.vstack([rng.integers(2, size=(100, len(lower))), rng.random((100, len(lower)))])
    for name, own in (
        ("norm alone", ng.Problem.from_dict(problem.to_dict() | {"goals": []})),
        ("string stable", problem),
    ):
        design = ng.design(own)
        gain = max(goals.speed_gain(design.strategy, alpha) for alpha in lower + shares * (upper - lower))
        rows.append((name, f"{design.value:.4f}", f"{gain:.6f}", design.status, f"{design.seconds:.0f}"))
    print_table(["The fleet", "Norm", "String gain, swept", "Status", "Seconds"], rows)
    assert gain <= 1 + 1e-4


def long():
    design = ng.design(ng.cacc(100, goals=["hinf", "string_stability"], **MIXED))
    print(design, design.seconds, file=sys.stderr, flush=True)
    paper = ng.design(ng.platoon(100, gain_limit=15))
    row = design.status, swept(design), f"{design.seconds:.0f}", f"{design.seconds / paper.seconds:.2f}"
    print_table(["cacc(100)", "String gain, swept", "Seconds", "Over the paper's platoon of 100"], [row])


def study():
    with tempfile.TemporaryDirectory() as folder:
        result = ng.run_study(STARTERS / "safe_headway.toml", folder)
        gains = [swept(ng.load_design(result.folder / row["file"])) for row in result.rows]
        columns = [*result.keys, "minimal_headway"]
        rows = [
            [*(row[name] for name in columns), gain] for row, gain in zip(result.rows, gains, strict=True)
        ]
        print_table([*columns, "String gain, swept"], rows)
        picture = Path(__file__).parent.parent / "docs" / "headway.png"
        ng.figures(result)["sweep"].savefig(picture, dpi=150, metadata={"Software": None})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (designs, fleet, long, study)}
    for name in sys.argv[1:] or parts:
        parts[name]()
