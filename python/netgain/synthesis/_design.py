"""`design`: runs a method within its time, then reports what a final search and a second check bear out."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .. import _checks as check
from .._errors import ConvergenceError, InputError, Stopped
from .._types import Array
from ..analysis._audit import UNCONFIRMED
from ..analysis._certificate import DEFAULT_GAP, Certificate, prove_goals, seconds_allowed
from ..analysis._goal_results import unmet
from ..analysis._landscape import COST, OBJECTIVES, Points
from ..analysis._search import thorough_seconds
from ..analysis._survey import is_plain
from ..analysis._worst_case import generator
from ..model._compiled import Compiled
from ..model._lengths import is_long, with_one_law
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for, strategy_of
from ..parallel._executor import Executor
from ..parallel._runner import Runner, interrupt_requests
from . import _verdict as verdict
from ._algorithm1 import SubgradientMethod, design_by_subgradient
from ._archive import Archive, Depth, Searched
from ._descent import within_limit
from ._exchange import exchange
from ._goal import Feasibility, goal_for
from ._plan import choose_plan
from ._result import Design
from ._run import Keep, Log, Run, Step
from ._samples import Samples

METHODS = ("auto", "subgradient")
_MOST_RESTARTS = 100_000
_MOST_REDESIGNS = 5
#: A proof's worst point must exceed the design's value by this share to be designed for.
_WORTH_A_REDESIGN = 1e-3
#: Shares of a time limit: for the lower bound, for a proof, and the least and the most for the final search.
_BOUND_SHARE, _PROOF_SHARE, _SEARCH_SHARES = 0.25, 0.3, (0.1, 0.4)
#: The final search, and then the checks, may each run over by this share of the limit and so many seconds.
_GRACE_SHARE, _GRACE_SECONDS = 0.03, 0.35
#: The second check gets the modelled time of so many norms, and at most this share of the limit.
_CHECK_NORMS, _CHECK_SHARE = 20, 0.15
#: After Ctrl-C they each get so many seconds.
_INTERRUPTED_SECONDS = 1.0


@dataclass(frozen=True)
class _Clock:
    """The runners of a design's phases. Only `outer` does not heed Ctrl-C."""

    outer: Runner
    whole: Runner
    limit: float | None

    def until(self, share: float) -> Runner:
        """Ends with this share of the limit left."""
        left = self.whole.stop.seconds_left
        return (
            self.whole if self.limit is None or left is None else self.whole.within(left - share * self.limit)
        )

    def with_grace(self, interruption: Runner, spared: float = 0.0) -> Runner:
        if interruption.stop.requested:
            return self.outer.within(_INTERRUPTED_SECONDS)
        if self.limit is None:
            return interruption
        return interruption.within(
            (self.whole.stop.seconds_left or 0) + _GRACE_SHARE * self.limit + _GRACE_SECONDS - spared
        )


def _hardest(run: Run) -> Points:
    return Samples.at(run.goal.bound.alpha[None]).points


def _improve(
    run: Run, method: str | SubgradientMethod, start: Array | None, restarts: int | None
) -> tuple[str, str, str]:
    """The status, the message and the plan. The designs are in the run's archive."""
    plan = (
        None if isinstance(method, SubgradientMethod) else choose_plan(run, is_start_given=start is not None)
    )
    words = str(plan or "Algorithm 1 of the paper.")
    try:
        if start is not None:
            run.log.latest = run.problem, start
        if math.isinf(run.goal.bound.value):
            return "unstabilizable", "", words
        if plan is None:
            assert isinstance(method, SubgradientMethod)
            return *design_by_subgradient(run, start, method), words
        if start is not None and start not in run.archive:
            # So that the result is never worse than the start.
            run.archive.search(run.survey(within_limit(run.problem, start)), _hardest(run), Depth.QUICK)
        state = plan.start(run, start, restarts)
        status = "stalled"
        if state is not None:
            plan = choose_plan(run, is_start_given=start is not None, started=state)
            words = str(plan)
            status = exchange(run, state, plan.stepper, plan.search)[0]
            run.log.latest = None
        return status, verdict.ENDINGS[status].format(tolerance=plan.stepper.tolerance), words
    except Stopped:
        status = "interrupted" if run.runner.stop.requested else "time_limit"
        if status == "interrupted":
            run.log.record(status, run.archive.leader.value if run.archive.leader else math.inf, 0)
        return status, verdict.ENDINGS[status], words
    except ConvergenceError as error:
        if not (run.archive.leader and math.isfinite(run.archive.leader.value)) and run.log.latest is None:
            raise
        return "stalled", f"A step failed, so these are the best gains before it: {error}.", words


