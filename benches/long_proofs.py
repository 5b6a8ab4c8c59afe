"""Proofs by supply rates: their gap and time, a narrow spot in a long chain, and false levels that must fail.

Arguments: cases as for `platoons`, or `limited:30`, `ratio:30`, `hidden`, `both` or `false`. Times are in T.
"""

import importlib
import os
import sys

import numpy as np

import netgain as ng
import release
from common import print_table, problems, reference, timed
from netgain.analysis import _certificate
from platoons import problem_of

proves_level = importlib.import_module("supply_trials").proves_level

CASES = [
    "6",
    "10",
    "30",
    "100",
    "1000",
    "headway:30",
    "drag:30",
    "limited:30",
    "ratio:30",
    "hidden",
    "both",
    "false",
]
FALSE_LEVELS = 1000


def design_of(case):
    kind, _, size = case.rpartition(":")
    if kind in ("limited", "ratio"):
        problem = ng.platoon(
            int(size), gain_limit=15, information="limited" if kind == "limited" else "local"
        )
        return ng.design(problem, objective="ratio" if kind == "ratio" else "worst_case")
    return ng.design(problem_of(case))


def proved(name, strategy, gap):
    proof, seconds = timed(lambda: ng.certify(strategy.problem, strategy, gap=gap))
    print(name, proof.status, proof.lower, proof.upper, f"{seconds:.0f} s", file=sys.stderr, flush=True)
    return name, proof, seconds


def hidden():
    for depth in (0.9, 1.1):
        strategy, spot = problems.hidden_chain(30, depth)
        yield (row := proved(f"a dip of {depth} in a chain of 30", strategy, 0.01))
        assert row[1].upper >= reference.cost(strategy, spot)


def both():
    usual = _certificate._MANY_PARAMETERS
    for vehicles in (3, 4, 5):
        strategy, rows = design_of(str(vehicles)).strategy, []
        for way, many in (("cells", 99), ("supply rates", 2)):
            _certificate._MANY_PARAMETERS = many
            rows.append(proved(f"{vehicles}, by {way}", strategy, 0.01))
        _certificate._MANY_PARAMETERS = usual
        assert max(row[1].lower for row in rows) <= min(row[1].upper for row in rows)
        yield from rows


def false():
    rng, designs = np.random.default_rng(0), [design_of(case) for case in ("6", "lag:5", "drag:4")]
    attained = [(design.strategy, design.worst_parameters) for design in designs]
    attained += [problems.hidden_chain(6, depth, width) for depth, width in ((0.9, 1e-4), (0.5, 1e-2))]
    for strategy, alpha in attained:
        assert proves_level(strategy, alpha, 0.05, rng), "a level that holds was refused"
        shares = 10 ** rng.uniform(-6, -1, FALSE_LEVELS)
        assert not any(proves_level(strategy, alpha, -share, rng) for share in shares)
    print(f"None of {FALSE_LEVELS * len(attained)} levels below an attained value was proved.")
    return []


def main(cases):
    unit = float(os.environ.get("NETGAIN_T") or release.seconds_for_a_hundred_vehicles())
    special, runs = {part.__name__: part for part in (hidden, both, false)}, []
    for case in cases:
        gap = 0.01 if case.isdecimal() and int(case) <= 100 else 0.02
        runs += special[case]() if case in special else [proved(case, design_of(case).strategy, gap)]
    rows = [
        (
            name,
            proof.status,
            f"{proof.upper / proof.lower - 1:.1%}" if proof.upper < np.inf else "none",
            f"{seconds:.0f}",
            f"{seconds / unit:.3f}",
        )
        for name, proof, seconds in runs
    ]
    print_table(["Design", "Status", "Gap", "Seconds", "In T"], rows)


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
