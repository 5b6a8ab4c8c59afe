"""The supply rates of a platoon at its peak frequency: netgain's Newton steps beside Clarabel.

Argument: a design file of the paper's platoon; by default one of 30 vehicles is designed.
"""

import sys

import cvxpy as cp
import numpy as np

import netgain as ng
from common import print_table, timed
from netgain import _kernel
from netgain.model._problem import compiled
from netgain.model._strategy import coefficients_for

MASSES = (0.5, 0.75, 1.0)


def hermitian():
    """Of order 3, as the real matrix of order 6."""
    real, upper = cp.Variable((3, 3), symmetric=True), cp.vec_to_upper_tri(cp.Variable(3), strict=True)
    return cp.bmat([[real, upper.T - upper], [upper - upper.T, real]])


def by_clarabel(design, frequency, level):
    """The solver's own time, and the margin by which each vehicle's form is positive."""
    count = len(design.problem.parameters)
    margin, constraints = cp.Variable(), []
    supplies = [hermitian() for _ in range(count - 1)]
    for mass in MASSES:
        A, _, C, _ = design.strategy.closed_loop_matrices(np.full(count, mass))
        equations = A - 1j * frequency * np.eye(len(A))
        for i in range(count):
            seen = np.eye(len(A))[:, max(2 * i - 2, 0) : 2 * i + 3]
            own = equations[2 * i : 2 * i + 2] @ seen
            outputs = C[[count - 1 + i, *[i] * (i < count - 1)]] @ seen / level
            square = own.conj().T @ own - outputs.T @ outputs
            form = np.block([[square.real, -square.imag], [square.imag, square.real]])
            for link, sign in ((i - 1, -1), (i, 1)):
                if 0 <= link < count - 1:
                    shared = np.kron(np.eye(2), seen[2 * link : 2 * link + 3])
                    form = form + sign * shared.T @ supplies[link] @ shared
            constraints.append(form >> margin * np.eye(2 * seen.shape[1]))
    task = cp.Problem(cp.Maximize(margin), constraints)
    # A positive margin is all that is needed, and a closer gap ends in a numerical error.
    task.solve(cp.CLARABEL, tol_gap_abs=1e-4, tol_feas=1e-6)
    return task.solver_stats.solve_time, margin.value


def main(path=None):
    design = ng.load_design(path) if path else ng.design(ng.platoon(30, gain_limit=15))
    frequency = ng.hinf_norm(*design.strategy.closed_loop_matrices(design.worst_parameters)).frequency
    problem, level = compiled(design.problem), 1.01 * design.value
    box, band = design.problem.bounds.T.tolist(), (frequency, 1.1 * frequency, None)
    claim = coefficients_for(problem, design.strategy), tuple(box), band, level, 1e-3
    (reached, bands, _), seconds = timed(lambda: problem.network.prove_stretch(*claim, _kernel.Stop(None)))
    peer_seconds, margin = by_clarabel(design, frequency, level)
    assert reached == band[1] and margin > 0
    rows = [
        ("netgain, with its check", f"{seconds / (2 * bands + 1):.3f}"),
        ("Clarabel, without", f"{peer_seconds:.3f}"),
    ]
    print_table(["Solver", "Seconds for a frequency"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
