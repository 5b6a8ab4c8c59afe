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


def _is_number(cell: str) -> bool:
    try:
        check.number(cell.replace(",", "."), "")
    except InputError:
        return False
    return True


def _read_table(path: PathName) -> tuple[list[str] | None, Array]:
    """The heads, if there are any, and the numbers. With semicolons or tabs, a comma is a decimal point."""
    lines = [
        line
        for line in read_text(path).splitlines()
        if line.strip(" \t,;\x1a") and not line.lstrip().startswith("#")
    ]
    lines = lines[1:] if lines and lines[0].lower().startswith("sep=") else lines
    delimiter = next((mark for mark in ";\t," if any(mark in line.strip() for line in lines[-2:])), " ")
    try:
        table = list(csv.reader(map(str.strip, lines), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"is no CSV table: {error}") from None
    rows = [[cell.strip() for cell in row] for row in table]
    while rows and all(len(row) > 1 and not row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    heads = rows.pop(0) if rows and not any(map(_is_number, rows[0])) else None
    if len(rows) < 2:
        raise InputError("expected two rows or more, each with a time in seconds and its values")
    width = len(heads or rows[0])
    for k, row in enumerate(rows):
        if len(row) != width:
            raise InputError(
                f"row {k + 1} has {len(row)} entries, but the first has {width}; {check.DECIMAL_COMMA}"
            )
    numbers = [
        [check.number(cell if delimiter == "," else cell.replace(",", "."), f"row {k + 1}") for cell in row]
        for k, row in enumerate(rows)
    ]
    return heads, np.array(numbers)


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
        raise InputError("expected two rows or more, each with a time in seconds and its values")
    if heads:
        first = next((k for k, head in enumerate(heads) if re.match(r"(?i)time|t$", head)), 0)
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
        named = [k for k, head in enumerate(heads or ()) if "speed" in head.lower() or head.lower() == "v"]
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
