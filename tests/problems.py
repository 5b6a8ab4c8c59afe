"""Problems and strategies that several tests use."""

import numpy as np
import scipy.linalg

import netgain as ng

FUNCTIONS = (
    "{0}",
    "sin(2*{0})",
    "cos({0})*{1}",
    "tan({0}/2)",
    "exp({0} - {1})/3",
    "log(2 + {0})",
    "sqrt(1.5 + {0})",
    "tanh(3*{0})",
    "{0}^2",
    "1/(2.5 + {0}*{1})",
    "(2 + {0})^{1}/2",
)


def paper_start(problem):
    """The paper's Γ⁰ for three vehicles."""
    return ng.Strategy.from_gains(
        problem, {"1": scipy.linalg.block_diag([-3, 0, 0], [0, 15, -5, 10, 0], [0, 10, -5])}
    )


def with_graphs(example1, measures, knows):
    """Example 1 with a complete control graph, design graph, or both."""
    source = example1.to_dict()
    for subsystem in source["subsystems"]:
        subsystem |= {
            key: ["P1", "P2"] for key, complete in (("measures", measures), ("knows", knows)) if complete
        }
    return ng.Problem.from_dict(source)


def zero_strategy(problem):
    return ng.Strategy.from_gains(problem, {})


def scalar(a, parameters, b=1, **options):
    """dx/dt = a x + w + b u, z = (x, u)"""
    return ng.Problem.from_matrices(
        [[a]], [[1]], [[b]], [[1], [0]], Dzu=[[0], [1]], parameters=parameters, **options
    )


def random_network(rng, count=2, states=2, *, stable=False, general=False, **options):
    """A chain of subsystems with one parameter each. With `general`, every matrix depends on α."""
    names, n = [f"p{k}" for k in range(count)], count * states

    def varying(matrix, size):
        terms = {
            rng.choice(FUNCTIONS).format(name, rng.choice(names)): size
            * rng.standard_normal(matrix.shape)
            * (matrix != 0)
            for name in names
        }
        return {"1": matrix} | terms

    chain = np.abs(np.subtract.outer(range(count), range(count))) <= 1
    A = rng.standard_normal((n, n)) * np.kron(
        np.where(np.eye(count), 1, 0.3 * chain), np.ones((states, states))
    )
    A -= (np.linalg.eigvals(A).real.max() + (1.5 if stable else -0.2)) * np.eye(n)
    Bu = (
        np.kron(np.eye(count), np.ones((states, 1)))
        * rng.uniform(0.7, 1.5, (n, 1))
        * rng.choice([-1, 1], (n, 1))
    )
    matrices = {
        "A": varying(A, 0.1),
        "Bw": rng.standard_normal((n, 2)),
        "Bu": varying(Bu, 0.05),
        "Cz": np.eye(n + count, n),
        "Dzu": np.eye(n + count, count, -n),
    }
    subsystems = [{"states": states, "controls": 1, "parameters": [name]} for name in names]
    if general:
        Cy = np.kron(np.eye(count), np.ones((2, states))) * rng.standard_normal((2 * count, n))
        noise = {"Bw": matrices["Bw"], "Cz": matrices["Cz"], "Dzu": matrices["Dzu"], "Cy": Cy}
        noise |= {
            "Dzw": 0.1 * rng.standard_normal((n + count, 2)),
            "Dyw": 0.1 * rng.standard_normal((2 * count, 2)),
        }
        matrices |= {name: varying(matrix, 0.05) for name, matrix in noise.items()}
        subsystems = [subsystem | {"measurements": 2} for subsystem in subsystems]
    return ng.Problem.from_matrices(
        **matrices,
        parameters=dict.fromkeys(names, (-1, 1)),
        subsystems=subsystems,
        control_graph=chain,
        **options,
    )


def random_strategy(problem, rng, size=0.1):
    return ng.Strategy(problem, size * rng.standard_normal(problem._layout.count))


def swing_network(edges, count, order=None, **options):
    """Swing equations on a graph, with uncertain inertias. Each node measures its neighbours.

    `order` shuffles the states.
    """
    adjacency = np.zeros((count, count))
    adjacency[tuple(np.transpose(edges))] = 1
    adjacency += adjacency.T
    stiffness = np.diag(adjacency.sum(axis=1)) - adjacency
    A, Bu = np.zeros((2 * count, 2 * count), object), np.zeros((2 * count, count), object)
    for i in range(count):
        A[2 * i, 2 * i + 1], A[2 * i + 1, 2 * i + 1], Bu[2 * i + 1, i] = 1, f"-0.1 / m{i}", f"1 / m{i}"
        for j in np.flatnonzero(stiffness[i]):
            A[2 * i + 1, 2 * j] = f"{-stiffness[i, j]} / m{i}"
    seen = [np.flatnonzero(np.repeat(stiffness[i], 2)) for i in range(count)]
    identity, order = np.eye(2 * count), np.arange(2 * count) if order is None else order
    return ng.Problem.from_matrices(
        A[np.ix_(order, order)].tolist(),
        Bu[order].tolist(),
        Bu[order].tolist(),
        np.vstack([identity[::2], np.zeros((count, 2 * count))])[:, order],
        Dzu=np.eye(2 * count, count, -count),
        Cy=identity[np.concatenate(seen)][:, order],
        # Cy says what each node measures, in whatever order the states are.
        control_graph=np.ones((count, count)),
        parameters={f"m{i}": (0.5, 2) for i in range(count)},
        subsystems=[
            {"states": 2, "controls": 1, "measurements": len(own), "parameters": [f"m{i}"]}
            for i, own in enumerate(seen)
        ],
        **options,
    )


def grid_edges(side):
    nodes = np.arange(side * side).reshape(side, side)
    return [
        *zip(nodes[:, :-1].flat, nodes[:, 1:].flat, strict=True),
        *zip(nodes[:-1].flat, nodes[1:].flat, strict=True),
    ]


def hidden_chain(count, depth, width=1e-4):
    """A chain of lags, and the α of a narrow dip in one lag's rate. A depth past 1 is unstable."""
    A = (0.1 * (np.eye(count, k=1) - np.eye(count, k=-1))).tolist()
    for k in range(count):
        A[k][k] = f"-1 - 0.2 * p{k}"
    hidden, place = count // 2, 0.3137
    A[hidden][hidden] = f"-1 + {depth} / (1 + ((p{hidden} - {place}) / {width})^2)"
    problem = ng.Problem.from_matrices(
        A,
        *[np.eye(count)] * 3,
        parameters={f"p{k}": (0, 1) for k in range(count)},
        subsystems=[{"states": 1, "controls": 1, "parameters": [f"p{k}"]} for k in range(count)],
        control_graph=np.eye(count),
        degree=0,
    )
    return zero_strategy(problem), place * (np.arange(count) == hidden)
