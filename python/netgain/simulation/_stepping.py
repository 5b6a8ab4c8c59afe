"""Steps in time of a linear system, without dense work if it is long."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Array

#: With more states, a step takes sparse solves.
_MOST_DENSE = 100
#: The Padé approximant (2, 3) of the exponential, which damps stiff modes, and its steps to one sample.
_NUMERATOR, _DENOMINATOR = (1 / 20, 2 / 5, 1), (-1 / 60, 3 / 20, -3 / 5, 1)
_SUBSTEPS = 2


def held(motion: Array, seconds: float) -> Array:
    """exp(seconds · motion), whatever the states' units are."""
    from scipy.linalg import expm, matrix_balance

    balanced, (scales, _) = matrix_balance(motion, permute=False, separate=True)
    return scales[:, None] * expm(seconds * balanced) / scales


def exponential(motion: Any, seconds: float) -> Callable[[Array], Array]:
    """Multiplies by exp(seconds · motion)."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    if motion.shape[0] <= _MOST_DENSE:
        return held(motion.toarray(), seconds).dot
    fractions = []
    for pole in np.roots(_DENOMINATOR):
        if pole.imag >= 0:
            residue = np.polyval(_NUMERATOR, pole) / np.polyval(np.polyder(_DENOMINATOR), pole)
            shifted = seconds / _SUBSTEPS * motion - pole * eye_array(motion.shape[0])
            fractions.append((residue * (2 if pole.imag else 1), splu(shifted.tocsc())))

    def advance(state: Array) -> Array:
        for _ in range(_SUBSTEPS):
            state = np.sum([(residue * lu.solve(state)).real for residue, lu in fractions], axis=0)
        return state

    return advance


def advancing(A: Any, B: Any, seconds: float) -> Callable[[Array, Array], Array]:
    """From a state, and an input that is constant meanwhile, to the state so much later."""
    from scipy.sparse import block_array, csr_array

    n, m = B.shape
    advance = exponential(block_array([[A, B], [None, csr_array((m, m))]], format="csr"), seconds)
    return lambda state, push: advance(np.concatenate([state, push]))[:n]
