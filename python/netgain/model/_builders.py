"""From Python objects to the keys of a problem file."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._errors import InputError
from ..files._table import is_list, items, mapping

#: Σ ξ(α) M, as a mapping from each expression ξ to its matrix M.
Terms: TypeAlias = Mapping[str, ArrayLike]


def _expand(terms: Terms, name: str) -> list[list[str | float]]:
    matrices = {term: check.finite_array(matrix, f"{name}[{term!r}]") for term, matrix in terms.items()}
    shapes = {matrix.shape for matrix in matrices.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 2:
        raise InputError(f"{name}: its terms must be matrices of one shape")

    def entry(i: int, j: int) -> str | float:
        return (
            " + ".join(
                f"{float(matrix[i, j])!r} * ({term})" for term, matrix in matrices.items() if matrix[i, j]
            )
            or 0.0
        )

    return [[entry(i, j) for j in range(shape[1])] for i in range(shape[0])]


def from_matrices(
    matrices: dict[str, Any],
    subsystems: Sequence[Mapping[str, Any]] | None,
    control_graph: ArrayLike | None,
    design_graph: ArrayLike | None,
    order: int | Sequence[int] | None,
    common: dict[str, Any],
) -> dict[str, Any]:
    listed = items([{}] if subsystems is None else subsystems, "subsystems")
    tables = [
        {"name": f"P{k + 1}"} | common | dict(mapping(given, f"subsystems[{k + 1}]"))
        for k, given in enumerate(listed)
    ]
    count = len(tables)
    for key, place, graph in (
        ("measures", "control_graph", control_graph),
        ("knows", "design_graph", design_graph),
    ):
        if graph is None:
            continue
        adjacency = check.finite_array(graph, place)
        if adjacency.shape != (count, count):
            raise InputError(f"{place}: has shape {adjacency.shape}, but there are {count} subsystems")
        for given, row in zip(tables, adjacency, strict=True):
            if key in given:
                raise InputError(f"{place}: give either this, or {key!r} in the subsystems")
            given[key] = [tables[j]["name"] for j in np.flatnonzero(row)]
    if order is not None:
        orders = items(order, "order") if is_list(order) else [order] * count
        if len(orders) != count:
            raise InputError(f"order: has {len(orders)} entries, but there are {count} subsystems")
        tables = [given | {"order": own} for given, own in zip(tables, orders, strict=True)]
    plant = {
        name: _expand(matrix, name) if isinstance(matrix, Mapping) else matrix
        for name, matrix in matrices.items()
    }
    return {"plant": plant, "subsystems": tables}
