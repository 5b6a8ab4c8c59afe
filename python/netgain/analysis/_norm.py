"""The H∞ norm of plain systems."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks as check
from .. import _kernel
from .. import _limits as limits
from .._errors import InputError
from .._types import Array
from ..parallel._cores import available_cores
from ..parallel._executor import MOST_THREADS, Allowance, Result, Task, ThreadExecutor
from ..parallel._runner import Runner

_DEFAULT_TOLERANCE = 1e-10
#: Below this, rounding errors in the response decide the level-set test.
_LEAST_TOLERANCE = 1e-14
#: Beyond this many systems times states cubed, a batch is worth a thread that Ctrl-C can leave.
_LONG_BATCH = 2e7
#: The same for one system, in states.
_LONG_NORM = 150
_DOUBLE = np.dtype(np.float64)


def _interruptibly(task: Task[Result], item: Any) -> Result:
    """On a thread of its own, so that this one is free to see Ctrl-C."""
    return Runner(ThreadExecutor(1)).map(task, None, [item])[0]


def _norm(_: None, arguments: tuple[Any, ...], allowance: Allowance) -> tuple[float, float, bytes]:
    return _kernel.norm(*arguments, stop=allowance.stop)  # type: ignore[misc]


def _peaks(_: None, system: bytes, allowance: Allowance) -> list[tuple[float, NDArray[np.complex128]]]:
    return _kernel.peaks(system, allowance.stop)


@dataclass(frozen=True)
class Peak:
    """A frequency at which the norm is attained."""

    #: In rad/s.
    frequency: float
    #: Orthonormal columns that span the leading eigenspace of T T* there: the paper's Q.
    basis: NDArray[np.complex128] = field(repr=False)


@dataclass(frozen=True)
class Norm:
    """The result of `hinf_norm`."""

    #: Infinite if the system is unstable.
    value: float
    #: Of a highest peak, in rad/s; NaN if the system is unstable.
    frequency: float
    _system: bytes = field(repr=False, compare=False)

    @cached_property
    def peaks(self) -> tuple[Peak, ...]:
        """Every peak within 1e-8 of the norm, by rising frequency. Computed on first use."""
        is_long = len(self._system) > 8 * _LONG_NORM**2
        found = (
            _interruptibly(_peaks, self._system) if is_long else _kernel.peaks(self._system, _kernel.Stop())
        )
        return tuple(Peak(*peak) for peak in found)


@dataclass(frozen=True)
class Norms:
    """The result of `hinf_norms`: an entry for each system."""

    value: Array
    frequency: Array


def _sample_time(dt: Any) -> float:
    # python-control writes True for an unspecified sample time, and None for either kind of time.
    return float(bool(dt)) if dt is None or isinstance(dt, bool) else check.number(dt, "dt", least=0)


def _tolerance(tol: float) -> float:
    if check.number(tol, "tol", above=0) >= 1:
        raise InputError(f"tol: must be below 1, but is {tol}")
    return max(float(tol), _LEAST_TOLERANCE)


def _matrices(*given: ArrayLike | None) -> list[Any]:
    """Scalars and vectors as matrices. A system without states may have any empty A, B and C."""
    A, B, C, D = (
        None if value is None and name == "D" else check.real_array(value, name)
        for name, value in zip("ABCD", given, strict=True)
    )
    assert A is not None and B is not None and C is not None
    if A.size == B.size == C.size == 0:
        D = np.zeros((len(C), B.shape[-1])) if D is None else np.atleast_2d(D)
        A, B, C = np.zeros((0, 0)), np.zeros((0, D.shape[-1])), np.zeros((len(D), 0))
    A, C = np.atleast_2d(A, C)
    B = B if B.ndim > 1 else B.reshape(1, -1) if len(A) == 1 else B.reshape(-1, 1)
    if D is not None and D.ndim < 2:
        shape = (len(C), B.shape[1])
        D = (
            np.zeros(shape)
            if D.ndim == 0 and D == 0
            else D.reshape(shape)
            if D.size == math.prod(shape)
            else np.atleast_2d(D)
        )
    for name, matrix in zip("ABCD", (A, B, C, D), strict=True):
        if matrix is not None and matrix.ndim != 2:
            raise InputError(
                f"{name} has shape {matrix.shape}, but must be a matrix; hinf_norms takes stacks"
            )
    return [A, B, C, D]


def _is_plain(matrix: Any) -> bool:
    return (
        type(matrix) is np.ndarray and matrix.ndim == 2 and matrix.dtype is _DOUBLE and matrix.flags.aligned
    )


def _check_size(states: int, inputs: int, outputs: int) -> None:
    if states > limits.STATES or inputs > limits.SIGNALS or outputs > limits.SIGNALS:
        raise InputError(
            f"the system is above the limit of {limits.STATES} states, or "
            f"of {limits.SIGNALS} inputs or outputs"
        )


def _unpacked(system: Any, dt: float) -> tuple[list[Any], Any]:
    """The matrices and the sample time of a python-control or SciPy system."""
    is_transfer = not all(hasattr(system, name) for name in "ABCD")
    if is_transfer and not hasattr(system, "to_ss"):
        raise InputError(
            f"expected A, B and C, or one python-control or SciPy system, but found {check.shown(system)}"
        )
    try:
        realized = system.to_ss() if is_transfer else system
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"the system has no state-space form: {error}") from None
    A, B, C, D = _matrices(*(getattr(realized, name) for name in "ABCD"))
    if is_transfer and not (A.any() or B.any()):
        # SciPy gives a constant gain one idle state, which would count as unstable.
        A, B, C = A[:0, :0], B[:0], C[:, :0]
    own = getattr(system, "dt", None)
    if dt and own is not None and own is not True and own != dt:
        raise InputError(f"dt: is {dt}, but the system's own sample time is {own}")
    return [A, B, C, D], dt or own


def hinf_norm(
    A: ArrayLike | Any,
    B: ArrayLike | None = None,
    C: ArrayLike | None = None,
    D: ArrayLike | None = None,
    *,
    dt: float = 0,
    tol: float = _DEFAULT_TOLERANCE,
) -> Norm:
    """The H∞ norm of C (sI - A)⁻¹ B + D, in discrete time if the sample time `dt` is not zero.

    The value is a gain attained at the reported frequency, and a level-set test confirms that none
    exceeds it by more than the share `tol`. It is infinite if any eigenvalue of A is unstable.
    One python-control or SciPy system may stand for the matrices and the sample time.

    >>> round(hinf_norm([[-2]], [[1]], [[3]]).value, 12)
    1.5
    """
    a: Any = A
    b: Any = B
    c: Any = C
    d: Any = D
    if b is None and c is None and d is None:
        (a, b, c, d), dt = _unpacked(a, dt)
    # A small norm takes microseconds, so usual input skips the general checks.
    if not (_is_plain(a) and _is_plain(b) and _is_plain(c) and (d is None or _is_plain(d))):
        a, b, c, d = _matrices(a, b, c, d)
    _check_size(len(a), b.shape[1], len(c))
    sample_time = 0.0 if type(dt) is int and dt == 0 else _sample_time(dt)
    arguments = (a, b, c, d, sample_time, tol if tol is _DEFAULT_TOLERANCE else _tolerance(tol), True)
    return Norm(*(_kernel.norm(*arguments) if len(a) < _LONG_NORM else _interruptibly(_norm, arguments)))


def _norms(stacks: list[Array], settings: tuple[float, float], allowance: Allowance) -> Norms:
    return Norms(*_kernel.norms(stacks, *settings, allowance.threads, allowance.stop))


def hinf_norms(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    D: ArrayLike | None = None,
    *,
    threads: int | None = None,
    dt: float = 0,
    tol: float = _DEFAULT_TOLERANCE,
) -> Norms:
    """`hinf_norm` for systems stacked along the first axis, on all cores unless `threads` is given.

    A plain matrix stands for the same one in every system.

    >>> hinf_norms([[[-1]], [[-4]], [[1]]], [[1]], [[1]]).value
    array([1.  , 0.25,  inf])
    """
    arrays = {
        name: check.real_array(value, name)
        for name, value in zip("ABCD", (A, B, C, D), strict=True)
        if value is not None or name != "D"
    }
    counts = {len(array) for array in arrays.values() if array.ndim == 3}
    if len(counts) != 1 or any(array.ndim not in (2, 3) for array in arrays.values()):
        shapes = ", ".join(f"{name} has shape {array.shape}" for name, array in arrays.items())
        raise InputError(f"expected stacks of matrices, of one length along the first axis, but {shapes}")
    count, states, inputs, outputs = (
        counts.pop(),
        arrays["A"].shape[-1],
        arrays["B"].shape[-1],
        arrays["C"].shape[-2],
    )
    _check_size(states, inputs, outputs)
    arrays.setdefault("D", np.zeros((outputs, inputs)))
    stacks = [
        array if array.ndim == 3 else np.broadcast_to(array, (count, *array.shape))
        for array in arrays.values()
    ]
    workers = available_cores() if threads is None else check.integer(threads, "threads", 1, MOST_THREADS)
    settings = (_sample_time(dt), _tolerance(tol))
    if count * (states + 5) ** 3 < _LONG_BATCH:
        return _norms(stacks, settings, Allowance(_kernel.Stop(), workers))
    return Runner(ThreadExecutor(workers)).map(_norms, stacks, [settings])[0]
