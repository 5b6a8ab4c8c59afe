"""Checks of single values, for arguments and files alike. `place` names the value in the error."""

import difflib
import math
import numbers
import re
import reprlib
from collections.abc import Collection, Iterable

import numpy as np

from ._errors import InputError
from ._types import Array

DECIMAL_COMMA = "write decimals with a point, as in 0.5, not with a comma"
#: What word processors make of a hyphen.
MINUS_SIGNS = "−–‒‐‑"
_PLAIN_MINUS = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-"))
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)

_SHORT = reprlib.Repr()
_SHORT.maxstring = 80


def shown(value: object) -> str:
    """A short quotation, in which control characters are harmless."""
    try:
        return _SHORT.repr(value)
    except ValueError:
        return "a number with thousands of digits"


def plain_minus(text: str) -> str:
    return text.translate(_PLAIN_MINUS)


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word)[:100].lower(), names, n=1)
    if close:
        return f"; did you mean {names[close[0]]!r}?"
    return f"; expected one of {', '.join(names.values())}" if 0 < len(names) <= 16 else ""


def number(value: object, place: str, *, least: float = -math.inf, above: float = -math.inf) -> float:
    if isinstance(value, str) and _DECIMAL.fullmatch(plain_minus(value).strip()):
        value = float(plain_minus(value))
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        hint = f"; {DECIMAL_COMMA}" if isinstance(value, str) and re.search(r"\d,\d", value) else ""
        raise InputError(f"{place}: expected a number, but found {shown(value)}{hint}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(
            f"{place}: expected a finite number, but found {'NaN' if math.isnan(result) else result}"
        )
    if result < least or result <= above:
        wanted = f"at least {least:g}" if result < least else f"above {above:g}"
        raise InputError(f"{place}: must be {wanted}, but is {result:g}")
    return result


def integer(value: object, place: str, least: int = 0, most: int = 2**63 - 1) -> int:
    exact = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    result = int(value) if exact else number(value, place)  # type: ignore[call-overload]
    if result != int(result) or result < least:
        raise InputError(f"{place}: expected a whole number of at least {least}, but found {shown(value)}")
    if result > most:
        raise InputError(f"{place}: {shown(value)} is above the limit of {most}")
    return int(result)


def choice(value: object, place: str, known: Collection[str]) -> str:
    word = value.strip().lower() if isinstance(value, str) else None
    if word is None or word not in known:
        raise InputError(f"{place}: unknown value {shown(value)}{suggestion(value, known)}")
    return word


def flag(value: object, place: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{place}: expected true or false, but found {shown(value)}")
    return bool(value)


def instance(value: object, place: str, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{place}: expected a netgain.{kind.__name__}, but found {shown(value)}")


def real_array(value: object, place: str) -> Array:
    """An aligned array of doubles, of any shape. Entries are not yet checked to be finite."""
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if array.dtype.kind == "c" and array.imag.any():
            raise InputError(f"{place}: has complex entries, but must be real")
        if array.dtype.kind in "biufcO":
            return np.require(array.real, np.float64, ["A", "E"])
    except (TypeError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
    raise InputError(f"{place}: expected numbers in rows of equal length, but found {shown(value)}")


def finite_array(value: object, place: str) -> Array:
    array = real_array(value, place)
    if not np.isfinite(array).all():
        raise InputError(f"{place}: has an entry that is NaN or infinite")
    return array
