"""A finished design, and its file."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from .. import _checks as check
from .. import _kernel
from .._errors import InputError
from .._types import Array, PathName
from ..analysis._certificate import Certificate
from ..analysis._goal_results import GoalResult
from ..analysis._landscape import OBJECTIVES
from ..analysis._survey import is_plain
from ..files._disk import write_text
from ..files._documents import read_document, stored_number, to_json
from ..files._table import check_version, items, mapping, table, text, within
from ..model._compiled import MODELS, Compiled
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for, strategy_of
from ._run import Step

FORMAT_VERSION = 1
_FIELDS = (
    "objective",
    "method",
    "seed",
    "value",
    "lower_bound",
    "worst_parameters",
    "status",
    "message",
    "seconds",
)
_REQUIRED = ("format_version", *_FIELDS, "parameter_names", "problem", "gains", "history")
_CERTIFICATE_FIELDS = ("lower", "upper", "parameters", "objective", "cells", "status", "message")
_GOAL_FIELDS = ("name", "kind", "value", "bound", "parameters", "met")
_STEP_FIELDS = ("stage", "value", "scenarios", "seconds")


@dataclass(frozen=True)
class Design:
    """The result of `design`."""

    strategy: Strategy
    #: The worst case or ratio found, attained at `worst_parameters`; infinite if unstable there.
    value: float
    #: No strategy has a lower value.
    lower_bound: float
    worst_parameters: Array
    #: "converged", "stalled", "iteration_limit", "time_limit", "interrupted"; "infeasible" if it misses a
    #: hard goal; "unconfirmed" if a second check doubts the value; or, with an infinite value,
    #: "unstable" or "unstabilizable".
    status: str
    message: str = field(repr=False)
    objective: str
    method: str = field(repr=False)
    seed: int = field(repr=False)
    seconds: float = field(repr=False)
    history: tuple[Step, ...] = field(repr=False)
    certificate: Certificate | None = field(default=None, repr=False)
    #: The start, the steps and the search that were chosen, in words.
    plan: str = field(default="", repr=False)
    _goals: tuple[GoalResult, ...] = field(default=(), repr=False)

    @property
    def goals(self) -> tuple[GoalResult, ...]:
        """What each goal comes to. A problem that states none has one, its H∞ norm."""
        aims = compiled(self.problem).aims
        if not is_plain(compiled(self.problem)):
            return self._goals
        name, is_stable = aims[0].name if aims else "hinf", math.isfinite(self.value)
        return (GoalResult(name, "hinf", self.value, None, self.worst_parameters, is_stable),)

    @property
    def problem(self) -> Problem:
        return self.strategy.problem

    @property
    def largest_gain(self) -> float:
        return self.strategy.largest_gain

    def save(self, path: PathName) -> None:
        """Writes a design file, which holds the problem too. An old file is replaced atomically."""
        write_text(path, to_json(to_document(self)))


def _stored(certificate: Certificate) -> dict[str, Any]:
    return {key: value for key, value in asdict(certificate).items() if key != "goals" or value}


def to_document(design: Design) -> dict[str, Any]:
    problem = compiled(design.problem)
    coefficients = coefficients_for(problem, design.strategy)
    gains = {
        subsystem.name: {
            problem.basis[term]: block.of(coefficients)[:, :, place] for place, term in enumerate(block.terms)
        }
        for subsystem, block in zip(problem.subsystems, problem.layout.blocks, strict=True)
    }
    return {
        "format_version": FORMAT_VERSION,
        "netgain_version": _kernel.VERSION,
        **{name: getattr(design, name) for name in _FIELDS},
        "parameter_names": problem.parameters.names,
        **({"plan": design.plan} if design.plan else {}),
        **({"goals": [asdict(goal) for goal in design.goals]} if problem.aims else {}),
        "largest_gain": design.largest_gain,
        "certificate": design.certificate and _stored(design.certificate),
        "problem": problem.source,
        "gains": gains,
        "history": [asdict(step) for step in design.history],
    }


def _in_order(problem: Compiled, value: object) -> Compiled:
    """A tool that sorts a file's keys changes the order of the parameters, which α depends on."""
    order = [
        problem.parameters.lookup.index(name, "parameter_names") for name in items(value, "parameter_names")
    ]
    if order == list(range(len(problem.parameters.names))):
        return problem
    if problem.convoy or sorted(order) != list(range(len(problem.parameters.names))):
        raise InputError("parameter_names: does not list the problem's parameters")
    ranges = list(problem.parameters.ranges.items())
    return Compiled(problem.source | {"parameters": dict(ranges[i] for i in order)})


