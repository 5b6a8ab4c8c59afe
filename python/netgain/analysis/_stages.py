"""The irreducible blocks of a matrix. Apart, the stages of a cascade keep their poles exact."""

from typing import Any

import numpy as np

from .._types import Array, Indices


def stages(matrix: Any) -> list[Indices]:
    """The indices of each block of a dense or sparse matrix."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(matrix != 0, connection="strong")
    return [np.flatnonzero(labels == label) for label in range(count)]


def eigenvalues_by_stage(A: Array) -> Any:
    return np.concatenate([np.linalg.eigvals(A[np.ix_(own, own)]) for own in stages(A)]).astype(complex)