def _best(run: Run, outer: Runner) -> Searched:
    """The best gains, searched as far as the time allows, and at one point in any case."""
    archive, leader = run.archive, run.archive.leader
    latest = np.zeros(run.problem.layout.count) if run.log.latest is None else run.lifted(*run.log.latest)
    latest = within_limit(run.problem, latest)
    hints = leader.found if leader else _hardest(run)
    with suppress(Stopped):
        if leader is None or (run.log.latest and latest not in archive):
            archive.search(run.survey(latest), hints, Depth.QUICK)
        archive.settle(run.survey())
    run.log.latest = None
    outer.check()
    return archive.leader or archive.add(
        latest, replace(run, runner=outer).survey(latest).at(hints.alphas[:1]), Depth.PARTIAL
    )


def _judged(run: Run, best: Searched, status: str, message: str) -> tuple[verdict.Findings, str, str]:
    """The findings, the status and the message, after the second check."""
    findings = verdict.findings(run.problem, run.goal, run.survey(best.coefficients), best.found)
    value, is_cut_short = findings.value, status in ("time_limit", "interrupted")
    if math.isinf(value) and not findings.doubt:
        if not is_cut_short or math.isinf(findings.bound.value):
            with suppress(Stopped):
                return findings, *verdict.failure(run, best, findings.bound)
        status = "interrupted" if status == "interrupted" else "time_limit"
        return findings, status, f"No stabilizing strategy was found yet. {verdict.ENDINGS[status]}"
    if failed := unmet(run.problem, findings.goals):
        if not is_cut_short:
            status, message = "infeasible", verdict.INFEASIBLE
        message = f"{message} The nearest design misses its hard goals: {failed}"
    elif status == "converged" and (best.depth < Depth.THOROUGH or run.runner.stop.due):
        status = "interrupted" if run.runner.stop.requested else "time_limit"
        message = verdict.ENDINGS[status]
    elif isinstance(run.goal, Feasibility) and not is_cut_short:
        status, message = "converged", verdict.FEASIBLE
    elif status == "converged" and 0 < value <= run.goal.target:
        message = verdict.AT_THE_BOUND.format(gap=value / findings.lower_bound - 1)
    notes = [
        findings.doubt,
        message,
        verdict.DEPTHS[best.depth] if len(run.problem.parameters.varying) else "",
        "" if findings.is_checked else verdict.NOT_CHECKED,
        findings.bound.note,
    ]
    return findings, UNCONFIRMED if findings.doubt else status, " ".join(filter(None, notes))


def _worked_on(problem: Compiled, start: Array | None) -> tuple[Compiled, Array | None]:
    """The channel of a plain goal. Else a long platoon gets one law, unless its start has many."""
    if is_plain(problem):
        return problem.focus(), start
    shared = with_one_law(problem) if is_long(problem) else problem
    with suppress(InputError):
        return shared, None if start is None else coefficients_for(shared, strategy_of(problem, start))
    return problem, start


