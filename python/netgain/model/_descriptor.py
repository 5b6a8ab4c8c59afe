"""From E dx/dt = A x + Bw w + Bu u to the plant with E = I, block by block of E."""

from functools import cache

import numpy as np

from .._errors import InputError
from ..files._system import divided
from ._parameters import Entries, Entry, ParameterSet

#: A block that varies is inverted by Cramer's rule, whose formulas grow as the factorial of its order.
_LARGEST_VARYING_BLOCK = 5
_DYNAMICS = ("A", "Bw", "Bu")

#: A row's entries by their columns.
_Row = dict[int, Entry]


def _blocks(descriptor: Entries, states: int) -> list[list[int]]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    places = np.array(list(descriptor), dtype=np.int32).reshape(-1, 2).T
    count, labels = connected_components(coo_array((np.ones(len(descriptor)), places), (states, states)))
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]


def _varying_inverse(block: list[list[Entry]], parameters: ParameterSet) -> list[list[Entry]]:
    if len(block) > _LARGEST_VARYING_BLOCK:
        raise InputError(
            f"plant.E: links {len(block)} states and depends on the parameters, which is possible for "
            f"{_LARGEST_VARYING_BLOCK} at most; multiply the equations by its inverse first"
        )

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> str:
        """Empty where it is zero."""
        if not rows:
            return "1"
        summands = []
        for k, column in enumerate(columns):
            entry, rest = block[rows[0]][column], minor(rows[1:], columns[:k] + columns[k + 1 :])
            if entry and rest:
                summands.append(f"{'+-'[k % 2]} {parameters.formula(entry)} * {rest}")
        return f"({' '.join(summands).removeprefix('+')})" if summands else ""

    indices = tuple(range(len(block)))
    determinant = minor(indices, indices) or "0"
    try:
        parameters.parse(f"1 / {determinant}", "")
    except InputError:
        raise InputError("plant.E: the descriptor matrix is singular for some of the parameters") from None

    def entry(i: int, j: int) -> Entry:
        cofactor = minor(indices[:j] + indices[j + 1 :], indices[:i] + indices[i + 1 :])
        sign = "-" if (i + j) % 2 else ""
        return parameters.entry(f"{sign}{cofactor} / {determinant}", "plant.E") if cofactor else 0.0

    return [[entry(i, j) for j in indices] for i in indices]


def _inverse(block: list[list[Entry]], parameters: ParameterSet) -> list[list[Entry]]:
    if all(isinstance(entry, float) for row in block for entry in row):
        return divided(np.array(block), {"A": np.eye(len(block))}, "plant.E")["A"].tolist()
    return _varying_inverse(block, parameters)


def explicit(entries: dict[str, Entries], states: int, parameters: ParameterSet) -> dict[str, Entries]:
    """Without E."""
    descriptor = entries["E"]
    result: dict[str, Entries] = {name: own for name, own in entries.items() if name != "E"}
    rows: dict[tuple[str, int], _Row] = {}
    for name in _DYNAMICS:
        result[name] = {}
        for (i, j), entry in entries[name].items():
            rows.setdefault((name, i), {})[j] = entry
    for members in _blocks(descriptor, states):
        inverse = _inverse([[descriptor.get((i, j), 0.0) for j in members] for i in members], parameters)
        for name in _DYNAMICS:
            sources = [rows.get((name, k), {}) for k in members]
            for column in sorted({column for source in sources for column in source}):
                for i, weights in zip(members, inverse, strict=True):
                    pairs = zip(weights, (source.get(column, 0.0) for source in sources), strict=True)
                    if entry := parameters.sum_of_products(pairs, f"plant.{name}"):
                        result[name][i, column] = entry
    return result
