"""Designs under goals and for every kind of plant, beside the classical designs and a global search."""

import sys
from importlib import resources

import numpy as np
import scipy.optimize

import netgain as ng
from common import goal_reference as goals
from common import print_table, reference, timed

PLANTS = 20
#: Where the LMI design is the optimum, both reach it to about this share.
TIE = 1e-6
ONE_THREAD = ng.ThreadExecutor(1)


def designed(problem):
    design = ng.design(problem, executor=ONE_THREAD)
    assert all(goal.met for goal in design.goals), design.message
    if "goals" in problem.to_dict():
        goals.assert_goals_are_true(design)
    else:
        assert abs(design.value / reference.cost(design.strategy) - 1) < 1e-5
    return design.value


def lqr(rng, dt=0):
    *matrices, Dzu = goals.regulator(rng, rng.integers(2, 6), dt)
    return designed(ng.Problem.from_matrices(*matrices, Dzu=Dzu, goals="h2", dt=dt)) / goals.lqr(
        *matrices, Dzu, dt
    )


def lqg(rng):
    problem = goals.noisy_plant(rng, rng.integers(2, 5), goals="h2")
    return designed(problem) / goals.lqg(problem.plant())


def full_order(rng, **kind):
    problem = goals.noisy_plant(rng, rng.integers(2, 6), **kind)
    return designed(problem) / goals.slicot_design(problem)


def against_the_lmi(rng, kind):
    problem, peer = goals.lmi_case(goals.regulator(rng, rng.integers(2, 5)), kind, room=1.3)
    return designed(problem) / peer


#: Each with the most that netgain's value may be above the peer's.
FAMILIES = {
    "H₂ state feedback, over LQR": (lqr, 1e-4),
    "The same in discrete time": (lambda rng: lqr(rng, dt=0.1), 1e-4),
    "H₂ at full order, over LQG": (lqg, 1e-4),
    "Full order in discrete time, over SB10DD": (lambda rng: full_order(rng, dt=0.1), 0.01),
    "Full order with Dyu, over SB10FD": (lambda rng: full_order(rng, with_feedthrough=True), 0.01),
    "H₂ under an H∞ bound, over the LMI design": (lambda rng: against_the_lmi(rng, "h2"), TIE),
    "H∞ in a pole region, over the LMI design": (lambda rng: against_the_lmi(rng, "poles"), TIE),
}


def family(name):
    quotient, allowed = FAMILIES[name]
    excesses, seconds = timed(lambda: [quotient(np.random.default_rng(seed)) - 1 for seed in range(PLANTS)])
    missed = [seed for seed, excess in enumerate(excesses) if not excess <= allowed]
    row = name, f"{np.median(excesses):+.1e}", f"{max(excesses):+.1e}", missed or "none", f"{seconds:.0f}"
    print(*row, file=sys.stderr, flush=True)
    return row


def evolved_pid(problem):
    """SciPy's defaults, with the margin as a constraint, on five values of the uncertain gain."""
    source, alphas = problem.to_dict(), reference.grid(problem, 5)
    (own,), (tracking, margin) = source["subsystems"], source["goals"]

    def worst(goal, settings):
        kp, ki, kd, Tf = settings
        K = np.array([[kp + kd / Tf, 1, -kd / Tf], [ki, 0, 0], [1 / Tf, 0, -1 / Tf]])
        return min(max(goals.size(goal, problem, alpha, K) for alpha in alphas), 1e6)

    return scipy.optimize.differential_evolution(
        lambda settings: worst(tracking, settings),
        [(own["lower"][name], own["upper"][name]) for name in ("kp", "ki", "kd", "Tf")],
        constraints=scipy.optimize.NonlinearConstraint(lambda settings: worst(margin, settings), 0, 1),
        seed=0,
        tol=1e-3,
        polish=False,
    ).fun


def pid():
    problem = ng.load_problem(resources.files("netgain") / "examples" / "pid.toml")
    design, seconds = timed(lambda: ng.design(problem, executor=ONE_THREAD))
    goals.assert_goals_are_true(design)
    peer, peer_seconds = timed(lambda: evolved_pid(problem))
    rows = [
        ("netgain", f"{design.value:.5f}", f"{seconds:.1f}"),
        ("evolution", f"{peer:.5f}", f"{peer_seconds:.1f}"),
    ]
    print_table(["The shipped PID", "Tracking", "Seconds"], rows)
    assert design.value <= 1.01 * peer


def main():
    rows = [family(name) for name in FAMILIES]
    print_table([f"{PLANTS} random plants", "Median excess", "Largest", "Seeds that miss", "Seconds"], rows)
    pid()
    assert all(row[3] == "none" for row in rows)


if __name__ == "__main__":
    main()
