"""`design`: runs a method within its time, then reports what a final search and a second check bear out."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .. import _checks as check
from .._errors import InputError, Stopped
from .._types import Array
from ..analysis._audit import UNCONFIRMED, audit
from ..analysis._bound import highest_bound, raised_at
from ..analysis._certificate import DEFAULT_GAP, Certificate, prove, seconds_allowed
from ..analysis._landscape import OBJECTIVES
from ..analysis._search import thorough_seconds
from ..analysis._worst_case import generator
from ..model._compiled import Compiled
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for, strategy_of
from ..parallel._executor import Executor
from ..parallel._runner import Runner, interrupt_requests
from . import _verdict as verdict
from ._algorithm1 import SubgradientMethod, design_by_subgradient
from ._archive import Archive, Depth, Searched
from ._descent import within_limit
from ._exchange import exchange
from ._goal import GOALS
from ._plan import choose_plan
from ._result import Design
from ._run import Keep, Log, Run, Step

METHODS = ("auto", "subgradient")
_MOST_RESTARTS = 100_000
_MOST_REDESIGNS = 5
#: A proof's worst point must exceed the design's value by this share to be designed for.
_WORTH_A_REDESIGN = 1e-3
#: By this share, the errors of J and J* can put a bound that is met above the value.
_ROUNDING = 1e-6
#: Shares of a time limit: for the lower bound, for a proof, and the least and the most for the final search.
_BOUND_SHARE, _PROOF_SHARE, _SEARCH_SHARES = 0.25, 0.3, (0.1, 0.4)
#: The final search, and then the checks, may each run over by this share of the limit and so many seconds.
_GRACE_SHARE, _GRACE_SECONDS = 0.03, 0.35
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

    def with_grace(self, interruption: Runner) -> Runner:
        if interruption.stop.requested:
            return self.outer.within(_INTERRUPTED_SECONDS)
        if self.limit is None:
            return interruption
        return interruption.within(
            (self.whole.stop.seconds_left or 0) + _GRACE_SHARE * self.limit + _GRACE_SECONDS
        )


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
            run.archive.search(
                run.landscape(within_limit(run.problem, start)), run.goal.bound.alpha[None], Depth.QUICK
            )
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


def _best(run: Run, outer: Runner) -> Searched:
    """The best gains, searched as far as the time allows, and at one point in any case."""
    archive, leader = run.archive, run.archive.leader
    latest = np.zeros(run.problem.layout.count) if run.log.latest is None else run.lifted(*run.log.latest)
    latest, hints = (
        within_limit(run.problem, latest),
        leader.found.alphas if leader else run.goal.bound.alpha[None],
    )
    with suppress(Stopped):
        if leader is None or (run.log.latest and latest not in archive):
            archive.search(run.landscape(latest), hints, Depth.QUICK)
        archive.settle(run.landscape())
    run.log.latest = None
    outer.check()
    return archive.leader or archive.add(
        latest, replace(run, runner=outer).landscape(latest).at(hints), Depth.PARTIAL
    )


def _judged(run: Run, best: Searched, status: str, message: str) -> tuple[float, float, str, str]:
    """The value, the lower bound, the status and the message, after the second check."""
    landscape, alpha, bound = run.landscape(best.coefficients), best.found.alphas[0], run.goal.bound
    value, doubt = audit(landscape, alpha, best.value)
    lower_bound = min(run.goal.floor, bound.value if math.isinf(bound.value) else math.inf)
    with suppress(Stopped):
        bound = raised_at(landscape, bound, alpha)
        lower_bound = run.goal.lower_bound(landscape, bound)
    if math.isinf(value) and not doubt:
        if status not in ("time_limit", "interrupted") or math.isinf(bound.value):
            with suppress(Stopped):
                return value, lower_bound, *verdict.failure(run, best, bound)
        status = "interrupted" if status == "interrupted" else "time_limit"
        return value, lower_bound, status, f"No stabilizing strategy was found yet. {verdict.ENDINGS[status]}"
    if lower_bound > value * (1 + _ROUNDING):
        doubt = (
            f"The value is below the lower bound of {lower_bound:.6g}, so rounding has spoiled one of them."
        )
    elif lower_bound > value:
        lower_bound = value
    if status == "converged" and (best.depth < Depth.THOROUGH or run.runner.stop.due):
        status = "interrupted" if run.runner.stop.requested else "time_limit"
        message = verdict.ENDINGS[status]
    elif status == "converged" and 0 < value <= run.goal.target:
        message = verdict.AT_THE_BOUND.format(gap=value / lower_bound - 1)
    notes = [
        doubt,
        message,
        verdict.DEPTHS[best.depth] if len(run.problem.parameters.varying) else "",
        bound.note,
    ]
    return value, lower_bound, UNCONFIRMED if doubt else status, " ".join(filter(None, notes))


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
    log, rng, interruption = Log(progress, keep), generator(seed), runner.within(None)
    clock = _Clock(runner, interruption.within(time_limit), time_limit)
    certificate: Certificate | None = None
    with interrupt_requests(interruption.stop):
        goal = GOALS[objective](highest_bound(problem, clock.until(1 - _BOUND_SHARE), rng))
        run = Run(problem, goal, interruption, seed, rng, log, Archive(rng))
        needed = thorough_seconds(run.landscape()) / time_limit if time_limit else 0.0
        working = clock.until(max(float(np.clip(needed, *_SEARCH_SHARES)), _PROOF_SHARE if certify else 0.0))
        for _ in range(_MOST_REDESIGNS):
            status, message, plan = _improve(replace(run, runner=working), method, start, restarts)
            best = _best(replace(run, runner=clock.with_grace(interruption)), runner)
            if not certify or math.isinf(best.value):
                certificate = None
                break
            certificate = prove(
                replace(run, runner=clock.whole).landscape(best.coefficients), best.found, gap
            )
            log.record("proof", certificate.lower, 0)
            is_refuted = certificate.lower > best.value * (1 + _WORTH_A_REDESIGN)
            best = run.archive.amend(best, certificate.parameters, certificate.lower)
            if not is_refuted:
                break
            status = "time_limit" if working.stop.due else "iteration_limit"
            message = f"The proof found worse parameters than those designed for. {verdict.ENDINGS[status]}"
            if method != "auto" or working.stop.due:
                break
            start, restarts = best.coefficients, None
        value, lower_bound, status, message = _judged(
            replace(run, runner=clock.with_grace(interruption)), best, status, message
        )
    runner.check()
    log.record("final", value, len(best.found))
    return Design(
        strategy=strategy_of(problem, best.coefficients),
        value=value,
        lower_bound=float(lower_bound),
        worst_parameters=best.found.alphas[0],
        status=status,
        message=message,
        objective=objective,
        method="auto" if method == "auto" else "subgradient",
        seed=seed,
        seconds=log.seconds,
        history=tuple(log.history),
        certificate=certificate,
        plan=plan,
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
