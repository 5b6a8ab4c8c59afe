"""What all verbs share: their result, their executor, and the check of their outputs."""

import math
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netgain as ng

from .. import _checks as check
from .._errors import InputError
from ..files._disk import check_writable
from ..report._summary import brief_laws, design_facts
from ..synthesis._result import to_document


@dataclass(frozen=True)
class Outcome:
    """Each form is made only if it is asked for."""

    fields: Callable[[], dict[str, Any]]
    text: Callable[[], str]
    usable: bool = True


def aligned(rows: Iterable[Sequence[str]]) -> str:
    listed = list(rows)
    widths = [max(map(len, column)) for column in zip(*listed, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in listed)


def executor_for(options: Namespace) -> ng.Executor:
    if options.ray is None:
        if options.wait is not None:
            raise InputError("--wait needs --ray")
        return ng.ThreadExecutor(options.workers)
    if options.wait is None:
        return ng.RayExecutor(options.ray, workers=options.workers)
    if options.wait != math.inf:
        check.number(options.wait, "--wait", above=0)
    return ng.RayExecutor(options.ray, workers=options.workers, timeout=options.wait)


def check_outputs(source: str, *paths: str | Path | None) -> None:
    for path in filter(None, paths):
        if check_writable(path).resolve() == Path(source).resolve():
            raise InputError(f"{path}: is the input file, which would be lost")


def design_outcome(result: ng.Design, *, is_saved: bool) -> Outcome:
    usable = math.isfinite(result.value)

    def fields() -> dict[str, Any]:
        return {key: value for key, value in to_document(result).items() if key != "problem"}

    def text() -> str:
        parts = [aligned(design_facts(result)), aligned(brief_laws(result)) if usable else ""]
        if not is_saved:
            parts.append(
                "Nothing was saved; -o FILE writes a design file." if usable else "Nothing was saved."
            )
        return "\n\n".join(filter(None, parts))

    return Outcome(fields, text, usable and result.status != "infeasible")
