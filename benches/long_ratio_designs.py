"""Ratio designs of a long platoon in T, each checked by a search that shares no step with netgain's.

That search is SciPy's L-BFGS-B, from random patterns and then from changes to the best ones. It steers
by netgain's values and slopes at single points. AB13DD over a Riccati bisection gives its highest value.
It is weaker than netgain's own, which therefore runs once more too, with another seed.
Arguments: the cases, such as local:50, or design files. NETGAIN_T may give T in seconds.
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.optimize import minimize

import netgain as ng
import release
from common import print_table, reference
from netgain.analysis._landscape import RATIO, Landscape
from netgain.model._problem import compiled
from netgain.model._strategy import coefficients_for
from netgain.parallel._runner import Runner

CASES = ["none:50", "local:50", "limited:50"]
RANDOM_STARTS, ROUNDS, STARTS_IN_A_ROUND = 120, 4, 30


def highest_found(design, rng):
    problem = compiled(design.problem)
    gains, bounds = coefficients_for(problem, design.strategy), problem.parameters.bounds
    landscape = Landscape(problem, gains, RATIO, Runner.on(ng.ThreadExecutor(1)))

    def negated(alpha):
        # In per cent, as the first step is as long as the slope.
        return -100 * landscape.at(alpha[None]).top, -100 * landscape.slopes(alpha[None])[0]

    def climbed(start):
        found = minimize(negated, start, jac=True, bounds=bounds, options={"maxfun": 40, "ftol": 1e-6})
        return found.fun, found.x.tolist()

    def pattern():
        sides = np.cumsum(rng.random(len(bounds)) < rng.uniform(0.02, 0.6)) + rng.integers(2)
        return problem.parameters.at(sides % 2)

    def changed(alpha):
        return np.where(rng.random(len(bounds)) < rng.uniform(0.05, 0.4), pattern(), alpha)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        ends = sorted(pool.map(climbed, [pattern() for _ in range(RANDOM_STARTS)]))
        for _ in range(ROUNDS):
            starts = [design.worst_parameters, *(alpha for _, alpha in ends[: STARTS_IN_A_ROUND - 1])]
            ends = sorted(ends + list(pool.map(climbed, list(map(changed, starts)))))
    return reference.ratio(design.strategy, np.array(ends[0][1]))


def row(case, unit):
    if case.endswith(".json"):
        design = ng.load_design(case)
    else:
        kind, length = case.split(":")
        design = ng.design(ng.platoon(int(length), information=kind, gain_limit=15), objective="ratio")
    attained = reference.ratio(design.strategy, design.worst_parameters) / design.value - 1
    above = highest_found(design, np.random.default_rng(0)) / design.value - 1
    again = ng.competitive_ratio(design.problem, design.strategy, seed=1).value / design.value - 1
    cells = case, f"{design.value:.4f}", design.status, f"{design.seconds / unit:.1f}"
    cells += f"{attained:.0e}", f"{above:.2%}", f"{again:.2%}"
    print(*cells, file=sys.stderr, flush=True)
    assert abs(attained) < 1e-5 and max(above, again) < 2e-3, case
    return cells


def main(cases):
    unit = float(os.environ.get("NETGAIN_T") or release.seconds_for_a_hundred_vehicles())
    rows = [row(case, unit) for case in cases]
    head = ["Case", "Ratio found", "Status", "In T", "Reference, off", "SciPy, above", "Another seed, above"]
    print_table(head, rows)
    print(f"T = {unit:.0f} s")


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
