"""Running a study. Only the driver touches the disk, so workers need no shared folder."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import closing
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from .._errors import ClusterError, InputError
from .._types import PathName
from ..analysis._worst_case import SAME_VALUE
from ..files._disk import as_path
from ..files._documents import read_document
from ..files._table import within
from ..model._compiled import Compiled
from ..parallel._executor import RETRIES, Event, Executor, Pool
from ..parallel._runner import Runner
from ._case import Job, run_case
from ._checkpoint import SAVE_SECONDS
from ._folder import Folder
from ._nesting import origins_of
from ._plan import Case, Plan, changed
from ._schedule import Schedule, expected_seconds
from ._table import Entries, Study, entries_without_result

#: A further CPU for a case must bring work for so many of the executor's shortest tasks.
TASKS_PER_CPU = 5
#: So many failures are shown as they come. The table has all.
_MOST_SHOWN = 20
#: The driver writes no more unfinished designs than this, however many CPUs there are.
_SAVES_PER_SECOND = 20

Progress = Callable[[int, int, float], None]


def default_folder(path: Path) -> Path:
    return path.with_name(f"{path.stem}-results")


class _Driver:
    def __init__(self, plan: Plan, folder: Folder, progress: Progress | None) -> None:
        self._plan, self._folder, self._progress = plan, folder, progress
        self._origins = origins_of(plan)
        #: For each case that is settled: the one with the lowest value among it and those that it contains.
        self._best: dict[str, str | None] = {}
        self._failures = 0
        self._losses: Counter[str] = Counter()
        #: Each case that was submitted, with its CPUs. The place in this list is its key in the pool.
        self._submitted: list[tuple[Case, int]] = []
        self._began = time.monotonic()

    def _value(self, digest: str) -> float:
        return self._folder.results[digest]["value"]

    def _lowest(self, digests: list[str | None]) -> str | None:
        finite = (digest for digest in digests if digest and math.isfinite(self._value(digest)))
        return min(finite, key=self._value, default=None)

    def _best_of(self, digests: list[str]) -> str | None:
        return self._lowest([self._best[digest] for digest in digests])

    def _settle(self, digest: str) -> None:
        self._best[digest] = self._lowest([digest, self._best_of(self._origins[digest].contained)])

    def _needs_work(self, digest: str) -> bool:
        """A finished case does if one that it contains was added to the study, and has beaten it."""
        if digest not in self._folder.results:
            return True
        rival = self._best_of(self._origins[digest].contained)
        if rival is None or rival in self._folder.independent:
            return False
        if self._folder.results[rival]["file"] == self._folder.started_from.get(digest):
            return False
        return self._value(digest) > self._value(rival) * (1 + SAME_VALUE)

    def _record(self, case: Case, entries: Entries, content: str = "") -> None:
        if not content:
            self._failures += 1
            if self._failures <= _MOST_SHOWN:
                logging.getLogger("netgain").warning(f"The case {case.name} fails: {entries['message']}")
        if content or case.digest not in self._folder.results:
            self._folder.record(case, entries, content)

    def _expected_seconds(self) -> dict[str, float]:
        """Of the cases that are not done. Those that are invalid fail here, before any work."""
        seconds: dict[str, float] = {}
        changes = None
        for digest, case in self._folder.cases.items():
            if digest in self._folder.results:
                continue
            try:
                if case.changes is not changes:
                    problem = Compiled(changed(self._plan.problem.source, case.changes))
                    changes = case.changes
                seconds[digest] = expected_seconds(problem, case.options)
            except InputError as error:
                self._record(case, entries_without_result("failed", str(error)))
        return seconds

    def _submit(self, pool: Pool, case: Case, cpus: int) -> None:
        origins = self._origins[case.digest]
        origin = self._best_of(origins.all)
        name = origin and self._folder.results[origin]["file"]
        job = Job(
            case,
            origin=name,
            document=self._folder.document(name) if name else None,
            is_contained=not origins.shorter,
            unfinished=self._folder.document(case.unfinished_name),
            save_seconds=max(SAVE_SECONDS, pool.cpus / _SAVES_PER_SECOND),
        )
        pool.submit(len(self._submitted), job, cpus)
        self._submitted.append((case, cpus))

    def _receive(self, pool: Pool, event: Event) -> str | None:
        """The digest of the case, if this has ended it."""
        case, cpus = self._submitted[event.key]
        if event.kind == "done":
            self._record(case, *event.content)
            return case.digest
        if event.kind == "note":
            self._folder.save_unfinished(case, event.content)
            return None
        self._losses[case.digest] += 1
        if self._losses[case.digest] <= RETRIES:
            self._submit(pool, case, cpus)
            return None
        reason = f"It was lost {self._losses[case.digest]} times: {event.content}"
        self._record(case, entries_without_result("failed", reason))
        return case.digest

    def _report(self, share_left: float) -> None:
        if self._progress:
            spent = time.monotonic() - self._began
            left = spent * share_left / (1 - share_left) if share_left < 1 else math.nan
            self._progress(len(self._folder.results), len(self._folder.cases), left)

    def run(self, runner: Runner) -> None:
        expected, waits_for = self._expected_seconds(), {case: own.all for case, own in self._origins.items()}
        self._folder.update_table(at_once=True)
        self._report(1)
        seconds = {}
        for digest in TopologicalSorter(waits_for).static_order():
            if all(other in self._best for other in waits_for[digest]) and not self._needs_work(digest):
                self._settle(digest)
            else:
                seconds[digest] = expected.get(digest, 0.0)
        if not seconds:
            return
        schedule = Schedule(seconds, waits_for, TASKS_PER_CPU * runner.executor._grain)
        with closing(runner.executor._open(run_case, self._plan.problem, runner.stop)) as pool:
            self._work_off(schedule, pool)

    def _work_off(self, schedule: Schedule, pool: Pool) -> None:
        whole = schedule.seconds_left
        while True:
            for digest, cpus in schedule.take(pool.cpus, pool.backlog):
                if self._needs_work(digest):
                    self._submit(pool, self._folder.cases[digest], cpus)
                else:
                    self._settle(digest)
                    schedule.finish(digest)
            if schedule.is_done:
                return
            for event in pool.events():
                if ended := self._receive(pool, event):
                    self._settle(ended)
                    schedule.finish(ended)
                    self._report(
                        max(schedule.seconds_left / whole, 0) if whole and not schedule.is_done else 0
                    )
            self._folder.update_table()


def run_study(
    study: PathName | Mapping[str, Any],
    output: PathName | None = None,
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Study:
    """Designs every case of a study file, or of a mapping with its keys.

    Each case is written to the folder `output` as soon as it is done; by default that is beside
    the file. A rerun skips the cases that are there and have not changed. A case starts from the best
    of those that it contains, and is no worse. `progress` is called with the cases done, their total,
    and an estimate of the seconds left, which is NaN at first.
    """
    if isinstance(study, Mapping):
        if output is None:
            raise InputError("output: a study that is not a file needs a folder for its results")
        plan, path = Plan(study, Path()), as_path(output)
    else:
        with within(study):
            plan = Plan(read_document(study), Path(study).parent)
        path = default_folder(Path(study)) if output is None else as_path(output)
    runner = Runner.on(executor)
    folder = Folder(path, plan)
    try:
        _Driver(plan, folder, progress).run(runner)
    except (KeyboardInterrupt, ClusterError) as error:
        kept = sum(bool(entries["file"]) for entries in folder.results.values())
        error.add_note(
            f"{kept} of {len(folder.cases)} cases are kept in {path}, with their table. "
            "Run the study again to go on."
        )
        raise
    finally:
        folder.update_table(at_once=True)
    return folder.study
