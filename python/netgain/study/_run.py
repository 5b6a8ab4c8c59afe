"""Running a study. Only the driver touches the disk, so workers need no shared folder."""

import math
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError, Stopped
from .._types import PathName
from ..analysis._landscape import OBJECTIVES, RATIO, Landscape
from ..analysis._search import maximize
from ..analysis._worst_case import generator, is_attained
from ..files._disk import as_path, write_text
from ..files._documents import read_document, stored_number, to_json
from ..files._table import mapping, within
from ..model._compiled import Compiled
from ..model._problem import compiled
from ..model._strategy import coefficients_for
from ..parallel._executor import Allowance, Executor
from ..parallel._runner import Runner
from ..synthesis._design import run_design
from ..synthesis._result import from_document, to_document
from ._plan import Case, Plan, changed
from ._table import NUMBERS, Study, write_table


def default_folder(path: Path) -> Path:
    return path.with_name(f"{path.stem}-results")


def _run_case(base: Compiled, case: Case, allowance: Allowance) -> tuple[bool, str]:
    """True and the design file's text, or False and the reason."""
    runner, options = Runner.inside(allowance), dict(case.options)
    wants_ratio = options.pop("ratio")
    try:
        problem = Compiled(changed(base.source, case.changes))
        design = run_design(problem, runner, **options)
        ratio = design.value if design.objective == "ratio" or math.isinf(design.value) else math.nan
        if wants_ratio and math.isnan(ratio):
            ratio = maximize(
                Landscape(problem, coefficients_for(problem, design.strategy), RATIO, runner),
                generator(design.seed),
                thorough=True,
            ).top
    except Stopped:
        raise
    except Exception as error:  # One case must not end the others, whatever went wrong in it.
        return False, str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return True, to_json(to_document(design) | {"study": {"ratio": ratio}})


def _finished(path: Path, checker: Runner | None = None) -> dict[str, Any] | None:
    """The table's entries for a design file, unless it is damaged or `checker` finds its value stale."""
    try:
        document = read_document(path)
        design, ratio = (
            from_document(document),
            stored_number(mapping(document.get("study"), "study").get("ratio"), "ratio"),
        )
    except InputError:
        return None
    if checker:
        problem = compiled(design.problem)
        gains = coefficients_for(problem, design.strategy)
        landscape = Landscape(problem, gains, OBJECTIVES[design.objective], checker)
        if not is_attained(landscape, design.worst_parameters, design.value):
            return None
    return {
        name: ratio if name == "ratio" else getattr(design, name) for name in (*NUMBERS, "status", "message")
    } | {"file": path.name}


def run_study(
    study: PathName | Mapping[str, Any],
    output: PathName | None = None,
    *,
    executor: Executor | None = None,
    progress: Callable[[int, int, float], None] | None = None,
) -> Study:
    """Designs every case of a study file, or of a mapping with its keys.

    Each case is written to the folder `output` as soon as it is done; by default that is beside
    the file. A rerun skips the cases that are there and have not changed. `progress` is called with
    the cases done, their total, and an estimate of the seconds left, which is NaN at first.
    """
    if isinstance(study, Mapping):
        if output is None:
            raise InputError("output: a study that is not a file needs a folder for its results")
        plan, folder = Plan(study, Path()), as_path(output)
    else:
        with within(study):
            plan = Plan(read_document(study), Path(study).parent)
        folder = default_folder(Path(study)) if output is None else as_path(output)
    runner = Runner.on(executor)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
    cases = {case.digest: case for case in plan.cases}
    stored = {path.stem.rpartition("-")[2]: path for path in sorted(folder.glob("case-*.json"))}
    results = {
        digest: entries
        for digest in cases
        if digest in stored and (entries := _finished(stored[digest], runner))
    }
    pending, began = [case for digest, case in cases.items() if digest not in results], time.monotonic()

    def report() -> None:
        left = len(cases) - len(results)
        done = len(pending) - left
        if progress:
            progress(len(results), len(cases), (time.monotonic() - began) * left / done if done else math.nan)

    def receive(index: int, outcome: tuple[bool, str]) -> None:
        case, (succeeded, content) = pending[index], outcome
        entries, path = None, folder / case.file_name
        if succeeded:
            write_text(path, content)
            entries, content = _finished(path), "The design file cannot be read back."
        results[case.digest] = entries or dict.fromkeys(NUMBERS, math.nan) | {
            "status": "failed",
            "message": content,
            "file": "",
        }
        report()

    report()
    if pending:
        runner.each(_run_case, plan.problem, pending, receive)
    rows = (
        case.settings | {name: case.options[name] for name in ("objective", "seed")} | results[case.digest]
        for case in plan.cases
    )
    result = Study(plan.name, folder, tuple(plan.sweep), tuple(rows))
    write_table(result)
    return result
