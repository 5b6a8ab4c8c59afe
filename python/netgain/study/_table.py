"""A study's table of results, and its files."""

import csv
import io
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._types import PathName
from ..files._disk import as_path, write_text
from ..files._documents import csv_text, read_document, stored_number, to_json
from ..files._table import check_version, items, table, text, within
from ._plan import COLUMNS, FORMAT_VERSION

TABLE_NAME = "table.json"
NUMBERS = ("value", "lower_bound", "ratio", "largest_gain", "seconds")


@dataclass(frozen=True)
class Study:
    """The result of `run_study`."""

    name: str
    #: Holds a design file for each case, `table.csv` and `table.json`.
    folder: Path
    #: The swept keys.
    keys: tuple[str, ...]
    #: For each case: the swept keys, objective, seed, value, lower_bound, ratio, largest_gain,
    #: seconds, status, message and file. A case that failed has the status "failed", and NaN.
    rows: tuple[dict[str, Any], ...] = field(repr=False)


def cell_text(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def to_document(study: Study) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "name": study.name, "keys": study.keys, "rows": study.rows}


def write_table(study: Study) -> None:
    def cell(value: object) -> object:
        return value if type(value) in (int, float) and value == value else csv_text(cell_text(value))

    lines, columns = io.StringIO(), [*study.keys, *COLUMNS]
    csv.writer(lines).writerows(
        [map(csv_text, columns), *([cell(row[name]) for name in columns] for row in study.rows)]
    )
    write_text(study.folder / "table.csv", lines.getvalue())
    write_text(study.folder / TABLE_NAME, to_json(to_document(study)))


def from_document(document: Mapping[str, Any], folder: Path) -> Study:
    check_version(document.get("format_version", 1), FORMAT_VERSION)
    fields = ("format_version", "name", "keys", "rows")
    given = table(document, "", fields, fields)
    keys = tuple(text(key, "keys") for key in items(given["keys"], "keys"))
    rows = []
    for k, entry in enumerate(items(given["rows"], "rows")):
        with within(f"rows[{k + 1}]"):
            columns = [*keys, *COLUMNS]
            row = (
                entry
                if isinstance(entry, dict) and list(entry) == columns
                else dict.fromkeys(columns) | table(entry, "", columns, ["objective", "seed", "status"])
            )
            rows.append(row | {name: stored_number(row[name], name) for name in NUMBERS})
    return Study(text(given["name"], "name"), folder, keys, tuple(rows))


def load_study(path: PathName) -> Study:
    """Reads the table that `run_study` wrote, from its folder or from its `table.json`."""
    file = as_path(path) / TABLE_NAME if as_path(path).is_dir() else as_path(path)
    with within(file):
        return from_document(read_document(file), file.parent)
