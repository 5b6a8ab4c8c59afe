"""A projection: the study's scheduler on 64 and 1000 simulated cores, with case times measured here.

Each case of a small study is timed on one thread, call by call. On several CPUs a call is taken to last its
share, but no less than its longest task or point; a descent and all else outside such calls stay serial.
The studies are then repeated, as by further seeds, up to 2000 cases.
The scheduler sees only its own estimates.
Argument: a file that keeps the measurements for the next run.
"""

import heapq
import json
import sys
import tempfile
import time
from collections import deque
from pathlib import Path
from unittest.mock import patch

import numpy as np

import netgain as ng
from common import print_table
from netgain.model._compiled import Compiled
from netgain.parallel._ray_pool import backlog_for
from netgain.parallel._runner import Runner
from netgain.study import _case
from netgain.study._nesting import origins_of
from netgain.study._plan import Plan, changed
from netgain.study._run import TASKS_PER_CPU
from netgain.study._schedule import Schedule, expected_seconds

BASE = {"problem": ng.platoon(4, gain_limit=15)}
STUDIES = {
    "Length and information": BASE
    | {"sweep": {"vehicles": [3, 4, 5, 6], "information": ["none", "local", "limited", "full"]}},
    "Length and drag": BASE | {"sweep": {"vehicles": [3, 4, 5], "drag": [0.05, 0.2]}},
    "Information, for the ratio": BASE
    | {"objectives": "ratio", "sweep": {"vehicles": [2, 3], "information": ["none", "local", "full"]}},
}
CASES, NODE_CPUS = 2000, 32
#: Cases of seconds keep the driver of 1000 cores busy; this makes them cases of minutes.
SLOWNESS = 20
#: In seconds: what a case costs the driver, and what a call on several threads costs its worker.
DRIVER_SECONDS, CALL_SECONDS = 0.005, 0.0005


def measure(study):
    """For each case: its estimate, its origins, its CPU seconds, and each call's seconds and longest part."""
    measured, calls, parts = {}, [], []
    plain_results, plain_map, plain_spread = _case._results, Runner.map, Runner.spread

    def timed(work, seconds):
        began = time.process_time()
        try:
            return work()
        finally:
            seconds.append(time.process_time() - began)

    def traced_map(self, task, shared, items):
        own = []
        results = plain_map(self, lambda *given: timed(lambda: task(*given), own), shared, items)
        calls.append((sum(own), max(own, default=0)))
        return results

    def traced_spread(self, task, shared, batch, count, seconds_each, receive, unit=1):
        timed(lambda: plain_spread(self, task, shared, batch, count, seconds_each, receive, unit), parts)
        calls.append((parts[-1], parts[-1] * min(unit / max(count, 1), 1)))

    def traced_results(base, job, allowance):
        calls.clear()
        results = timed(lambda: plain_results(base, job, allowance), parts)
        measured[job.case.digest] = {"seconds": parts[-1], "calls": calls.copy()}
        return results

    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(_case, "_results", traced_results),
        patch.multiple(Runner, map=traced_map, spread=traced_spread),
    ):
        ng.run_study(study, folder, executor=ng.ThreadExecutor(1))
    return measured


def seconds_on(case, cpus):
    if cpus == 1:
        return case["seconds"]
    whole, longest = np.reshape(case["calls"], (-1, 2)).T
    shared = np.maximum(whole / min(cpus, NODE_CPUS), longest) + CALL_SECONDS
    return case["seconds"] - whole.sum() + shared.sum()


def simulate(cases, cores, slowness=1):
    """The work on one core, over the cores' time. Cases that find no CPU wait in their order."""
    estimates = {name: slowness * case["estimate"] for name, case in cases.items()}
    waits_for = {name: case["origins"] for name, case in cases.items()}
    schedule = Schedule(estimates, waits_for, TASKS_PER_CPU * ng.RayExecutor._grain)
    waiting, running, free, now = deque(), [], cores, 0.0
    while not schedule.is_done:
        waiting.extend(schedule.take(cores, backlog_for(cores)))
        while waiting and waiting[0][1] <= free:
            name, cpus = waiting.popleft()
            free -= cpus
            now += DRIVER_SECONDS / 2
            heapq.heappush(running, (now + slowness * seconds_on(cases[name], cpus), name, cpus))
        end, name, cpus = heapq.heappop(running)
        free += cpus
        now = max(now, end) + DRIVER_SECONDS / 2
        schedule.finish(name)
    return slowness * sum(case["seconds"] for case in cases.values()) / cores / now


def repeated(study, measured):
    plan = Plan(study, Path())
    origins, cases = origins_of(plan), {}
    for case in plan.cases:
        estimate = expected_seconds(Compiled(changed(plan.problem.source, case.changes)), case.options)
        for copy in range(round(CASES / len(plan.cases))):
            own = {"estimate": estimate, "origins": [f"{other} {copy}" for other in origins[case.digest].all]}
            cases[f"{case.digest} {copy}"] = measured[case.digest] | own
    return cases


def main(store=None):
    measured = json.loads(Path(store).read_text()) if store and Path(store).exists() else {}
    rows = []
    for name, study in STUDIES.items():
        if name not in measured:
            measured[name] = measure(study)
            if store:
                Path(store).write_text(json.dumps(measured))
        cases, times = repeated(study, measured[name]), [case["seconds"] for case in measured[name].values()]
        efficiencies = (f"{simulate(cases, *run):.0%}" for run in ((64, 1), (1000, 1), (1000, SLOWNESS)))
        rows.append((name, len(cases), f"{min(times):.1f} to {max(times):.1f}", *efficiencies))
    print_table(
        [
            "Sweep",
            "Cases",
            "Seconds each",
            "Projected on 64 cores",
            "On 1000",
            f"On 1000, with cases {SLOWNESS} times as long",
        ],
        rows,
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
