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
from ..parallel._executor import Executor
from ..parallel._runner import Runner, interrupt_requests
from ._cells import EARLIER_GAPS, CellProof
from ._landscape import COST, OBJECTIVES, Landscape, Points
from ._supply import MOST_LOCAL_PARAMETERS, SupplyProof, falls_into_pieces
from ._survey import Survey, is_plain, terms_of
from ._worst_case import generator, unstable_message

DEFAULT_GAP = 0.01
#: Of a time limit, for the search that comes first. The proof finds what that has missed.
_SEARCH_SHARE = 0.3
#: From this many parameters on, supply rates come first. Up to the second, cells follow where those fail.
_MANY_PARAMETERS, _MOST_FOR_CELLS = 5, 6
#: A cell costs the whole loop, so with more states supply rates come first from three parameters on.
_MOST_STATES_FOR_CELLS = 10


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


def prove(
    landscape: Landscape, found: Points, gap: float, progress: Callable[[float, float], None] | None = None
) -> Certificate:
    """A certificate, from the highest points that a search found."""
    problem, dimension = landscape.problem, len(landscape.problem.parameters.varying)
    proof: CellProof | SupplyProof = CellProof(landscape, found, progress)
    status = ""
    try:
        is_large = dimension > 2 and problem.layout.sizes.states > _MOST_STATES_FOR_CELLS
        is_many = dimension >= _MANY_PARAMETERS or is_large
        if is_many and math.isfinite(found.top) and falls_into_pieces(landscape):
            proof = SupplyProof(landscape, found, progress)
            if landscape.runner.stop.seconds_left is not None and EARLIER_GAPS[-1] > 3 * gap:
                status = proof.reach(EARLIER_GAPS[-1])
            if status in ("", "certified"):
                status = proof.reach(gap)
        if not status or (status in ("not_tight", "stalled") and dimension <= _MOST_FOR_CELLS):
            earlier, proof = proof, CellProof(landscape, proof.best, progress)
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
        name = problem.aims[survey.terms[index].goal].name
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
