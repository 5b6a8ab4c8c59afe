"""The plant's matrices, read from a `[plant]` table."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from .._types import Array
from ..files._arrays import read_matrix
from ..files._system import read_plant_file
from ..files._table import is_list, items, table, text, within
from ._descriptor import explicit
from ._parameters import Entries, Entry, ParameterSet

#: What counts the rows and the columns of each matrix.
SHAPES = {
    "A": ("states", "states"),
    "Bw": ("states", "disturbances"),
    "Bu": ("states", "controls"),
    "Cz": ("outputs", "states"),
    "Dzw": ("outputs", "disturbances"),
    "Dzu": ("outputs", "controls"),
    "Cy": ("measurements", "states"),
    "Dyw": ("measurements", "disturbances"),
    "Dyu": ("measurements", "controls"),
}
#: With the descriptor matrix, which is gone once the table is read.
WRITTEN = SHAPES | {"E": ("states", "states")}
_MOST = {"states": limits.STATES, "measurements": limits.MEASUREMENTS}


class Sizes(NamedTuple):
    states: int
    disturbances: int
    controls: int
    outputs: int
    measurements: int


@dataclass(frozen=True)
class Plant:
    """The plant at one α: dx/dt = A x + Bw w + Bu u, z = Cz x + Dzw w + Dzu u, y = Cy x + Dyw w + Dyu u.

    In discrete time the first is the next state. A descriptor matrix is already divided out.
    """

    A: Array
    Bw: Array
    Bu: Array
    Cz: Array
    Dzw: Array
    Dzu: Array
    Cy: Array
    Dyw: Array
    Dyu: Array = field(default_factory=lambda: np.zeros((1, 1)), kw_only=True)


def offsets(sizes: Sizes, name: str) -> tuple[int, int]:
    """Where a matrix starts in [A Bw Bu; Cz Dzw Dzu; Cy Dyw Dyu]."""
    rows, columns = SHAPES[name]
    n = sizes.states
    return {"states": 0, "outputs": n, "measurements": n + sizes.outputs}[rows], {
        "states": 0,
        "disturbances": n,
        "controls": n + sizes.disturbances,
    }[columns]


def _path(name: object, place: str, folder: Path | None) -> Path:
    if folder is None:
        raise InputError(f"{place}: a stored problem must hold its matrices, not refer to a file")
    if not isinstance(name, str | Path):
        raise InputError(f"{place}: expected the path of a file, but found {check.shown(name)}")
    return folder / name


def _rows(value: Any, place: str, folder: Path | None) -> list[list[Any]]:
    if isinstance(value, Mapping):
        source = table(value, place, ("file", "name"), ("file", "name"))
        name = text(source["name"], f"{place}.name")
        path = _path(source["file"], place, folder)
        with within(f"{place}: {source['file']}"):
            value = read_matrix(path, name)
    if max(getattr(value, "shape", ()), default=0) > limits.MEASUREMENTS:
        raise InputError(f"{place}: its shape {value.shape} is above the limit")
    rows = items(value.toarray() if hasattr(value, "toarray") else value, place)
    if not rows or not all(map(is_list, rows)) or not len(rows[0]):
        raise InputError(
            f"{place}: expected a list of rows, such as [[1, 0], [0, 1]], but found {check.shown(value)}"
        )
    for k, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{place}: wrong shape: row {k + 1} has {len(row)} entries, but row 1 has "
                f"{len(rows[0])} (if you wrote a decimal comma, use a point)"
            )
    return [items(row, place) for row in rows]


def read_plant(
    value: object, parameters: ParameterSet, folder: Path | None
) -> tuple[dict[str, list[list[Any]]], dict[str, int], dict[str, Entries], float | None]:
    """The table with plain values, the sizes that it fixes, each matrix's entries, and the file's dt."""
    given = table(value, "plant", [*WRITTEN, "file"])
    if "file" in given:
        file = given.pop("file")
        path = _path(file, "plant.file", folder)
        with within(f"plant.file: {file}"):
            given = read_plant_file(path, given) | given
    dt = given.pop("dt", None)
    table(given, "plant", WRITTEN, ("A", "Bw", "Bu", "Cz"))
    plain, entries = {}, {}
    sizes: dict[str, int] = {}
    for name in filter(given.__contains__, WRITTEN):
        place = f"plant.{name}"
        rows = plain[name] = _rows(given[name], place, folder)
        shape = (len(rows), len(rows[0]))
        for kind, count in zip(WRITTEN[name], shape, strict=True):
            sizes.setdefault(
                kind,
                check.integer(count, f"{place}: the number of {kind}", 1, _MOST.get(kind, limits.SIGNALS)),
            )
        wanted = tuple(sizes[kind] for kind in WRITTEN[name])
        if shape != wanted:
            raise InputError(
                f"{place}: wrong shape: it is {shape[0]}×{shape[1]}, but must be "
                f"{wanted[0]}×{wanted[1]} ({' by '.join(WRITTEN[name])})"
            )
        entries[name] = _entries(rows, place, parameters)
    return plain, sizes, explicit(entries, sizes["states"], parameters) if "E" in entries else entries, dt


def _entries(rows: list[list[Any]], place: str, parameters: ParameterSet) -> Entries:
    """Also makes the values in `rows` plain."""
    entries: Entries = {}
    for i, row in enumerate(rows):
        for j, given in enumerate(row):
            if type(given) in (int, float) and given == 0:
                row[j] = 0.0
                continue
            at = f"{place}, row {i + 1}, column {j + 1}"
            entry: Entry
            if isinstance(given, str):
                row[j] = text(given, at)
                entry = parameters.entry(row[j], at)
            else:
                entry = row[j] = check.number(given, at)
            if entry != 0:
                entries[i, j] = entry
    return entries
