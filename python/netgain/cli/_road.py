"""The verbs for a platoon on the road."""

import math
from argparse import Namespace
from pathlib import Path

import netgain as ng

from ..report._figures import FIGURE_SUFFIXES
from ._outcome import Outcome, aligned, check_outputs, design_outcome, executor_for


def simulate(options: Namespace) -> Outcome:
    stored = ng.load_design(options.file)
    for source in filter(None, (options.file, options.profile)):
        check_outputs(source, options.output, options.figure)
    names = ("profile", "speed", "brake", "brake_seconds", "duration", "sample_time")
    options.progress.show("simulating")
    with executor_for(options) as executor:
        settings = {name: getattr(options, name) for name in names}
        run = ng.simulate(stored.problem, stored, options.alpha, executor=executor, **settings)
    is_picture = options.output and Path(options.output).suffix.lower() in FIGURE_SUFFIXES
    if is_picture:
        ng.write_report(run, options.output)
    elif options.output:
        run.save_csv(options.output)
    if options.figure:
        ng.write_report(run, options.figure)
    facts = [("Loop", run.message), ("Duration", f"{run.time[-1]:g} s")]
    if run.gaps.size:
        facts.append(
            ("Least gap", f"{run.gaps.min():.4g} m, ahead of vehicle {run.gaps.min(axis=0).argmin() + 2}")
        )
        facts.append(
            ("Least speed", f"{run.speeds.min():.4g} m/s, of vehicle {run.speeds.min(axis=0).argmin() + 1}")
        )
    if not (options.output or options.figure):
        facts.append(("Saved", "nothing; -o FILE writes the signals or their picture"))
    fields = {name: getattr(run, name) for name in ("stable", "message", "parameters", "time", "signals")}
    return Outcome(lambda: fields, lambda: aligned(facts), run.stable)


def headway(options: Namespace) -> Outcome:
    problem = ng.load_problem(options.file)
    for source in filter(None, (options.file, options.gains)):
        check_outputs(source, options.output)
    options.progress.show("searching for the least headway")
    with executor_for(options) as executor:
        result = ng.minimal_headway(problem, options.gains, seed=options.seed, executor=executor)
    is_found = math.isfinite(result.value)
    if is_found and options.output:
        result.design.save(options.output)
    own = design_outcome(result.design, is_saved=bool(is_found and options.output))
    facts = [("Least headway", f"{result.value:.4g} s"), ("Status", f"{result.status}. {result.message}")]
    fields = {name: getattr(result, name) for name in ("value", "status", "message")}
    return Outcome(
        lambda: fields | {"design": own.fields()}, lambda: f"{aligned(facts)}\n\n{own.text()}", is_found
    )
