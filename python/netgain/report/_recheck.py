"""Checks what a file says of its gains before it is repeated, since gains and problems get edited."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, Stopped
from .._types import Array
from ..analysis._certificate import Certificate, prove
from ..analysis._landscape import OBJECTIVES, Landscape
from ..analysis._search import maximize, maximize_in_time
from ..analysis._survey import is_plain
from ..analysis._worst_case import SAME_VALUE, generator, is_attained
from ..model._problem import compiled
from ..model._strategy import coefficients_for
from ..parallel._runner import Runner
from ..study._table import NUMBERS, Study
from ..synthesis._evaluate import EVALUATED, judge
from ..synthesis._result import Design, load_design

#: A search finds as much above the value of a design that nobody touched.
_SEARCH_SLACK = 1e-3
#: The time for proving a stored bound again.
_PROOF_SECONDS = 10.0
#: And for that search, which only a large network uses up.
_SEARCH_SECONDS = 15.0

_RECHECKED = (
    "The stored figures do not hold for these gains and this problem, so they were dropped. "
    "A new search found this value."
)
_NOT_SEARCHED_AGAIN = "The value is attained, but the search that checks it again was cut short."
_NOT_PROVED_AGAIN = "These bounds are as stored: a search agrees, but run certify to prove them again."


def _landscape(design: Design, objective: str, runner: Runner) -> Landscape:
    problem = compiled(design.problem).focus()
    return Landscape(problem, coefficients_for(problem, design.strategy), OBJECTIVES[objective], runner)


def _judged(design: Design, runner: Runner) -> Design:
    points = np.array([goal.parameters for goal in design.goals])
    hints = compiled(design.problem).network.project(points, False)
    return judge(design.strategy, design.objective, runner, hints=hints)


def _with_findings(design: Design, found: Design) -> Design:
    holds = found.status == EVALUATED
    return replace(
        design,
        value=found.value,
        lower_bound=found.lower_bound,
        worst_parameters=found.worst_parameters,
        status="rechecked" if holds else found.status,
        message=_RECHECKED if holds else f"{_RECHECKED} {found.message}",
        history=(),
        _goals=() if is_plain(compiled(design.problem)) else found.goals,
        certificate=None,
    )


def _highest_in_time(landscape: Landscape, hint: Array) -> tuple[float, bool]:
    """What a quick search finds, and whether it came to its end."""
    limited = replace(landscape, runner=landscape.runner.within(_SEARCH_SECONDS))
    try:
        found, is_complete = maximize_in_time(limited, generator(0), thorough=False, hints=hint[None])
    except Stopped:
        return 0.0, False
    return found.top, is_complete


def with_true_value(design: Design, runner: Runner) -> Design:
    """The design itself if its value is attained and a quick search finds no more; else a corrected one."""
    if not is_plain(compiled(design.problem)):
        found = _judged(design, runner)
        pairs = zip(design.goals, found.goals, strict=True)
        holds = all(
            old.met == new.met and math.isclose(old.value, new.value, rel_tol=_SEARCH_SLACK)
            for old, new in pairs
        )
        return design if holds else _with_findings(design, found)
    landscape, worst = _landscape(design, design.objective, runner), design.worst_parameters
    if is_attained(landscape, worst, design.value) and design.lower_bound <= design.value * (1 + SAME_VALUE):
        if math.isinf(design.value):
            return design
        highest, is_complete = _highest_in_time(landscape, worst)
        if highest <= design.value * (1 + _SEARCH_SLACK):
            if is_complete or _NOT_SEARCHED_AGAIN in design.message:
                return design
            return replace(design, message=f"{design.message} {_NOT_SEARCHED_AGAIN}")
    return _with_findings(design, _judged(design, runner))


def with_certificate(design: Design, certificate: Certificate) -> Design:
    """Takes in a new proof, with any worse point that it found."""
    design = replace(design, certificate=certificate)
    is_comparable = certificate.objective == design.objective and is_plain(compiled(design.problem))
    if not (is_comparable and certificate.lower > design.value):
        return design
    design = replace(design, value=certificate.lower, worst_parameters=certificate.parameters)
    if certificate.status == "unstable":
        return replace(design, status=certificate.status, message=certificate.message)
    return design


def _true_certificate(design: Design, stored: Certificate, runner: Runner) -> Certificate | None:
    landscape = _landscape(design, stored.objective, runner)
    if not is_attained(landscape, stored.parameters, stored.lower):
        return None
    if math.isinf(stored.upper):
        return stored
    found = maximize(landscape, generator(0), thorough=False, hints=stored.parameters[None])
    gap = stored.upper / stored.lower - 1 if stored.lower else SAME_VALUE
    if not found.top <= stored.upper or not gap > 0:
        return None
    # An edit can raise a peak that only a proof finds.
    again = prove(replace(landscape, runner=runner.within(_PROOF_SECONDS)), found, gap)
    if again.upper <= stored.upper:
        return stored
    if again.status == "certified" or again.lower > stored.upper:
        return again
    return replace(stored, message=_NOT_PROVED_AGAIN)


def rechecked(design: Design, runner: Runner) -> Design:
    """`with_true_value`, and a certificate only as far as it holds."""
    design = with_true_value(design, runner)
    if design.certificate is None:
        return design
    if not is_plain(compiled(design.problem)):
        return replace(
            design,
            certificate=replace(
                design.certificate, message=f"{design.certificate.message} {_NOT_PROVED_AGAIN}"
            ),
        )
    certificate = _true_certificate(design, design.certificate, runner)
    highest = design.value * (1 + _SEARCH_SLACK)
    if certificate and certificate.objective == design.objective and certificate.lower > highest:
        missed = replace(design, worst_parameters=certificate.parameters)
        design = _with_findings(missed, _judged(missed, runner))
    return replace(design, certificate=certificate)


def _true_row(row: dict[str, Any], folder: Path, runner: Runner) -> dict[str, Any]:
    try:
        design = load_design(folder / Path(str(row["file"])).name)
    except InputError:
        # A table may travel without its designs.
        return row
    if not is_plain(compiled(design.problem)):
        holds = design.value == row["value"] and with_true_value(design, runner) is design
    else:
        holds = is_attained(
            _landscape(design, design.objective, runner), design.worst_parameters, row["value"]
        )
    if holds:
        return row
    message = "The stored value does not hold for this case's file. Run the study again."
    return row | dict.fromkeys(NUMBERS, math.nan) | {"status": "stale", "message": message}


def rechecked_study(study: Study, runner: Runner) -> Study:
    return replace(study, rows=tuple(_true_row(row, study.folder, runner) for row in study.rows))