def run_design(
    problem: Compiled,
    runner: Runner,
    *,
    objective: str,
    method: str | SubgradientMethod,
    seed: int,
    time_limit: float | None,
    certify: bool,
    start: Array | None = None,
    restarts: int | None = None,
    gap: float = DEFAULT_GAP,
    progress: Callable[[Step], None] | None = None,
    keep: Keep | None = None,
) -> Design:
    """`design` on checked arguments. The stop of `runner` ends it without a result."""
    method = SubgradientMethod() if method == "subgradient" else method
    if method != "auto" and not is_plain(problem):
        raise InputError("method: Algorithm 1 minimizes one H∞ norm; use method 'auto' for other goals")
    asked, (problem, start) = problem, _worked_on(problem, start)
    log, rng, interruption = Log(progress, keep), generator(seed), runner.within(None)
    clock = _Clock(runner, interruption.within(time_limit), time_limit)
    certificate: Certificate | None = None
    with interrupt_requests(interruption.stop):
        goal = goal_for(problem, objective, clock.until(1 - _BOUND_SHARE), rng)
        run = Run(problem, goal, interruption, seed, rng, log, Archive(rng))
        needed = sum(map(thorough_seconds, run.survey().landscapes)) / time_limit if time_limit else 0.0
        working = clock.until(max(float(np.clip(needed, *_SEARCH_SHARES)), _PROOF_SHARE if certify else 0.0))
        spared = min(
            _CHECK_NORMS * run.landscape(quantity=COST).seconds_each, _CHECK_SHARE * (time_limit or 0)
        )
        for _ in range(_MOST_REDESIGNS):
            status, message, plan = _improve(replace(run, runner=working), method, start, restarts)
            best = _best(replace(run, runner=clock.with_grace(interruption, spared)), runner)
            if not certify or math.isinf(best.value):
                certificate = None
                break
            survey = replace(run, runner=clock.whole).survey(best.coefficients)
            certificate, points = prove_goals(problem, survey, best.found, gap)
            log.record("proof", certificate.lower, 0)
            is_refuted = (
                points.top > best.value * (1 + _WORTH_A_REDESIGN) or points.excess > best.found.excess
            )
            best = run.archive.amend(best, points)
            if not is_refuted:
                break
            status = "time_limit" if working.stop.due else "iteration_limit"
            message = f"The proof found worse parameters than those designed for. {verdict.ENDINGS[status]}"
            if method != "auto" or working.stop.due:
                break
            start, restarts = best.coefficients, None
        findings, status, message = _judged(
            replace(run, runner=clock.with_grace(interruption)), best, status, message
        )
    runner.check()
    log.record("final", findings.value, len(best.found))
    return Design(
        strategy=strategy_of(asked, coefficients_for(asked, strategy_of(problem, best.coefficients))),
        value=findings.value,
        lower_bound=findings.lower_bound,
        worst_parameters=findings.parameters,
        status=status,
        message=message,
        objective=objective,
        method="auto" if method == "auto" else "subgradient",
        seed=seed,
        seconds=log.seconds,
        history=tuple(log.history),
        certificate=certificate,
        plan=plan if problem == asked else f"{plan} All inner vehicles have one law.",
        _goals=findings.goals,
    )


def design(
    problem: Problem,
    *,
    objective: str = "worst_case",
    method: str | SubgradientMethod = "auto",
    start: Strategy | Design | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    executor: Executor | None = None,
    certify: bool = False,
    gap: float = DEFAULT_GAP,
    restarts: int | None = None,
    progress: Callable[[Step], None] | None = None,
    _keep: Keep | None = None,
) -> Design:
    """The strategy with the lowest worst case, or competitive ratio, that the method finds.

    Under `goals` it minimizes the largest soft one, and keeps the hard ones for every α.

    Parameters
    ----------
    objective : "worst_case" or "ratio"
    method : "auto", or the paper's Algorithm 1 as "subgradient" or a `SubgradientMethod`
    start : a strategy to improve, also of a problem with less information or a smaller basis, or of a
        platoon of another length. With the default method the result is no worse, if the start keeps
        the gain limit.
    seed : the same seed gives the same design on any executor, unless a time limit ends it
    time_limit : in seconds. At the limit, or on Ctrl-C, the best design so far is returned, and its
        message says how far it was searched.
    certify : prove the value to within `gap`, and design again for any worse α that the proof finds
    restarts : the number of random starts
    progress : called with each `Step` of the history

    Examples
    --------
    >>> import netgain as ng
    >>> design(ng.platoon(3, gain_limit=15)).value < 1.33
    True
    """
    form = compiled(problem)
    objective = check.choice(objective, "objective", OBJECTIVES)
    method = method if isinstance(method, SubgradientMethod) else check.choice(method, "method", METHODS)
    if method != "auto" and objective != "worst_case":
        raise InputError("method: Algorithm 1 minimizes the worst case; use method 'auto' for the ratio")
    strategy = start.strategy if isinstance(start, Design) else start
    return run_design(
        form,
        Runner.on(executor),
        objective=objective,
        method=method,
        seed=check.integer(seed, "seed", 0, 2**128),
        time_limit=seconds_allowed(time_limit),
        certify=check.flag(certify, "certify"),
        start=None if strategy is None else coefficients_for(form, strategy, "start", is_start=True),
        restarts=None if restarts is None else check.integer(restarts, "restarts", 1, _MOST_RESTARTS),
        gap=check.number(gap, "gap", above=0),
        progress=progress,
        keep=_keep,
    )
