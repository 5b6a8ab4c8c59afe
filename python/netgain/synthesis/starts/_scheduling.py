"""Gain scheduling by model matching: a guess at how gains tuned for one α should move with α.

Each subsystem looks at the first derivative of its measurements that its controls reach, and cancels there,
as far as its gains can, what its own parameters change. Where that works, as for a mass, every α behaves
like the tuned one.
"""

from typing import Any

import numpy as np

from ..._types import Array
from ...analysis._shares import place
from ...model._compiled import Compiled
from ...model._layout import Block

_SAMPLES = 12
#: A control that takes more integrations than this to reach a measurement is left as it is.
MOST_INTEGRATIONS = 4
#: Basis functions that the others span to this share on the samples add nothing.
_DEPENDENT = 1e-8


class _Stack:
    """Sparse matrices with one pattern, one for each sample, from which small dense parts are cut."""

    def __init__(self, matrices: list[Any]) -> None:
        pattern = sum(abs(matrix) for matrix in matrices).tocsr()  # type: ignore[union-attr]
        self._starts, self._columns = pattern.indptr, pattern.indices
        rows = np.repeat(np.arange(pattern.shape[0]), np.diff(self._starts))
        self._values = np.array(
            [matrix.tocsr()[rows, self._columns] if len(rows) else [] for matrix in matrices]
        )

    def columns(self, rows: Any) -> Array:
        return np.unique(np.concatenate([self._columns[self._starts[i] : self._starts[i + 1]] for i in rows]))

    def part(self, rows: Any, columns: Any) -> Array:
        part = np.zeros((len(self._values), len(rows), len(columns)))
        for k, i in enumerate(rows):
            stored = slice(self._starts[i], self._starts[i + 1])
            entries, places = np.nonzero(self._columns[stored, None] == np.asarray(columns))
            part[:, k, places] = self._values[:, stored][:, entries]
        return part


def _matched(block: Block, gains: Array, sensors: _Stack, derivatives: list[tuple[_Stack, _Stack]]) -> Array:
    """The change of a block's gains at each sample but the first, which is the tuned one."""
    seen = sensors.columns(block.columns)
    reading = sensors.part(block.columns, seen)
    for effects, drifts in derivatives:
        effect = effects.part(block.columns, block.rows)
        if (reached := np.flatnonzero(effect.any(axis=(0, 2)))).size:
            effect, drift = effect[:, reached], drifts.part(np.array(block.columns)[reached], seen)
            closed = drift + effect @ gains @ reading
            return (np.linalg.pinv(effect) @ (closed[0] - closed) @ np.linalg.pinv(reading))[1:]
    return np.zeros((_SAMPLES, *gains.shape))


def scheduled(problem: Compiled, coefficients: Array, alpha: Array, rng: np.random.Generator) -> Array:
    """From constant gains to ones that equal them at α. The basis must include "1"."""
    layout, constant = problem.layout, problem.basis.index("1")
    points = np.vstack([alpha, place(problem, rng.random((_SAMPLES, len(problem.parameters.varying))))])
    plants = [problem.sparse_plant(point) for point in points]
    rows, derivatives = [plant["Cy"] for plant in plants], []
    sensors = _Stack(rows)
    for _ in range(MOST_INTEGRATIONS):
        effects = [row @ plant["Bu"] for row, plant in zip(rows, plants, strict=True)]
        rows = [row @ plant["A"] for row, plant in zip(rows, plants, strict=True)]
        derivatives.append((_Stack(effects), _Stack(rows)))
    basis, result = np.array([problem.network.basis(point) for point in points]), coefficients.copy()
    for block, subsystem in zip(layout.blocks, problem.subsystems, strict=True):
        owned = set(problem.parameters.lookup.indices(subsystem.parameters, ""))
        places = [
            k
            for k, term in enumerate(block.terms)
            if owned >= set(layout.expressions[term].parameters) > set()
        ]
        if not (places and block.rows and block.columns):
            continue
        laws, values = block.of(coefficients).copy(), basis[:, [block.terms[k] for k in places]]
        changes = _matched(block, laws[:, :, block.terms.index(constant)], sensors, derivatives)
        slopes = np.linalg.lstsq(values[1:] - values[0], changes.reshape(_SAMPLES, -1), rcond=_DEPENDENT)[0]
        laws = laws.reshape(-1, len(block.terms))
        laws[:, places] += slopes.T
        laws[:, block.terms.index(constant)] -= values[0] @ slopes
        result[block.span] = laws.ravel()
    return result
