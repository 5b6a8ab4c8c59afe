"""The values of goals, and the classical designs for them. No reference uses netgain's numerics."""

import warnings
from types import SimpleNamespace

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.signal
import slycot

import netgain as ng
import reference


def h2_norm(A, B, C, D, dt=0):
    if not reference.is_stable(A, dt):
        return np.inf
    (n, m), p = B.shape, len(C)
    return slycot.ab13bd("D" if dt else "C", "H", n, m, p, A, B, C, D, 1e-12)


def _weighted(A, B, C, D, weight):
    if not isinstance(weight, dict):
        return A, B, weight * C, weight * D
    a, b, c, d = (np.kron(np.eye(len(C)), own) for own in scipy.signal.tf2ss(weight["num"], weight["den"]))
    motion = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
    return motion, np.vstack([B, b @ D]), np.hstack([d @ C, c]), d @ D


def _norm(goal, problem, plant, K):
    A, B, C, D = reference.close_loop(plant, K)
    inputs, outputs = (
        [problem.signals[kind].index(name) for name in goal.get(key, problem.signals[kind])]
        for key, kind in (("inputs", "w"), ("outputs", "z"))
    )
    system = _weighted(A, B[:, inputs], C[outputs], D[np.ix_(outputs, inputs)], goal.get("weight", 1.0))
    return (h2_norm if goal["kind"] == "h2" else reference.slicot_norm)(*system, problem.dt)


def _pole_quotient(goal, problem, plant, K):
    poles = np.linalg.eigvals(reference.close_loop(plant, K)[0]).astype(complex)
    poles = np.log(poles) / problem.dt if problem.dt else poles
    if poles.real.max() >= 0:
        return np.inf
    least_decay, least_damping = (-poles.real).min(), (-poles.real / np.abs(poles)).min()
    speed = np.abs(poles).max() / goal.get("frequency", np.inf)
    return max(goal.get("decay", 0) / least_decay, goal.get("damping", 0) / least_damping, speed)


def _inverse_margin(problem, plant, K):
    """The largest |S - 1/2| at a control, where S is the sensitivity of the loop broken there alone."""
    count = plant.Bu.shape[1]
    broken = SimpleNamespace(**vars(plant))
    broken.Bw, broken.Dyw, broken.Cz = plant.Bu, plant.Dyu, np.zeros((count, len(plant.A)))
    broken.Dzw = broken.Dzu = np.eye(count)
    A, B, C, D = reference.close_loop(broken, K)
    norms = (
        reference.slicot_norm(A, B[:, [k]], C[[k]], D[[k]][:, [k]] - 0.5, problem.dt) for k in range(count)
    )
    return max(norms)


def size(goal, problem, alpha, K):
    """A goal's value over its bound, which is above 1 where it fails. A soft goal's own value."""
    plant = problem.plant(alpha)
    if goal["kind"] == "poles":
        return _pole_quotient(goal, problem, plant, K)
    if goal["kind"] == "margin":
        return goal["disk"] * _inverse_margin(problem, plant, K)
    return _norm(goal, problem, plant, K) / goal.get("bound", 1.0)


def worst_sizes(design, points=9):
    """Of each goal, in a dense search of α."""
    problem = design.problem

    def worst(goal):
        def at(strategy, alpha):
            return size(goal, problem, alpha, strategy(alpha))

        if not problem.parameters:
            return at(design.strategy, ())
        return reference.dense_maximum(at, design.strategy, points)

    return [worst(goal) for goal in problem.to_dict()["goals"]]


def reported_size(result):
    return result.bound / result.value if result.kind == "margin" else result.value / (result.bound or 1)


def assert_goals_are_true(design, points=9):
    for result, found in zip(design.goals, worst_sizes(design, points), strict=True):
        assert abs(found / reported_size(result) - 1) < 1e-4, (result, found)
        assert not result.met or result.bound is None or found <= 1 + 1e-4, (result, found)


def regulator(rng, states=3, dt=0):
    """A, Bw, Bu, Cz and Dzu of a plant that is often unstable, with a cost on states and controls."""
    controls = rng.integers(1, 3)
    A, Bw, Bu = (rng.standard_normal((states, columns)) for columns in (states, 2, controls))
    Cz = np.vstack([rng.standard_normal((states, states)), np.zeros((controls, states))])
    return A * (0.6 if dt else 1), Bw, Bu, Cz, np.eye(states + controls, controls, -states)


def noisy_plant(rng, states=3, dt=0, *, with_feedthrough=False, **options):
    """Under one controller of full order."""
    A, Bw, Bu, Cz, Dzu = regulator(rng, states, dt)
    Cy, Dyu = rng.standard_normal((2, states)), rng.standard_normal((2, Bu.shape[1]))
    direct = {"Dzu": Dzu, "Dyw": np.eye(2, 4, 2), "Dyu": Dyu if with_feedthrough else None}
    disturbed = np.pad(Bw, ((0, 0), (0, 2)))
    return ng.Problem.from_matrices(A, disturbed, Bu, Cz, Cy=Cy, order=states, dt=dt, **direct, **options)


def lqr(A, Bw, Bu, Cz, Dzu, dt=0):
    solve = scipy.linalg.solve_discrete_are if dt else scipy.linalg.solve_continuous_are
    return np.sqrt(np.trace(Bw.T @ solve(A, Bu, Cz.T @ Cz, Dzu.T @ Dzu) @ Bw))


def lqg(plant):
    """For unit weights on the controls and on the noise, and no cross terms."""
    X = scipy.linalg.solve_continuous_are(plant.A, plant.Bu, plant.Cz.T @ plant.Cz, plant.Dzu.T @ plant.Dzu)
    noise = plant.Bw @ plant.Bw.T
    Y = scipy.linalg.solve_continuous_are(plant.A.T, plant.Cy.T, noise, plant.Dyw @ plant.Dyw.T)
    return np.sqrt(np.trace(X @ noise) + np.trace(plant.Bu.T @ X @ Y @ X @ plant.Bu))


