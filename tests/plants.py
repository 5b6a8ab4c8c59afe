"""Plants without parameters, as dictionaries of matrices: with many zeros, and as people write them."""

import control
import numpy as np

MATRICES = ("A", "Bw", "Bu", "Cz", "Dzw", "Dzu")


def sparse_plant(rng):
    """Often triangular, singular, or unstabilizable, and with hidden states or zeros on the axis."""
    n, m, controls, outputs = rng.integers(1, [7, 3, 4, 5])
    density, digits = rng.uniform(0.25, 0.7), rng.choice([0, 2, 2])
    shapes = [(n, n), (n, m), (n, controls), (outputs, n), (outputs, m), (outputs, controls)]
    plant = {
        name: rng.standard_normal(shape).round(digits) * (rng.random(shape) < density)
        for name, shape in zip(MATRICES, shapes, strict=True)
    }
    if rng.random() < 0.3:
        plant["A"] = np.triu(plant["A"])
    plant["A"] -= np.diag(rng.choice([0, 1, 2.5], n)) * rng.integers(2)
    plant["Dzw"] *= rng.random() < 0.3
    if rng.random() < 0.5:
        plant |= {name: np.pad(plant[name], ((0, controls), (0, 0))) for name in ("Cz", "Dzw")}
        plant["Dzu"] = np.vstack([plant["Dzu"] * rng.integers(2), np.eye(controls)])
    return plant


def in_other_units(plant, rng, decades=6):
    """The plant, and the factor on its norms."""
    n, controls = plant["Bu"].shape
    x, u, (w, z, time) = (10 ** rng.uniform(-decades, decades, count) for count in (n, controls, 3))
    rates = time / x[:, None]
    factors = [rates * x, rates * w, rates * u, z * x, z * w, z * u]
    changed = {name: plant[name] * factor for name, factor in zip(MATRICES, factors, strict=True)}
    if "Cy" in plant:
        changed["Cy"] = plant["Cy"] * x * 10 ** rng.uniform(-decades, decades, (len(plant["Cy"]), 1))
    return changed, z * w


def loop_shaping_plant(rng):
    """Mixed sensitivity. Weights are nearly integrators."""
    s, crossover = control.tf("s"), 10 ** rng.uniform(-1, 3)
    lag, slow = crossover * 10 ** rng.uniform(-2, 1), crossover * 10 ** rng.uniform(-8, -3)
    process = [
        lag / (s + lag),
        crossover * lag / (s * (s + lag)),
        lag**2 / (s**2 + 0.02 * lag * s + lag**2),
        lag / (s - 0.1 * lag) / (s / (30 * crossover) + 1),
    ][rng.integers(4)] * 10 ** rng.uniform(-1, 2)
    if rng.random() < 0.4:
        process *= control.tf(*control.pade(10 ** rng.uniform(-3, -0.5) / crossover, int(rng.integers(1, 4))))
    power = int(rng.integers(1, 3))
    weight = control.ss(((s / 2 ** (1 / power) + crossover) / (s + slow)) ** power)
    G, W = control.ss(process), weight
    cost, (n, k) = rng.choice([0, 1e-9, 1e-6, 1e-3, 0.1, 1]), (G.nstates, W.nstates)
    plant = {
        "A": np.block([[G.A, np.zeros((n, k))], [-W.B @ G.C, W.A]]),
        "Bw": np.vstack([np.zeros((n, 1)), W.B]),
        "Bu": np.vstack([G.B, np.zeros((k, 1))]),
        "Cz": np.block([[-W.D @ G.C, W.C], [np.zeros((1, n + k))]]),
        "Dzw": np.vstack([W.D, [[0]]]),
        "Dzu": np.array([[0], [cost]]),
    }
    if rng.random() < 0.3:
        # The weight colours a disturbance at the output, where no control reaches it.
        plant["A"] = np.block([[G.A, np.zeros((n, k))], [np.zeros((k, n)), W.A]])
        plant["Cz"] = np.block([[-G.C, W.C], [np.zeros((1, n + k))]])
    return plant
