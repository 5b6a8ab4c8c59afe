"""Every experiment of the paper, with the printed figure, Algorithm 1's and the default method's.

Usage: python examples/paper.py [PICTURE.png]
"""

import itertools
import sys
from importlib import resources

import numpy as np
from matplotlib.figure import Figure
from scipy.linalg import block_diag

import netgain as ng

EXAMPLE_METHOD = ng.SubgradientMethod(step=0.1, inner_tolerance=1e-3, outer_tolerance=1e-3, alpha=[0, 0])
PLATOON_METHOD = ng.SubgradientMethod(step=1.0, inner_tolerance=1e-2, outer_tolerance=1e-3, alpha=[0.5] * 3)


def example(complete=(), basis=None):
    """Example 1, with complete graphs for those of "measures" and "knows" that are named."""
    source = ng.load_problem(resources.files("netgain") / "examples" / "two_subsystems.toml").to_dict()
    for subsystem in source["subsystems"]:
        subsystem |= {key: ["P1", "P2"] for key in complete}
    return ng.Problem.from_dict(source | ({"strategy": {"basis": basis}} if basis else {}))


def example_start(problem):
    second = [0, -0.5][-problem.subsystems[1].measurements :]
    return ng.Strategy.from_gains(problem, {"1": block_diag([0, 0], second)})


def printed(problem, first, constant, slope):
    """The paper's printed gains. It gives the first subsystem one matrix for 1, a1 and a1²."""
    own = block_diag(first, np.zeros_like(slope))
    gains = {"1": block_diag(first, constant), "a1": own, "a1^2": own, "a2": block_diag([0, 0], slope)}
    return ng.Strategy.from_gains(problem, gains)


def algorithm_1(problem, start, method):
    """Without a gain limit, as in the paper."""
    unlimited = ng.Problem.from_dict(problem.to_dict() | {"gain_limit": None})
    return ng.design(unlimited, start=start, method=method)


def show(*cells):
    print(
        "|",
        " | ".join(f"{cell:.4f}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


def head(*cells):
    print()
    show(*cells)
    show(*["---"] * len(cells))


def draw(strategies, path):
    figure = Figure(figsize=(3.4 * len(strategies), 3.3))
    a1, a2 = np.meshgrid(*[np.linspace(-1, 1, 41)] * 2)
    for k, (title, strategy) in enumerate(strategies.items()):
        loops = [strategy.closed_loop_matrices(alpha) for alpha in zip(a1.flat, a2.flat, strict=True)]
        cost = ng.hinf_norms(*zip(*loops, strict=True)).value.reshape(a1.shape)
        axes = figure.add_subplot(1, len(strategies), k + 1, projection="3d")
        axes.plot_surface(a1, a2, cost, cmap="viridis", vmin=0.5, vmax=2)
        axes.view_init(22, 125)
        axes.set(
            title=f"{title}: {cost.max():.3f}",
            xlabel="a1",
            ylabel="a2",
            zlim=(0, 3.5),
            xticks=[-1, 0, 1],
            yticks=[-1, 0, 1],
            zticks=[0, 1, 2, 3],
        )
    figure.subplots_adjust(0.02, 0.08, 0.98, 0.93, wspace=0.1)
    figure.savefig(path, dpi=100, metadata={"Software": None})


def example_1(picture):
    problem = example()
    start, theirs = example_start(problem), printed(problem, [-0.1892, -1.008], [-7.1070], [6.6070])
    first, best = algorithm_1(problem, start, EXAMPLE_METHOD), ng.design(problem)
    show("Example 1, worst case of Γ⁰", "", ng.worst_case(problem, start).value, "", "")
    show("Example 1, worst case", "", ng.worst_case(problem, theirs).value, first.value, best.value)
    draw(
        {
            "Before (Γ⁰)": start,
            "Printed gains": theirs,
            "Algorithm 1": first.strategy,
            "Default method": best.strategy,
        },
        picture,
    )
    best = None
    for name, complete, figure in (
        ("local", ["measures"], 1.1475),
        ("complete", ["measures", "knows"], 1.1344),
    ):
        problem = example(complete)
        first = algorithm_1(problem, example_start(problem), EXAMPLE_METHOD)
        theirs = printed(problem, [-0.0624, -0.1023], [-0.3992, -1.1650], [0.3992, 0.6650])
        recomputed = "" if best else ng.competitive_ratio(problem, theirs).value
        best = ng.design(problem, objective="ratio", start=best)
        label = f"Example 1, complete control graph, {name} design graph: ratio"
        show(label, figure, recomputed, ng.competitive_ratio(problem, first.strategy).value, best.value)


def platoons():
    start = ng.Strategy.from_gains(
        ng.platoon(3), {"1": block_diag([-3, 0, 0], [0, 15, -5, 10, 0], [0, 10, -5])}
    )
    show("Platoon, worst case of Γ⁰", 11.9626, ng.worst_case(start.problem, start).value, "", "")
    best, first = None, {}
    for information, figure in (("local", 4.7905), ("limited", 3.5533), ("full", 3.3596)):
        problem = ng.platoon(3, information=information, gain_limit=15)
        first[information], best = algorithm_1(problem, start, PLATOON_METHOD), ng.design(problem, start=best)
        show(f"Platoon, {information}: worst case", figure, "", first[information].value, best.value)
    best = None
    for information in ("none", "local", "limited", "full"):
        problem = ng.platoon(3, information=information, gain_limit=15)
        best = ng.design(problem, objective="ratio", start=best)
        ratio = (
            ng.competitive_ratio(problem, first[information].strategy).value if information in first else ""
        )
        show(f"Platoon, {information}: ratio", "", "", ratio, best.value)


def basis_sizes():
    """The paper's open question, on Example 1 with a complete control graph."""
    head("Degree", "Basis functions", "Local design graph", "Complete design graph")
    local = complete = None
    for degree in range(5):
        powers = [(i, j) for i, j in itertools.product(range(degree + 1), repeat=2) if i + j <= degree]
        basis = [
            "*".join(f"{name}^{power}" for name, power in zip(("a1", "a2"), pair, strict=True) if power)
            or "1"
            for pair in powers
        ]
        local = ng.design(example(["measures"], basis), objective="ratio", start=local)
        start = min(filter(None, (local, complete)), key=lambda design: design.value)
        complete = ng.design(example(["measures", "knows"], basis), objective="ratio", start=start)
        show(degree, len(basis), local.value, complete.value)


if __name__ == "__main__":
    head("Experiment", "Printed", "Printed gains, recomputed", "Algorithm 1", "Default method")
    example_1(sys.argv[1] if len(sys.argv) > 1 else "example1.png")
    platoons()
    basis_sizes()
