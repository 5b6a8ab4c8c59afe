"""What drives a simulation: the leader's speed, or a plant's disturbances, joined by straight lines."""

import csv
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks as check
from .._errors import InputError
from .._types import Array, PathName
from ..files._documents import read_text
from ..files._table import Names, within

#: What a speed's column may say of its unit, and that unit in m/s.
_UNITS = {"km/h": 1 / 3.6, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704}
#: A line that starts with # is a comment, unless that is a spreadsheet's word for a cell that has failed.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|###+\s*[,;\t])")
_TOO_SHORT = "expected two rows or more, each with a time in seconds and its values"


def _is_number(cell: str) -> bool:
    try:
        check.number(cell.replace(",", "."), "")
    except InputError:
        return False
    return True


def _rows(path: PathName) -> list[list[str]]:
    """With decimal points. Where commas do not part the columns, a comma is one."""
    lines = [line.strip(" \x1a") for line in read_text(path).splitlines()]
    lines = [line for line in lines if line.strip(" \t,;") and not _COMMENT.match(line)]
    delimiter = next((mark for mark in ";\t," if any(mark in line.strip() for line in lines[-2:])), " ")
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"is no CSV table: {error}") from None
    return [[(cell if delimiter == "," else cell.replace(",", ".")).strip() for cell in row] for row in rows]


def _read_table(path: PathName) -> tuple[list[str] | None, Array]:
    """The heads, if there are any, and the numbers. Titles, and columns without a number, are left out."""
    rows = _rows(path)
    first = next((k for k, row in enumerate(rows) if any(map(_is_number, row))), len(rows))
    if len(rows) < first + 2:
        raise InputError(_TOO_SHORT)
    above, rows, width = rows[:first], rows[first:], len(rows[first])
    for k, row in enumerate(rows):
        if len(row) != width:
            raise InputError(
                f"row {k + 1} has {len(row)} entries, but the first has {width}; {check.DECIMAL_COMMA}"
            )
    if above and len(above[-1]) < width and any(rows[0][len(above[-1]) :]):
        raise InputError(f"row 1 has {width} entries under {len(above[-1])} heads; {check.DECIMAL_COMMA}")
    kept = [j for j in range(width) if any(_is_number(row[j]) for row in rows)]
    # A row of units continues the heads.
    head_rows = [row for row in above if len(row) > kept[-1] and all(row[j] for j in kept)]
    heads = [" ".join(row[j] for row in head_rows) for j in kept] if head_rows else None
    return heads, np.array(
        [[check.number(row[j], f"row {k + 1}") for j in kept] for k, row in enumerate(rows)]
    )


def _columns(profile: Any) -> tuple[list[str] | None, Array]:
    """With the times first, and rising."""
    heads: list[str] | None = None
    if isinstance(profile, str | os.PathLike):
        heads, table = _read_table(profile)
    elif isinstance(profile, Mapping):
        heads, table = list(map(str, profile)), check.finite_array(list(profile.values()), "columns").T
    else:
        table = check.finite_array(profile, "rows")
    if table.ndim != 2 or min(table.shape) < 2:
        raise InputError(_TOO_SHORT)
    if heads:
        first = next((k for k, head in enumerate(heads) if re.search(r"(?i)^t\b|\btime", head)), 0)
        order = [first, *(k for k in range(len(heads)) if k != first)]
        heads, table = [heads[k] for k in order], table[:, order]
    if not (np.diff(table[:, 0]) > 0).all():
        raise InputError(f"the times must rise, but do not in row {np.argmin(np.diff(table[:, 0]) > 0) + 2}")
    table[:, 0] -= table[0, 0]
    return heads, table


def _place(profile: Any) -> str:
    return str(profile) if isinstance(profile, str | os.PathLike) else "profile"


def speed_profile(profile: Any) -> tuple[Array, Array]:
    """The times from zero, and the speeds in m/s."""
    with within(_place(profile)):
        heads, table = _columns(profile)
        table = table.copy()
        named = [k for k, head in enumerate(heads or ()) if re.search(r"(?i)speed|^v\b", head)]
        if table.shape[1] > 2 and len(named) != 1:
            raise InputError(
                f"has {table.shape[1]} columns; give the time and the speed, or name one column 'speed'"
            )
        column = named[0] if table.shape[1] > 2 else 1
        unit = next((size for word, size in _UNITS.items() if heads and word in heads[column].lower()), 1.0)
        return table[:, 0], unit * table[:, column]


def disturbance_profile(profile: Any, names: list[str]) -> tuple[Array, Array]:
    """The times from zero, and a row of all disturbances for each. One without a column is zero."""
    with within(_place(profile)):
        heads, table = _columns(profile)
        if heads is None and table.shape[1] != 1 + len(names):
            raise InputError(
                f"has {table.shape[1]} columns; name them, or give the time and all {len(names)} of w"
            )
        lookup, values = Names(names, "disturbance"), np.zeros((len(table), len(names)))
        columns = [lookup.index(head, "columns") for head in heads[1:]] if heads else slice(None)
        values[:, columns] = table[:, 1:]
        return table[:, 0], values