def slicot_design(problem):
    """The least norm of a loop from SB10DD or SB10FD, by bisection on their level."""
    P = problem.plant()
    B, C, D = np.c_[P.Bw, P.Bu], np.r_[P.Cz, P.Cy], np.block([[P.Dzw, P.Dzu], [P.Dyw, P.Dyu]])
    sizes = (len(P.A), B.shape[1], len(C), P.Bu.shape[1], len(P.Cy))

    def norm_at(level):
        try:
            found = (slycot.sb10dd if problem.dt else slycot.sb10fd)(*sizes, level, P.A, B, C, D)
        except ArithmeticError:
            return np.inf
        a, b, c, d = found[1:5] if problem.dt else found[:4]
        return reference.slicot_norm(*reference.close_loop(P, np.block([[d, c], [b, a]])), problem.dt)

    low, high, best = 1e-3, 1e6, np.inf
    while high > low * (1 + 1e-6):
        level = np.sqrt(low * high)
        best = min(best, norm := norm_at(level))
        low, high = (low, level) if norm <= level * (1 + 1e-6) else (level, high)
    return best


def lmi_gain(A, Bw, Bu, Cz, Dzu, *, bound=None, decay=0.0, radius=0.0):
    """With one Lyapunov matrix: the least H₂ norm under an H∞ `bound`, or the least H∞ norm in a region."""
    import cvxpy as cp

    (n, m), p = Bw.shape, len(Cz)
    X, Y = cp.Variable((n, n), symmetric=True), cp.Variable((Bu.shape[1], n))
    square = bound**2 if bound else cp.Variable()
    motion, output = A @ X + Bu @ Y, Cz @ X + Dzu @ Y
    rate, zero = motion + motion.T, np.zeros((m, p))
    bounded = [[rate, Bw, output.T], [Bw.T, -np.eye(m), zero], [output, zero.T, -square * np.eye(p)]]
    negative = [cp.bmat(bounded), -X]
    if bound:
        cost = cp.Variable((p, p), symmetric=True)
        negative += [-cp.bmat([[cost, output], [output.T, X]])]
    else:
        negative += [rate + 2 * decay * X, cp.bmat([[-radius * X, motion], [motion.T, -radius * X]])]
    constraints = [own << -1e-7 * np.eye(own.shape[0]) for own in negative]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cp.Problem(cp.Minimize(cp.trace(cost) if bound else square), constraints).solve(cp.CLARABEL)
    return None if X.value is None else Y.value @ np.linalg.inv(X.value)


def string_gain(gains, lags, table):
    """The peak of |v / v_ahead| for one follower of a [cacc] with exact delays; `lags` end with its own."""

    def gain(frequency):
        s = 1j * frequency
        ahead, own = (np.exp(-s * table["actuator_delay"]) / (s**2 * (lag * s + 1)) for lag in lags)
        spacing, feedback = table["headway"] * s + 1, gains[0] + s * gains[1]
        heard = gains[2] * np.exp(-s * table["link_delay"]) if table["link"] else 0
        # spacing u = feedback (ahead u_ahead - spacing own u) + heard u_ahead
        return np.abs((feedback * ahead + heard) / (spacing * (1 + feedback * own)) * own / ahead)

    return gain(np.geomspace(1e-4, 1e3, 20_000)).max()


def worst_string_gain(design, points=5):
    """Over all pairs, and a grid of each pair's lags."""
    problem, worst = design.problem, 0.0
    table, (lower, upper) = problem.to_dict()["cacc"], problem.bounds.T
    width = 2 + table["link"]
    for i in range(table["vehicles"] - 1):
        for shares in np.ndindex(points, points):
            alpha = (lower + upper) / 2
            alpha[i : i + 2] = lower[i : i + 2] + (upper - lower)[i : i + 2] * shares / (points - 1)
            gains = design.strategy(alpha)[i, width * i : width * (i + 1)]
            worst = max(worst, string_gain(gains, alpha[i : i + 2], table))
    return worst


def speed_gain(strategy, alpha):
    """Of a [platoon]: the highest quotient of neighbours' speeds, under a force on the leader."""
    A, B, _, _ = reference.close_loop(strategy.problem.plant(alpha), strategy(alpha))
    speeds = [k for k, name in enumerate(strategy.problem.signals["x"]) if name[0] == "v"]
    shifted = 1j * np.geomspace(1e-3, 1e2, 600)[:, None, None] * np.eye(len(A)) - A
    response = np.abs(np.linalg.solve(shifted, B[None, :, :1])[:, speeds, 0])
    return (response[:, 1:] / response[:, :-1]).max()


def lmi_case(plant, kind, room):
    """A problem with a hard goal, and the LMI design's value. An H∞ bound is `room` times J*."""
    *matrices, Dzu = plant
    if kind == "h2":
        bound = room * ng.centralized(ng.Problem.from_matrices(*matrices, Dzu=Dzu)).value
        wanted, K = [{"kind": "h2"}, {"kind": "hinf", "bound": bound}], lmi_gain(*plant, bound=bound)
    else:
        wanted = [{"kind": "hinf"}, {"kind": "poles", "decay": 1, "frequency": 5}]
        K = lmi_gain(*plant, decay=1, radius=5)
    problem = ng.Problem.from_matrices(*matrices, Dzu=Dzu, goals=wanted)
    assert K is not None, "the LMI has no solution to compare with"
    return problem, size(wanted[0], problem, (), K)
