"""From a python-control system to the arguments of `Problem.from_matrices`, and the way back."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks as check
from .._errors import InputError
from .._types import Array
from ..files._table import Names
from ._channels import realized

#: A direction counts as new if this share of it is left after the earlier ones are taken out.
_INDEPENDENT = 1e-9
#: What python-control calls a signal that nobody named.
_UNNAMED = re.compile(r"[uyx]\[\d+\]")


def _reachable(A: Array, B: Array) -> Array:
    """An orthonormal basis of what B reaches through A."""
    basis, waiting = np.zeros((len(A), 0)), list(B.T)
    while waiting and basis.shape[1] < len(A):
        vector = waiting.pop(0)
        rest = vector - basis @ (basis.T @ vector)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > _INDEPENDENT * np.linalg.norm(vector):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            waiting.append(A @ basis[:, -1])
    return basis


def _minimal(system: Any) -> list[Array]:
    """Of a matrix of transfer functions. A pole that several entries share must not stay as a hidden mode."""
    from scipy.linalg import block_diag, matrix_balance

    D = np.zeros((len(system.num), len(system.num[0])))
    parts: list[tuple[Array, Array, Array]] = []
    for i, j in np.ndindex(D.shape):
        num, den = (
            np.trim_zeros(check.finite_array(own[i][j], "system"), "f") for own in (system.num, system.den)
        )
        if len(num) > len(den):
            raise InputError(f"system: the entry ({i + 1}, {j + 1}) is improper; add a fast pole")
        A, B, C, direct = map(np.array, realized(num.tolist(), den.tolist()))
        D[i, j] = direct.item()
        if C.any():
            A, (scales, _) = matrix_balance(A, permute=False, separate=True)
            B, C = B / scales[:, None], C * scales
            even = np.sqrt(np.linalg.norm(C) / np.linalg.norm(B))
            parts.append((A, even * B * np.eye(D.shape[1])[j], np.eye(len(D))[:, [i]] * C / even))
    if not parts:
        raise InputError("system: has no states")
    motions, drives, readings = zip(*parts, strict=True)
    A, B, C = block_diag(*motions), np.vstack(drives), np.hstack(readings)
    for _ in range(2):
        basis = _reachable(A, B)
        if basis.shape[1] < len(A):
            A, B, C = basis.T @ A @ basis, basis.T @ B, C @ basis
        A, B, C = A.T, C.T, B.T
    return [A, B, C, D]


def _partition(chosen: object, labels: list[str], place: str) -> tuple[list[int], list[int]]:
    """The others, and those chosen: the last so many, or by name."""
    if isinstance(chosen, str | Sequence) and not str(chosen).isdecimal():
        names = Names(labels, "signal")
        own = [names.index(name, place) for name in ([chosen] if isinstance(chosen, str) else chosen)]
        check.integer(len(set(own)), f"{place}: the number of signals", max(len(own), 1), len(labels) - 1)
    else:
        own = list(range(len(labels) - check.integer(chosen, place, 1, len(labels) - 1), len(labels)))
    return [k for k in range(len(labels)) if k not in own], own


def split_statespace(system: Any, nmeas: object, ncon: object) -> dict[str, Any]:
    if all(hasattr(system, name) for name in "ABCD"):
        A, B, C, D = (check.finite_array(getattr(system, name), f"system.{name}") for name in "ABCD")
    elif hasattr(system, "den") and hasattr(system, "ninputs"):
        A, B, C, D = _minimal(system)
    else:
        raise InputError(
            f"system: expected a StateSpace or a TransferFunction, but found {check.shown(system)}"
        )

    def labels(kind: str, letter: str, count: int) -> list[str]:
        own = list(getattr(system, f"{kind}_labels", None) or ())
        return own if len(own) == count else [f"{letter}[{k}]" for k in range(count)]

    inputs, outputs = labels("input", "u", B.shape[1]), labels("output", "y", len(C))
    (w, u), (z, y) = _partition(ncon, inputs, "ncon"), _partition(nmeas, outputs, "nmeas")
    names = {"x": labels("state", "x", len(A))}
    names |= {kind: [inputs[k] for k in own] for kind, own in (("w", w), ("u", u))}
    names |= {kind: [outputs[k] for k in own] for kind, own in (("z", z), ("y", y))}
    blocks = {"A": A, "Bw": B[:, w], "Bu": B[:, u], "Cz": C[z], "Cy": C[y]}
    blocks |= {"Dzw": D[np.ix_(z, w)], "Dzu": D[np.ix_(z, u)], "Dyw": D[np.ix_(y, w)]}
    feedthrough = D[np.ix_(y, u)]
    return blocks | {
        "Dyu": feedthrough if feedthrough.any() else None,
        # python-control writes True for an unspecified sample time.
        "dt": float(getattr(system, "dt", None) or 0) or None,
        "signals": {kind: own for kind, own in names.items() if not all(map(_UNNAMED.fullmatch, own))}
        or None,
    }


def statespace(
    matrices: Sequence[Array], dt: float, inputs: list[str] | None, outputs: list[str] | None
) -> Any:
    try:
        import control
    except ImportError:
        raise ImportError("a StateSpace needs python-control: pip install control") from None
    return control.ss(
        *matrices, dt, **{key: own for key, own in (("inputs", inputs), ("outputs", outputs)) if own}
    )
