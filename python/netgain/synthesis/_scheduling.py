"""Gain scheduling by model matching: a guess at how gains tuned for one α should move with α.

Each subsystem cancels, as far as its actuators and sensors can, what its own parameters change in
the closed loop's A. Where that works, as for a mass, every α behaves like the tuned one.
"""

import numpy as np

from .._types import Array
from ..analysis._search import place
from ..model._compiled import Compiled

_SAMPLES = 24


def scheduled(problem: Compiled, coefficients: Array, alpha: Array, rng: np.random.Generator) -> Array:
    """From constant gains to ones that equal them at α. The basis must include "1"."""
    layout, network = problem.layout, problem.network
    n, first_row, first_column = (
        layout.sizes.states,
        layout.sizes.states + layout.sizes.outputs,
        layout.sizes.states + layout.sizes.disturbances,
    )
    target = network.closed_loop(coefficients, alpha)[0]
    points = place(problem, rng.random((_SAMPLES, len(problem.parameters.varying))))
    changes: list[list[Array]] = [[] for _ in layout.blocks]
    for point in points:
        plant, mismatch = network.plant(point), target - network.closed_loop(coefficients, point)[0]
        for block, own in zip(layout.blocks, changes, strict=True):
            actuators, sensors = plant[:n, first_column:][:, block.rows], plant[first_row:, :n][block.columns]
            moved, seen = np.flatnonzero(actuators.any(axis=1)), np.flatnonzero(sensors.any(axis=0))
            own.append(
                (
                    np.linalg.pinv(actuators[moved])
                    @ mismatch[np.ix_(moved, seen)]
                    @ np.linalg.pinv(sensors[:, seen])
                ).ravel()
            )
    tuned, basis, result = (
        network.basis(alpha),
        np.array([network.basis(point) for point in points]),
        coefficients.copy(),
    )
    for block, subsystem, own in zip(layout.blocks, problem.subsystems, changes, strict=True):
        owned = set(problem.parameters.lookup.indices(subsystem.parameters, ""))
        places = [
            k
            for k, term in enumerate(block.terms)
            if owned >= set(layout.expressions[term].parameters) > set()
        ]
        terms = [block.terms[k] for k in places]
        slopes = np.linalg.lstsq(basis[:, terms] - tuned[terms], np.array(own), rcond=1e-8)[0]
        laws = coefficients[block.span].reshape(-1, len(block.terms)).copy()
        laws[:, places] += slopes.T
        laws[:, block.terms.index(problem.basis.index("1"))] -= tuned[terms] @ slopes
        result[block.span] = laws.ravel()
    return result
