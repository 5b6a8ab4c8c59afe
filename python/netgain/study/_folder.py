"""The folder of a study: what it holds from earlier runs, and a table that keeps up with this one."""

import itertools
import logging
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._errors import InputError
from ..analysis._landscape import OBJECTIVES, Landscape
from ..analysis._worst_case import is_attained
from ..files._disk import check_writable, write_text
from ..files._documents import read_document
from ..model._problem import compiled
from ..model._strategy import coefficients_for
from ..parallel._executor import ThreadExecutor
from ..parallel._runner import Runner
from ..synthesis._result import Design
from ._plan import HEADWAY, Case, Plan
from ._table import (
    CSV_NAME,
    PENDING,
    TABLE_NAME,
    Entries,
    Study,
    entries_of,
    entries_without_result,
    load_study,
    read_case,
    write_table,
)

#: The table is written at most this often, and takes at most the second's share of the time.
_TABLE_SECONDS, _TABLE_SHARE = 1.0, 0.05


def _digest_in(file: str) -> str:
    return Path(file).stem.rpartition("-")[2]


def _holds(design: Design) -> bool:
    problem = compiled(design.problem)
    gains = coefficients_for(problem, design.strategy)
    landscape = Landscape(problem, gains, OBJECTIVES[design.objective], Runner(ThreadExecutor(1)))
    return is_attained(landscape, design.worst_parameters, design.value)


class Folder:
    def __init__(self, path: Path, plan: Plan) -> None:
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot be made a folder: {error.strerror}") from None
        for name in (TABLE_NAME, CSV_NAME):
            check_writable(path / name)
        self.path, self._plan = path, plan
        self.cases = {case.digest: case for case in plan.cases}
        #: Of the cases that are finished or have failed, by their digests.
        self.results: dict[str, Entries] = {}
        #: The cases from a version that designed each by itself.
        self.independent: set[str] = set()
        #: The file that each case of an earlier run started from.
        self.started_from: dict[str, str | None] = {}
        self._is_behind, self._next_table = True, -math.inf
        for file in sorted(path.glob("case-*.json")):
            self._take_up(file)
        self._set_aside_another_table()

    def _take_up(self, file: Path) -> None:
        """Unless it is damaged or its value is stale."""
        digest = _digest_in(file.name)
        stored = read_case(file) if digest in self.cases else None
        if stored and _holds(stored.design):
            self.results[digest] = entries_of(stored.design, stored.ratio, file.name) | stored.extras
            self.started_from[digest] = stored.origin
            if stored.is_independent:
                self.independent.add(digest)

    def _set_aside_another_table(self) -> None:
        """One with results that the new table will lack, or one that cannot be read."""
        files = [self.path / name for name in (TABLE_NAME, CSV_NAME) if (self.path / name).exists()]
        try:
            rows = load_study(self.path).rows if files else ()
            finished = (str(row["file"]) for row in rows if row["file"] and row["status"] != PENDING)
            if all(_digest_in(file) in self.cases for file in finished):
                return
        except InputError:
            pass
        stems = (f"table-{number}" for number in itertools.count(1))
        stem = next(stem for stem in stems if not any(self.path.glob(f"{stem}.*")))
        try:
            kept = [file.rename(file.with_stem(stem)).name for file in files]
        except OSError as error:
            raise InputError(f"{self.path}: its table cannot be set aside: {error.strerror}") from None
        logging.getLogger("netgain").warning(
            f"{self.path} had a table of other cases. It is kept as {' and '.join(kept)}."
        )

    def document(self, name: str) -> Mapping[str, Any] | None:
        """None if there is no such file, or it is damaged."""
        try:
            return read_document(self.path / name)
        except InputError:
            return None

    def save_unfinished(self, case: Case, content: str) -> None:
        write_text(self.path / case.unfinished_name, content)

    def record(self, case: Case, entries: Entries, content: str = "") -> None:
        if content:
            write_text(self.path / case.file_name, content)
            with suppress(OSError):
                (self.path / case.unfinished_name).unlink()
        self.results[case.digest] = entries
        self.independent.discard(case.digest)
        self._is_behind = True

    @property
    def study(self) -> Study:
        def row(case: Case) -> Entries:
            entries = self.results.get(case.digest)
            entries = entries or entries_without_result(
                PENDING, "Not done yet.", self.cases[case.digest].file_name
            )
            if self._plan.has_headway:
                entries = entries | {HEADWAY: entries.get(HEADWAY, math.nan)}
            return case.settings | {name: case.options[name] for name in ("objective", "seed")} | entries

        return Study(self._plan.name, self.path, tuple(self._plan.sweep), tuple(map(row, self._plan.cases)))

    def update_table(self, *, at_once: bool = False) -> None:
        began = time.monotonic()
        if self._is_behind and (at_once or began > self._next_table):
            write_table(self.study)
            self._is_behind = False
            self._next_table = began + max(_TABLE_SECONDS, (time.monotonic() - began) / _TABLE_SHARE)
