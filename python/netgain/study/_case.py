"""The work on one case, as a worker does it. It touches no file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import InputError, Stopped
from .._types import Array
from ..analysis._audit import UNCONFIRMED
from ..analysis._landscape import OBJECTIVES, RATIO, Landscape
from ..analysis._search import maximize
from ..analysis._survey import is_plain
from ..analysis._worst_case import SAME_VALUE, generator, is_attained
from ..files._documents import stored_number, to_json
from ..model._compiled import Compiled
from ..model._goals import HINF
from ..model._problem import compiled
from ..model._strategy import coefficients_for, strategy_of
from ..parallel._executor import Allowance
from ..parallel._runner import Runner
from ..synthesis._design import run_design
from ..synthesis._headway import least_headway
from ..synthesis._result import Design, from_document, to_document
from ._checkpoint import Saved, Saver
from ._plan import HEADWAY, Case, changed
from ._plateau import on_plateau
from ._table import Entries, entries_of, entries_without_result
from ._transfer import embedded


@dataclass(frozen=True)
class Job:
    case: Case
    #: The file of the case to start from, by its name and its content, and whether this case contains it.
    origin: str | None = None
    document: Mapping[str, Any] | None = None
    is_contained: bool = False
    #: What an earlier attempt has saved, and how often this one saves.
    unfinished: Mapping[str, Any] | None = None
    save_seconds: float = math.inf


def _start(problem: Compiled, origin: Design, job: Job) -> Array | None:
    own = compiled(origin.problem)
    if job.is_contained:
        return embedded(problem, own, coefficients_for(own, origin.strategy), generator(origin.seed))
    try:
        return coefficients_for(problem, origin.strategy, is_start=True)
    except InputError:
        # Under full information, say, no vehicle is like one of the shorter platoon.
        return None


def _no_worse(design: Design, origin: Design, landscape: Landscape) -> Design:
    """The gains of the contained case stand if the design has not beaten them.

    Two searches never agree to the last digit, so those gains keep their value unless it is refuted.
    """
    if design.value <= origin.value:
        return design
    value, alpha = origin.value, origin.worst_parameters
    if design.value > value * (1 + SAME_VALUE) or not is_attained(landscape, alpha, value):
        hints = np.vstack([alpha, design.worst_parameters])
        found = maximize(landscape, generator(design.seed), thorough=True, hints=hints)
        if not math.isclose(found.top, value, rel_tol=SAME_VALUE):
            value, alpha = found.top, found.alphas[0]
    if design.value <= value:
        return design
    is_doubted = UNCONFIRMED in (design.status, origin.status) or math.isinf(design.value)
    verdict = origin if is_doubted else design
    return replace(
        design,
        strategy=strategy_of(landscape.problem, landscape.coefficients),
        value=value,
        lower_bound=min(design.lower_bound, value),
        worst_parameters=alpha,
        certificate=origin.certificate if value == origin.value else None,
        status=verdict.status,
        message=f"It has the gains of the case that it started from. {verdict.message}",
    )


def _is_same_loop(design: Design, origin: Design, start: Array | None) -> bool:
    problem = compiled(design.problem)
    if start is None or design.value != origin.value:
        return False
    is_same_plant = problem.model.measurement_names == compiled(origin.problem).model.measurement_names
    return is_same_plant and np.array_equal(coefficients_for(problem, design.strategy), start)


def _ratio(design: Design, is_wanted: bool, runner: Runner) -> float:
    if design.objective == "ratio" or math.isinf(design.value):
        return design.value
    if not is_wanted:
        return math.nan
    problem = compiled(design.problem)
    if [goal.kind for goal in design.goals if goal.bound is None] != [HINF]:
        return math.nan
    landscape = Landscape(problem.focus(), coefficients_for(problem, design.strategy), RATIO, runner)
    return maximize(landscape, generator(design.seed), thorough=True).top


def _design(problem: Compiled, job: Job, start: Array | None, allowance: Allowance) -> Design:
    options = {name: value for name, value in job.case.options.items() if name != "ratio"}
    saved = Saved.read(problem, job.unfinished) if job.unfinished else None
    if saved:
        start, options["time_limit"] = saved.gains, saved.time_left(options["time_limit"])
    saver = Saver(problem, options, saved, allowance.post, job.save_seconds)
    design = run_design(problem, Runner.inside(allowance), start=start, keep=saver, **options)
    return saved.completed(design) if saved else design


def _from_contained(
    problem: Compiled, job: Job, origin: Design, start: Array, allowance: Allowance
) -> Design:
    runner = Runner.inside(allowance)
    if not is_plain(problem):
        return _design(problem, job, start, allowance)
    if not job.unfinished and (
        design := on_plateau(problem, start, origin, runner, job.case.options["time_limit"])
    ):
        return design
    landscape = Landscape(problem.focus(), start, OBJECTIVES[origin.objective], runner)
    return _no_worse(_design(problem, job, start, allowance), origin, landscape)


def _results(base: Compiled, job: Job, allowance: Allowance) -> tuple[Entries, str]:
    problem = Compiled(changed(base.source, job.case.changes))
    origin = from_document(job.document) if job.document else None
    start = _start(problem, origin, job) if origin else None
    headway = {}
    if job.case.options.get(HEADWAY):
        found = least_headway(problem, None, Runner.inside(allowance), job.case.options["seed"])
        design, headway = found.design, {HEADWAY: found.value}
    elif origin and start is not None and job.is_contained:
        design = _from_contained(problem, job, origin, start, allowance)
    else:
        design = _design(problem, job, start, allowance)
    if job.document and origin and job.is_contained and _is_same_loop(design, origin, start):
        ratio = stored_number(job.document["study"].get("ratio"), "ratio")
    else:
        ratio = _ratio(design, job.case.options["ratio"], Runner.inside(allowance))
    own = {"ratio": ratio, "start": None if start is None else job.origin} | headway
    return entries_of(design, ratio, job.case.file_name) | headway, to_json(
        to_document(design) | {"study": own}
    )


def run_case(base: Compiled, job: Job, allowance: Allowance) -> tuple[Entries, str]:
    """The table's entries, and the design file's text, which is empty if the case has failed."""
    try:
        return _results(base, job, allowance)
    except (Stopped, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the kernel is no Exception, and must not end the others.
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return entries_without_result("failed", reason), ""
