"""What one law for all inner vehicles must cost: a global search for the heaviest platoon alone.

Whatever a shared law does with the masses, it has one set of gains for that platoon, so the best such set
bounds every shared design from below. Differential evolution looks for it in the whole box of the gain limit.
Argument: the number of vehicles.
"""

import sys

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import differential_evolution

import netgain as ng
from common import print_table, reference

LIMIT, GENERATIONS, UNSTABLE = 15, 250, 1e9


def gain_matrix(gains, vehicles):
    """The leader's three gains, the five of each inner vehicle, and the last one's three."""
    return block_diag(gains[:3], *[gains[3:8]] * (vehicles - 2), gains[8:])


def main(vehicles="30"):
    count = int(vehicles)
    plant = ng.platoon(count).plant(np.ones(count))

    def cost(gains):
        loop = reference.close_loop(plant, gain_matrix(gains, count))
        norm = ng.hinf_norm(*loop, tol=1e-4).value
        return np.log(norm) if np.isfinite(norm) else np.log(UNSTABLE) + np.linalg.eigvals(loop[0]).real.max()

    box = [(-LIMIT, LIMIT)] * 11
    best = differential_evolution(cost, box, maxiter=GENERATIONS, popsize=8, tol=1e-4, polish=False, rng=0)
    design = ng.design(ng.platoon(count, gain_limit=LIMIT, shared_gains=True))
    found = reference.ab13dd(*reference.close_loop(plant, gain_matrix(best.x, count)))
    print_table(
        ["Shared law", "Value"],
        [("netgain, all masses", f"{design.value:.4f}"), ("Evolution, heaviest", f"{found:.4f}")],
    )
    print("Inner gains:", best.x[3:8].round(2))
    assert design.value <= 1.002 * found


if __name__ == "__main__":
    main(*sys.argv[1:])
