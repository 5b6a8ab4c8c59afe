"""A study's table of results, and its files."""

import csv
import io
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError
from .._types import PathName
from ..files._disk import as_path, write_text
from ..files._documents import csv_text, read_document, stored_number, to_json
from ..files._table import check_version, items, mapping, table, text, within
from ..synthesis import _result
from ..synthesis._result import Design
from ._plan import COLUMNS, FORMAT_VERSION, HEADWAY

TABLE_NAME, CSV_NAME = "table.json", "table.csv"
#: The status of a case that is not done. Its row names the file that it will have.
PENDING = "pending"
NUMBERS = ("value", "lower_bound", "ratio", "largest_gain", "seconds")

#: A case's own columns of the table.
Entries = dict[str, Any]


@dataclass(frozen=True)
class Study:
    """The result of `run_study`."""

    name: str
    #: Holds a design file for each case, `table.csv` and `table.json`.
    folder: Path
    #: The swept keys.
    keys: tuple[str, ...]
    #: For each case: the swept keys, objective, seed, value, lower_bound, ratio, largest_gain,
    #: seconds, status, message and file. A case has NaN if its status is "failed" or "pending".
    rows: tuple[dict[str, Any], ...] = field(repr=False)


class StoredCase(NamedTuple):
    design: Design
    ratio: float
    #: The file of the case that it started from.
    origin: str | None
    #: Whether it is from a version that designed each case by itself.
    is_independent: bool
    #: Its entries of the columns that only some studies have.
    extras: Entries


def read_case(path: Path) -> StoredCase | None:
    """None if it is missing or damaged."""
    try:
        document = read_document(path)
        own = mapping(document.get("study"), "study")
        ratio = stored_number(own.get("ratio"), "ratio")
        origin = own.get("start") and text(own["start"], "start")
        extras = {HEADWAY: stored_number(own[HEADWAY], HEADWAY)} if HEADWAY in own else {}
        return StoredCase(_result.from_document(document), ratio, origin, "start" not in own, extras)
    except InputError:
        return None


def entries_of(design: Design, ratio: float, file: str) -> Entries:
    names = (*NUMBERS, "status", "message")
    return {name: ratio if name == "ratio" else getattr(design, name) for name in names} | {"file": file}


def entries_without_result(status: str, message: str, file: str = "") -> Entries:
    return dict.fromkeys(NUMBERS, math.nan) | {"status": status, "message": message, "file": file}


def cell_text(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def to_document(study: Study) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "name": study.name, "keys": study.keys, "rows": study.rows}


def write_table(study: Study) -> None:
    def cell(value: object) -> object:
        return value if type(value) in (int, float) and value == value else csv_text(cell_text(value))

    lines, columns = io.StringIO(), [*study.keys, *COLUMNS, *[HEADWAY] * (HEADWAY in study.rows[0])]
    csv.writer(lines).writerows(
        [map(csv_text, columns), *([cell(row[name]) for name in columns] for row in study.rows)]
    )
    write_text(study.folder / TABLE_NAME, to_json(to_document(study)))
    write_text(study.folder / CSV_NAME, lines.getvalue())


def from_document(document: Mapping[str, Any], folder: Path) -> Study:
    check_version(document.get("format_version", 1), FORMAT_VERSION)
    fields = ("format_version", "name", "keys", "rows")
    given = table(document, "", fields, fields)
    keys = tuple(text(key, "keys") for key in items(given["keys"], "keys"))
    rows = []
    for k, entry in enumerate(items(given["rows"], "rows")):
        with within(f"rows[{k + 1}]"):
            extras = [HEADWAY] * (isinstance(entry, dict) and HEADWAY in entry)
            columns = [*keys, *COLUMNS, *extras]
            row = (
                entry
                if isinstance(entry, dict) and list(entry) == columns
                else dict.fromkeys(columns) | table(entry, "", columns, ["objective", "seed", "status"])
            )
            rows.append(row | {name: stored_number(row[name], name) for name in (*NUMBERS, *extras)})
    return Study(text(given["name"], "name"), folder, keys, tuple(rows))


def _caught_up(row: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A study that is running, or was killed, may have finished a case since it wrote its table."""
    name = Path(str(row["file"])).name
    stored = read_case(folder / name) if row["status"] == PENDING else None
    return row | entries_of(stored.design, stored.ratio, name) | stored.extras if stored else row


def load_study(path: PathName) -> Study:
    """Reads the table of a study, finished or not, from its folder or from its `table.json`."""
    file = as_path(path) / TABLE_NAME if as_path(path).is_dir() else as_path(path)
    with within(file):
        study = from_document(read_document(file), file.parent)
    return replace(study, rows=tuple(_caught_up(row, study.folder) for row in study.rows))
