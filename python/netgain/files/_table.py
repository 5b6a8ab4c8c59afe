"""Reading the tables of a file: keys in any letter case, and errors that name the place."""

import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from .. import _checks as check
from .._errors import InputError


@contextmanager
def within(place: object) -> Iterator[None]:
    """Puts `place` in front of any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def mapping(value: object, place: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(
            f"{place or 'top level'}: expected a table of keys and values, but found {check.shown(value)}"
        )
    return value


def table(value: object, place: str, keys: Collection[str], required: Iterable[str] = ()) -> dict[str, Any]:
    """The entries under their proper keys. A value of None counts as absent."""
    proper = {key.lower(): key for key in keys}
    prefix = f"{place}: " if place else ""
    result: dict[str, Any] = {}
    for key, entry in mapping(value, place).items():
        name = proper.get(str(key).strip().lower())
        if name is None:
            raise InputError(f"{prefix}unknown key {check.shown(key)}{check.suggestion(key, keys)}")
        if name in result:
            raise InputError(f"{prefix}the key {name!r} is given twice")
        result[name] = entry
    for name in required:
        if result.get(name) is None:
            raise InputError(f"{prefix}the key {name!r} is missing")
    return {name: entry for name, entry in result.items() if entry is not None}


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def items(value: Any, place: str) -> list[Any]:
    if not is_list(value):
        raise InputError(f"{place}: expected a list, but found {check.shown(value)}")
    return value.tolist() if isinstance(value, np.ndarray) else list(value)


def text(value: object, place: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{place}: expected text, but found {check.shown(value)}")
    if any(unicodedata.category(letter) in ("Cc", "Cs") and not letter.isspace() for letter in set(value)):
        raise InputError(f"{place}: {check.shown(value)} has a control character")
    return unicodedata.normalize("NFC", " ".join(value.split()))


def interval(value: object, place: str) -> tuple[float, float]:
    ends = items(value, place)
    if len(ends) != 2:
        hint = f"; {check.DECIMAL_COMMA}" if len(ends) in (3, 4) else ""
        raise InputError(f"{place}: expected a range [low, high], but found {check.shown(value)}{hint}")
    low, high = (check.number(end, place) for end in ends)
    if low > high:
        raise InputError(
            f"{place}: the range is reversed; its low end {low:g} is above its high end {high:g}"
        )
    check.number(high - low, f"{place}: the width")
    return low, high


def check_version(found: object, newest: int) -> None:
    if check.integer(found, "format_version", 1) > newest:
        raise InputError(
            f"format_version {found} is newer than this netgain reads ({newest}); upgrade netgain"
        )


class Names:
    """Finds names as they are written, or else in any letter case if that leaves no doubt."""

    def __init__(self, names: Iterable[str], kind: str) -> None:
        self._kind = kind
        self._exact = {name: index for index, name in enumerate(names)}
        self._folded: dict[str, int | None] = {}
        for name, index in self._exact.items():
            self._folded[name.lower()] = None if name.lower() in self._folded else index

    def index(self, value: object, place: str) -> int:
        name = text(value, place)
        index = self._exact.get(name, self._folded.get(name.lower()))
        if index is None:
            raise InputError(
                f"{place}: unknown {self._kind} {check.shown(name)}{check.suggestion(name, self._exact)}"
            )
        return index

    def indices(self, values: object, place: str) -> list[int]:
        listed = [values] if isinstance(values, str) else items(values, place)
        return sorted({self.index(value, place) for value in listed})