def _read_gains(problem: Compiled, value: object) -> Strategy:
    def matching(given: object, place: str, names: list[str]) -> list[Any]:
        """The entries in the order of `names`, which may differ from each other only in case."""
        entries = mapping(given, place)
        proper = entries if set(entries) == set(names) else table(entries, place, names, names)
        return [proper[name] for name in names]

    layout, names = problem.layout, [subsystem.name for subsystem in problem.subsystems]
    coefficients = np.full(layout.count, np.nan)
    for name, block, own in zip(names, layout.blocks, matching(value, "gains", names), strict=True):
        terms, values = [problem.basis[term] for term in block.terms], np.zeros(block.shape)
        for place, given in enumerate(matching(own, f"gains.{name}", terms)):
            matrix = check.finite_array(given, f"gains.{name}.{terms[place]}")
            if matrix.shape != block.shape[:2] and (matrix.size or values.size):
                raise InputError(
                    f"gains.{name}.{terms[place]}: has shape {matrix.shape}, "
                    f"but must have shape {block.shape[:2]}"
                )
            values[:, :, place] = matrix.reshape(block.shape[:2])
        if (np.abs(coefficients[block.span] - values.ravel()) > 0).any():
            raise InputError(f"gains.{name}: differs from the vehicles that it shares its gains with")
        coefficients[block.span] = values.ravel()
    return strategy_of(problem, coefficients)


def _read_certificate(problem: Compiled, value: object) -> Certificate:
    given = table(value, "", (*_CERTIFICATE_FIELDS, "goals"), _CERTIFICATE_FIELDS)

    def ends(name: str, own: object) -> tuple[float, float]:
        numbers = [stored_number(end, f"goals.{name}") for end in items(own, f"goals.{name}")]
        check.integer(len(numbers), f"goals.{name}: the number of bounds", 2, 2)
        return numbers[0], numbers[1]

    return Certificate(
        stored_number(given["lower"], "lower"),
        stored_number(given["upper"], "upper"),
        problem.parameters.point(given["parameters"]),
        check.choice(given["objective"], "objective", OBJECTIVES),
        check.integer(given["cells"], "cells"),
        text(given["status"], "status"),
        text(given["message"], "message"),
        {name: ends(name, own) for name, own in mapping(given.get("goals", {}), "goals").items()},
    )


def _read_goals(problem: Compiled, value: object) -> tuple[GoalResult, ...]:
    """The names, kinds and bounds are the problem's own."""
    listed, results = items(value, "goals"), []
    if is_plain(problem) or not listed:
        return ()
    if len(listed) != len(problem.aims):
        raise InputError(f"goals: has {len(listed)} entries, but the problem has {len(problem.aims)} goals")
    for k, (aim, entry) in enumerate(zip(problem.aims, listed, strict=True)):
        with within(f"goals[{k + 1}]"):
            given = table(entry, "", _GOAL_FIELDS, ("value", "parameters", "met"))
            found = stored_number(given["value"], "value")
            alpha = problem.parameters.point(given["parameters"])
            results.append(
                GoalResult(aim.name, aim.kind, found, aim.bound, alpha, check.flag(given["met"], "met"))
            )
    return tuple(results)


def _read_step(value: object, place: str) -> Step:
    given = table(value, place, _STEP_FIELDS, _STEP_FIELDS)
    with within(place):
        return Step(
            text(given["stage"], "stage"),
            stored_number(given["value"], "value"),
            check.integer(given["scenarios"], "scenarios"),
            check.number(given["seconds"], "seconds"),
        )


def from_document(document: Mapping[str, Any]) -> Design:
    keys = {str(key).lower(): value for key, value in document.items()}
    if keys.keys() & MODELS:
        raise InputError(
            "is a problem file, not a design file; make one with 'netgain design FILE -o design.json'"
        )
    # First, since a newer format may have keys that this one does not know.
    check_version(keys.get("format_version", 1), FORMAT_VERSION)
    given = table(
        document,
        "",
        (*_REQUIRED, "netgain_version", "largest_gain", "certificate", "study", "plan", "goals"),
        _REQUIRED,
    )
    with within("problem"):
        problem = Compiled(given["problem"])
    problem = _in_order(problem, given["parameter_names"])
    with within("certificate"):
        certificate = _read_certificate(problem, given["certificate"]) if "certificate" in given else None
    with within("worst_parameters"):
        worst = problem.parameters.point(given["worst_parameters"])
    return Design(
        strategy=_read_gains(problem, given["gains"]),
        value=stored_number(given["value"], "value"),
        lower_bound=stored_number(given["lower_bound"], "lower_bound"),
        worst_parameters=worst,
        status=text(given["status"], "status"),
        message=text(given["message"], "message"),
        objective=check.choice(given["objective"], "objective", OBJECTIVES),
        method=text(given["method"], "method"),
        seed=check.integer(given["seed"], "seed", 0, 2**128),
        seconds=check.number(given["seconds"], "seconds"),
        history=tuple(
            _read_step(step, f"history[{k + 1}]") for k, step in enumerate(items(given["history"], "history"))
        ),
        certificate=certificate,
        plan=text(given["plan"], "plan") if given.get("plan") else "",
        _goals=_read_goals(problem, given.get("goals", [])),
    )


def load_design(path: PathName) -> Design:
    """Reads a design file back exactly."""
    with within(path):
        return from_document(read_document(path))
