"""A proved upper bound over the whole parameter set. `docs/certificates.md` has the argument."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .. import _checks as check
from .. import _kernel
from .._errors import Stopped
from .._types import Array
from ..model._compiled import Compiled
from ..model._goals import MARGIN
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for
from ..parallel._executor import Allowance, Executor
from ..parallel._runner import Runner, interrupt_requests
from ._landscape import COST, OBJECTIVES, Landscape, Points
from ._supply import MOST_LOCAL_PARAMETERS, SupplyProof, pieces_if_provable
from ._survey import Survey, is_plain, terms_of
from ._worst_case import generator, unstable_message

DEFAULT_GAP = 0.01
#: Looser bounds come first, so that a time limit or Ctrl-C leaves one to report.
_EARLIER_GAPS = (10.0, 0.3)
#: Under high gain they are no cheaper, so each gets only so many cells, or this share of a time limit.
_EARLIER_CELLS, _EARLIER_SHARE = 300, 0.1
#: Of a time limit, for the search that comes first. The proof finds what that has missed.
_SEARCH_SHARE = 0.3
#: Of modelled work on one core, which bounds the cells.
_MOST_SECONDS = 3600
_TASKS_PER_ROUND = 16
_TASK_SECONDS = 0.15
#: The bound to aim for where the highest value found is zero, as no gap is relative to that.
_TINY_LEVEL = 1e-9

#: From this many parameters on, supply rates come first. Up to the second, cells follow where those fail.
_MANY_PARAMETERS, _MOST_FOR_CELLS = 5, 6

Cell = tuple[list[float], list[float]]

_MESSAGES = {
    "certified": "The upper bound and stability are proved for every parameter value.",
    "time_limit": "The time ran out before the gap was reached. Allow more time or a wider gap.",
    "interrupted": "The proof was interrupted before the gap was reached.",
    "cell_limit": "The gap was not reached in {cells:,} cells. Allow a wider gap, or fix some parameters.",
    "too_many_parameters": (
        f"A proof takes {_kernel.MAX_PROOF_PARAMETERS} varying parameters at most; or, for the worst case of "
        f"a thin network without Dyu, {MOST_LOCAL_PARAMETERS} in each subsystem. "
        "Fix some, or rely on the search."
    ),
    "not_tight": (
        "The upper bound and stability are proved, but not within the gap. "
        "The supply rates between neighbours must serve all values of the parameters at once, "
        "and splitting those did not close the gap{where}."
    ),
    "stalled": (
        "No proof was found{where}, however small the cell: the loop is all but unstable or very stiff "
        "there, an expression is all but undefined, or, for the ratio, Dzu is rank deficient or the time is "
        "discrete. Try a wider gap or a gain limit."
    ),
}


@dataclass(frozen=True)
class Certificate:
    """The result of `certify`."""

    #: Attained at `parameters`.
    lower: float
    #: Holds, with stability, for every α in the set; infinite if nothing was proved.
    upper: float
    parameters: Array
    #: "worst_case" or "ratio".
    objective: str
    #: The number examined.
    cells: int
    #: "certified", "not_tight", "unstable", "time_limit", "interrupted", "cell_limit", "too_many_parameters"
    #: or "stalled".
    status: str
    message: str = field(repr=False)
    #: Under several goals: the lower and the upper bound of each H∞ goal and each margin, by name.
    goals: dict[str, tuple[float, float]] = field(default_factory=dict, repr=False)


def _prove(
    problem: Compiled, item: tuple[Array, list[Cell], bool, float, float, int], allowance: Allowance
) -> tuple[float, list[Cell], tuple[float, list[float]], int, bool]:
    return problem.network.prove(*item, allowance.stop)


class _Proof:
    def __init__(
        self, landscape: Landscape, found: Points, progress: Callable[[float, float], None] | None
    ) -> None:
        self.landscape, self.best, self.progress = landscape, found[:1], progress
        self.upper, self.examined, self.stalled_at = math.inf, 0, found.alphas[0]
        dimension = len(landscape.problem.parameters.varying)
        #: A model, as a clock would make the result depend on the machine.
        self.cell_seconds = landscape.of(COST).seconds_each * (20 + 15 * dimension**2)

    def _volume(self, cells: list[Cell]) -> float:
        parameters = self.landscape.problem.parameters
        ends = parameters.shares(np.array(cells).reshape(len(cells), 2, len(parameters.names)))[
            :, :, parameters.varying
        ]
        return float((ends[:, 1] - ends[:, 0]).prod(axis=1).sum())

    def try_briefly(self, gap: float) -> bool:
        seconds, most = self.landscape.runner.stop.seconds_left, self.examined + _EARLIER_CELLS
        patience = _kernel.Stop(_EARLIER_SHARE * (seconds or 0))
        return self.reach(gap, lambda: self.examined > most and patience.due) == "certified"

    def run(self, gap: float) -> str:
        is_ratio, problem = self.landscape.quantity.name == "ratio", self.landscape.problem
        if len(problem.parameters.varying) > _kernel.MAX_PROOF_PARAMETERS:
            return "too_many_parameters"
        if is_ratio and problem.dt:
            return "stalled"
        # The ratio's proof gains little from the widest gap.
        for wide in _EARLIER_GAPS[is_ratio:]:
            if wide <= 3 * gap or not self.try_briefly(wide):
                break
        return self.reach(gap, lambda: self.examined * self.cell_seconds > _MOST_SECONDS)

    def reach(self, gap: float, gives_up: Callable[[], bool]) -> str:
        """Tries to prove a bound within `gap`; returns a status."""
        landscape, parameters = self.landscape, self.landscape.problem.parameters
        cells: list[Cell] = [(parameters.lower.tolist(), parameters.upper.tolist())]
        # The sliver keeps upper / lower - 1 within the gap after rounding.
        gap *= 1 - 1e-6
        level, budget = _TINY_LEVEL if self.best.top == 0 else 0.0, 16
        most = max(int(_TASK_SECONDS / self.cell_seconds), 1)
        while cells and math.isfinite(self.best.top):
            if landscape.runner.stop.due:
                raise Stopped
            if gives_up():
                return "cell_limit"
            level = max(level, self.best.top * (1 + gap))
            tasks = min(
                len(cells), _TASKS_PER_ROUND * max(1, min(self.examined // (4 * _TASKS_PER_ROUND * most), 64))
            )
            items = [
                (
                    landscape.coefficients,
                    cells[k::tasks],
                    landscape.quantity.name == "ratio",
                    level,
                    gap,
                    min(budget, most),
                )
                for k in range(tasks)
            ]
            levels, left, highest, examined, stalled = zip(
                *landscape.runner.map(_prove, landscape.problem, items), strict=True
            )
            level, budget, cells = max(levels), 4 * budget, [cell for own in left for cell in own]
            self.examined += sum(examined)
            value, alpha = max(highest)
            if value > self.best.top:
                self.best = Points(np.array([alpha]), np.array([value]), np.array([math.nan]))
                self.best = (self.best + landscape.climb(self.best.alphas, 1e-3)).ranked()[:1]
            elif any(stalled):
                self.stalled_at = np.array(left[stalled.index(True)][-1][0])
                return "stalled"
            if self.progress:
                self.progress(gap, 1 - self._volume(cells))
        if math.isfinite(self.best.top):
            self.upper = min(self.upper, level)
        return "certified"


def prove(
    landscape: Landscape, found: Points, gap: float, progress: Callable[[float, float], None] | None = None
) -> Certificate:
    """A certificate, from the highest points that a search found."""
    problem, dimension = landscape.problem, len(landscape.problem.parameters.varying)
    proof: _Proof | SupplyProof = _Proof(landscape, found, progress)
    status = ""
    try:
        if dimension >= _MANY_PARAMETERS and math.isfinite(found.top) and pieces_if_provable(landscape):
            proof = SupplyProof(landscape, found, progress)
            if landscape.runner.stop.seconds_left is not None and _EARLIER_GAPS[-1] > 3 * gap:
                status = proof.reach(_EARLIER_GAPS[-1])
            if status in ("", "certified"):
                status = proof.reach(gap)
        if not status or (status in ("not_tight", "stalled") and dimension <= _MOST_FOR_CELLS):
            earlier, proof = proof, _Proof(landscape, proof.best, progress)
            proof.upper, proof.examined = earlier.upper, earlier.examined
            status = proof.run(gap)
    except Stopped:
        status = "interrupted" if landscape.runner.stop.requested else "time_limit"
    lower, alpha = proof.best.top, proof.best.alphas[0]
    objective = next(name for name, quantity in OBJECTIVES.items() if quantity == landscape.quantity)
    if math.isinf(lower):
        return Certificate(
            lower, lower, alpha, objective, proof.examined, "unstable", unstable_message(problem, alpha)
        )
    return Certificate(
        lower,
        proof.upper,
        alpha,
        objective,
        proof.examined,
        status,
        _MESSAGES[status].format(where=problem.parameters.where(proof.stalled_at), cells=proof.examined),
    )


def _of_goals(problem: Compiled, survey: Survey, proofs: dict[int, Certificate]) -> Certificate:
    """The bounds are those of the soft H∞ goals, or else of the first goal with a proof."""
    bounds: dict[str, tuple[float, float]] = {}
    for index, proof in proofs.items():
        name = problem.aims[(survey.terms[index].key or (0,))[0]].name
        lower, upper = bounds.get(name, (0.0, 0.0))
        bounds[name] = max(lower, proof.lower), max(upper, proof.upper)
    words = []
    for aim in (aim for aim in problem.aims if aim.name in bounds):
        lower, upper = bounds[aim.name]
        if aim.kind == MARGIN:
            bounds[aim.name] = 1 / upper, 1 / lower
        if math.isfinite(upper):
            words.append(
                f"{aim.name!r} ≥ {1 / upper:.6g}" if aim.kind == MARGIN else f"{aim.name!r} ≤ {upper:.6g}"
            )
    soft = [proof for index, proof in proofs.items() if not survey.terms[index].is_hard]
    leading = soft or [next(iter(proofs.values()))]
    unstable = [proof for proof in proofs.values() if math.isinf(proof.lower)]
    worst = max(unstable or leading, key=lambda proof: proof.lower)
    verdict = next((proof for proof in (worst, *proofs.values()) if proof.status != "certified"), worst)
    message = verdict.message + (f" Proved: {', '.join(words)}." if words else "")
    if others := [repr(aim.name) for aim in problem.aims if aim.name not in bounds]:
        message += f" Not proved, as only H∞ goals and margins can be: {', '.join(others)}."
    upper = max(proof.upper for proof in (worst, *leading))
    cells = sum(proof.cells for proof in proofs.values())
    return replace(worst, upper=upper, cells=cells, status=verdict.status, message=message, goals=bounds)


def prove_goals(
    problem: Compiled,
    survey: Survey,
    found: Points,
    gap: float,
    progress: Callable[[float, float], None] | None = None,
) -> tuple[Certificate, Points]:
    """The certificate of a survey, and its highest points with those that the proofs have found."""
    proofs, points = {}, found.leaders()
    for index, term in enumerate(survey.terms):
        if term.quantity in OBJECTIVES.values():
            own = found.of_term(index).ranked()[:1]
            # A hard goal that has room to spare needs no tight proof.
            allowed = max(gap, 1 / own.values[0] - 1) if term.is_hard and own.values[0] else gap
            own = Points(own.alphas, own.values * term.scale, own.frequencies)
            proof = proofs[index] = prove(survey.landscape(index), own, allowed, progress)
            points += survey.tagged(
                index, Points(proof.parameters[None], np.array([proof.lower]), np.array([math.nan]))
            )
    if is_plain(problem):
        return proofs[0], points
    if proofs:
        return _of_goals(problem, survey, proofs), points
    whole = Landscape(problem.whole, survey.coefficients, COST, survey.runner)
    unlimited = replace(whole, runner=Runner(whole.runner.executor))
    proof = prove(whole, unlimited.at(found.alphas[:1]), gap, progress)
    names = ", ".join(repr(aim.name) for aim in problem.aims)
    note = "No goal is an H∞ norm, so the bounds are on the norm from all of w to all of z."
    return replace(proof, message=f"{proof.message} {note} Not proved: {names}."), points


def seconds_allowed(time_limit: float | None) -> float | None:
    return (
        None
        if time_limit is None or time_limit == math.inf
        else check.number(time_limit, "time_limit", least=0)
    )


def certify(
    problem: Problem,
    strategy: Strategy,
    *,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    executor: Executor | None = None,
    objective: str = "worst_case",
    progress: Callable[[float, float], None] | None = None,
) -> Certificate:
    """Bounds on the worst case, or on the ratio, with upper ≤ (1 + gap) lower.

    At `time_limit` (in seconds) or on Ctrl-C, the bounds reached are returned. `progress` is called
    with the gap being worked on, and the share of the parameter set, or of the frequencies, where it is
    proved. Of several goals, the H∞ norms and the margins are proved, and the message names the others.
    """
    form = compiled(problem)
    coefficients, gap = coefficients_for(form, strategy), check.number(gap, "gap", above=0)
    quantity, unlimited = OBJECTIVES[check.choice(objective, "objective", OBJECTIVES)], Runner.on(executor)
    terms = terms_of(form, quantity)
    provable = [term for term in terms if term.quantity in OBJECTIVES.values()] or terms
    survey = Survey(provable, coefficients, unlimited.within(seconds_allowed(time_limit)))
    with interrupt_requests(survey.runner.stop):
        found = replace(survey, runner=unlimited).at(form.parameters.center[None])
        limit = survey.runner.stop.seconds_left
        searching = replace(survey, runner=survey.runner.within(limit and _SEARCH_SHARE * limit))
        with suppress(Stopped):
            for thorough in (False, True):
                hints = partial(found.leaders().hints, 1)
                found = found.leaders() + searching.search(generator(0), thorough=thorough, hints=hints)[0]
        return prove_goals(form, survey, found, gap, progress)[0]
