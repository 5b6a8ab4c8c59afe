"""A subsystem's `lower` and `upper`, as files have them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks as check
from .._errors import InputError
from .._types import Array
from ..files._table import is_list, items

_INFINITIES = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}


def plain_bound(value: Any, place: str) -> Any:
    """The same in values that JSON has, with infinities as text."""
    if isinstance(value, Mapping):
        return {str(key): plain_bound(own, f"{place}.{key}") for key, own in value.items() if own is not None}
    if is_list(value):
        return [plain_bound(own, f"{place}[{k + 1}]") for k, own in enumerate(items(value, place))]
    if isinstance(value, str):
        value = _INFINITIES.get(check.plain_minus(value).strip().lower(), value)
    if isinstance(value, float | np.floating) and math.isinf(value):
        return str(float(value))
    return None if value is None else check.number(value, place)


def read_bound(plain: Any, shape: tuple[int, ...], absent: float, place: str) -> Array:
    """From what `plain_bound` gives. A single row or column may be a plain list."""
    try:
        given = np.array(plain, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{place}: expected a number, or rows of equal length") from None
    if given.ndim == 1 and given.size == math.prod(shape) and 1 in shape:
        given = given.reshape(shape)
    if given.ndim and given.shape != shape:
        raise InputError(
            f"{place}: has shape {given.shape}, but must be a number or have the shape {shape} of these gains"
        )
    if (given == -absent).any():
        raise InputError(f"{place}: no gain can keep a bound of {-absent}")
    return np.where(np.isnan(given), absent, given) * np.ones(shape)
