"""A file with one plain system."""

from typing import Any

from .. import _checks as check
from .._types import PathName
from ._arrays import SUFFIXES, read_arrays
from ._disk import as_path
from ._documents import read_document
from ._table import is_list, table

_KEYS = ("A", "B", "C", "D", "dt")


def _numbers(value: Any, place: str) -> Any:
    """Names the entry that is not a number."""
    if not is_list(value):
        return check.number(value, place)
    return [
        entry if type(entry) is float else _numbers(entry, f"{place}[{k + 1}]")
        for k, entry in enumerate(value)
    ]


def read_system(path: PathName) -> dict[str, Any]:
    """The arguments of `hinf_norm`."""
    if as_path(path).suffix.lower() in SUFFIXES:
        given = table(read_arrays(path, _KEYS), "", _KEYS, "ABC")
        return given | {
            name: array.item() for name, array in given.items() if name == "dt" and array.size == 1
        }
    return {
        name: _numbers(value, name) for name, value in table(read_document(path), "", _KEYS, "ABC").items()
    }
