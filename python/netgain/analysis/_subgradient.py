"""Subgradients of J in the gains and in α: the paper's Lemmas 1 and 2."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._types import Alpha, Array
from ..model._compiled import Compiled
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for
from ._norm import Peak, hinf_norm
from ._worst_case import unstable_message

#: How far the weights may be from Hermitian, semidefinite and of trace 1.
_WEIGHT_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Subgradient:
    """The result of `subgradient`."""

    #: J
    value: float
    #: In the matrix of each basis function; zero where the graphs forbid a gain.
    gains: Mapping[str, Array] = field(repr=False)
    #: In α, through the plant and the strategy.
    parameters: Array
    peaks: tuple[Peak, ...]


def raw_subgradient(
    problem: Compiled, coefficients: Array, alpha: Array, weights: Sequence[ArrayLike] | None = None
) -> tuple[float, tuple[Peak, ...], Array, Array]:
    """J, its peaks, and a subgradient in the coefficients and in α, which is zero where J is 0 or ∞."""
    A, B, C, D = problem.network.closed_loop(coefficients, alpha)
    norm = hinf_norm(A, B, C, D, dt=problem.dt)
    if not 0 < norm.value < math.inf:
        return norm.value, (), np.zeros_like(coefficients), np.zeros_like(alpha)
    orders = [peak.basis.shape[1] for peak in norm.peaks]
    try:
        matrices = (
            [np.eye(order) / sum(orders) for order in orders]
            if weights is None
            else [np.atleast_2d(np.asarray(Y, complex)) for Y in weights]
        )
    except (TypeError, ValueError):
        matrices = []
    if [Y.shape for Y in matrices] != [(order, order) for order in orders]:
        raise InputError(f"weights: expected a square matrix for each peak, of the orders {orders}")
    directions = []
    for peak, Y in zip(norm.peaks, matrices, strict=True):
        if (
            not np.abs(Y - Y.conj().T).max() <= _WEIGHT_TOLERANCE
            or np.linalg.eigvalsh(Y)[0] < -_WEIGHT_TOLERANCE
        ):
            raise InputError("weights: each must be Hermitian and positive semidefinite")
        frequency = 2 * math.tan(peak.frequency * problem.dt / 2) if problem.dt else peak.frequency
        shares, vectors = np.linalg.eigh(Y)
        directions += [
            (frequency, (peak.basis * vector).sum(axis=1), float(share))
            for share, vector in zip(shares, vectors.T, strict=True)
        ]
    if abs(sum(share for *_, share in directions) - 1) > _WEIGHT_TOLERANCE:
        raise InputError("weights: their traces must add up to 1")
    return norm.value, norm.peaks, *problem.network.subgradient(coefficients, alpha, norm.value, directions)


def subgradient(
    problem: Problem, strategy: Strategy, alpha: Alpha = (), *, weights: Sequence[ArrayLike] | None = None
) -> Subgradient:
    """An element of the subdifferential of J at α; the gradient where J is smooth.

    `weights` picks the element where peaks or singular values tie: the paper's Y, a Hermitian
    semidefinite matrix for each of `.peaks`, with traces that add up to 1. By default all are equal.
    """
    form = compiled(problem).focus()
    coefficients, point = coefficients_for(form, strategy), form.parameters.point(alpha)
    value, peaks, in_coefficients, in_parameters = raw_subgradient(form, coefficients, point, weights)
    if math.isinf(value):
        raise InputError(f"strategy: J has no subgradient. {unstable_message(form, point)}")
    return Subgradient(value, Strategy(problem, in_coefficients).gains, in_parameters, peaks)
