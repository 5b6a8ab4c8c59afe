"""What each verb does. Input is checked, and output paths too, before any long work starts."""

import math
from argparse import Namespace
from dataclasses import asdict
from functools import partial
from importlib import resources
from pathlib import Path

import netgain as ng

from .. import _checks as check
from .._errors import InputError
from ..files._arrays import check_suffix
from ..files._disk import check_writable, standard_stream, write_text
from ..files._documents import read_document
from ..files._system import read_system
from ..files._table import within
from ..files._variables import printable
from ..model._compiled import MODELS
from ..model._problem import compiled
from ..parallel._runner import Runner
from ..report._page import write_files
from ..report._recheck import with_certificate, with_true_value
from ..report._summary import certificate_facts, study_tables
from ..study._run import default_folder
from ..study._table import to_document as study_document
from ._outcome import Outcome, aligned, check_outputs, design_outcome, executor_for
from ._progress import duration, notify
from ._resume import Resumable


def _say_if_corrected(file: str, stored: ng.Design, checked: ng.Design) -> None:
    if checked.value != stored.value:
        note = f"the stored value does not hold for its gains; a search finds {checked.value:.6g}"
    elif stored.certificate and not checked.certificate:
        note = "the stored certificate does not hold for its gains"
    else:
        return
    notify(f"{file}: {note}")


def _keys(path: Path) -> set[str]:
    with within(path):
        return {key.lower() for key in read_document(path)}


def _check_is_no_problem(path: Path) -> None:
    # A pipe can be read only once.
    if path.is_file() and _keys(path) & set(MODELS):
        raise InputError(
            f"{path}: is a problem file, not a study file; run 'netgain design' on it, or name it in a "
            f'study file with problem = "{path.name}" and a [sweep] table'
        )


def design(options: Namespace) -> Outcome:
    problem, start = ng.load_problem(options.file), options.start and ng.load_design(options.start)
    check_outputs(options.file, options.output, options.export)
    if options.export:
        with within(options.export):
            check_suffix(options.export)
    settings = {
        name: value
        for name in ("step", "inner_tolerance", "outer_tolerance", "alpha")
        if (value := getattr(options, name)) is not None
    }
    if settings and options.method != "subgradient":
        raise InputError(f"--{next(iter(settings)).replace('_', '-')} needs --method subgradient")
    method = ng.SubgradientMethod(**settings) if settings else options.method
    passed = {
        name: getattr(options, name)
        for name in ("objective", "seed", "time_limit", "certify", "gap", "restarts")
    }
    progress = options.progress
    passed |= {"method": method, "start": start}
    resumable = Resumable.beside(options.output, problem, passed)
    with executor_for(options) as executor:

        def show(step: ng.Step) -> None:
            if step.stage == "interrupted":
                notify("interrupted; finishing with the best design so far (Ctrl-C again gives it up)")
                progress.show("finishing")
                return
            progress.show(
                f"{step.stage}: {step.value:.6g}",
                min(step.seconds / options.time_limit, 1) if options.time_limit else None,
            )

        progress.show("starting")
        run = resumable.design if resumable else partial(ng.design, problem, **passed)
        result = run(executor=executor, progress=show)
        # A failure must not replace a design that works.
        usable = math.isfinite(result.value)
        if usable and options.output:
            result.save(options.output)
        if usable and options.export:
            result.strategy.export(options.export)
        if resumable:
            resumable.close(result)

    return design_outcome(result, is_saved=bool(usable and (options.output or options.export)))


def evaluate(options: Namespace) -> Outcome:
    problem = ng.load_problem(options.file)
    for source in (options.file, options.gains):
        check_outputs(source, options.output)
    options.progress.show("searching for the worst parameters")
    with executor_for(options) as executor:
        result = ng.evaluate(
            problem, options.gains, objective=options.objective, seed=options.seed, executor=executor
        )
    is_saved = bool(options.output) and math.isfinite(result.value)
    if is_saved:
        result.save(options.output)
    return design_outcome(result, is_saved=is_saved)


def ratio(options: Namespace) -> Outcome:
    stored = ng.load_design(options.file)
    check_outputs(options.file, options.csv)
    progress = options.progress
    with executor_for(options) as executor:
        result = ng.competitive_ratio(
            stored.problem,
            stored.strategy,
            points=options.points,
            baseline=options.baseline,
            goal=options.goal,
            time_limit=options.time_limit,
            executor=executor,
            progress=lambda done, total: progress.show(f"{done:,} of {total:,} points", done / total),
        )
    if options.csv:
        result.save_csv(options.csv)
    facts = [
        ("Ratio found", f"{result.value:.6f}"),
        ("Worst parameters", compiled(stored.problem).parameters.describe(result.parameters) or "none"),
    ]
    facts += [("Baseline", result.baseline), ("Status", f"{result.status}. {result.message}")]
    names = ("value", "parameters", "method", "baseline", "status", "message", "grid", "cost", "optimum")
    return Outcome(
        lambda: {name: getattr(result, name) for name in names},
        lambda: aligned(facts),
        math.isfinite(result.value),
    )


def certify(options: Namespace) -> Outcome:
    stored = ng.load_design(options.file)
    if options.output:
        check_writable(options.output)
    progress = options.progress
    with executor_for(options) as executor:
        result = ng.certify(
            stored.problem,
            stored.strategy,
            gap=options.gap,
            time_limit=options.time_limit,
            objective=options.objective,
            executor=executor,
            progress=lambda gap, share: progress.show(
                f"a gap of {gap:.1%} is proved on {share:.0%} of the work", share
            ),
        )
        if options.output:
            checked = with_true_value(stored, Runner.on(executor))
            _say_if_corrected(options.file, stored, checked)
            with_certificate(checked, result).save(options.output)
    facts = [
        *certificate_facts(result),
        ("Worst parameters", compiled(stored.problem).parameters.describe(result.parameters) or "none"),
    ]
    return Outcome(lambda: asdict(result), lambda: aligned(facts), math.isfinite(result.upper))


def _design_or_study(path: Path) -> ng.Design | ng.Study:
    keys = {"rows"} if path.is_dir() else _keys(path)
    if "problem" in keys and not keys & {"gains", "value", "history"}:
        return ng.load_study(default_folder(path))
    return ng.load_study(path) if "rows" in keys else ng.load_design(path)


def report(options: Namespace) -> Outcome:
    files = [options.file, *options.others]
    path = Path(options.file)
    result: ng.Design | ng.Study | dict[str, ng.Design]
    if options.others:
        stems = [Path(file).stem for file in files]
        names = stems if len(set(stems)) == len(files) else files
        result = dict(zip(names, map(ng.load_design, files), strict=True))
        default = path.with_name(f"{path.stem}-compared.html")
    else:
        result = _design_or_study(path)
        default = path / "report.html" if path.is_dir() else path.with_suffix(".html")
    output = options.output or default
    for file in files:
        check_outputs(file, output)
    options.progress.show("checking the values, and drawing")
    with executor_for(options) as executor:
        shown, written = write_files(result, output, Runner.on(executor), options.figure)
    if isinstance(result, ng.Design) and isinstance(shown, ng.Design):
        _say_if_corrected(options.file, result, shown)
    if isinstance(result, dict) and isinstance(shown, dict):
        for name, stored in result.items():
            _say_if_corrected(name, stored, shown[name])
    paths = list(map(str, written))
    fields = {"file": paths[0]} | ({"files": paths} if len(paths) > 1 else {})
    return Outcome(lambda: fields, lambda: f"Wrote {', '.join(paths)}")


def study(options: Namespace) -> Outcome:
    _check_is_no_problem(Path(options.file))
    executor = executor_for(options)
    try:
        result = ng.run_study(
            options.file,
            options.output,
            executor=executor,
            progress=lambda done, total, left: options.progress.show(
                f"{done} of {total} cases, {duration(left)} left", done / total, always=True
            ),
        )
    finally:
        executor.close()
    lines = [f"{title}\n{aligned(rows)}\n" for title, rows in study_tables(result).items()]
    lines.append(f"The designs, table.csv and table.json are in {result.folder}")
    failed = sum(row["status"] == "failed" for row in result.rows)
    if failed:
        lines.append(f"{failed} of {len(result.rows)} cases FAILED. A rerun tries them again.")
        if options.json:
            notify(lines[-1])
    return Outcome(
        lambda: study_document(result) | {"folder": str(result.folder), "failed": failed},
        lambda: "\n".join(lines),
        any(math.isfinite(row["value"]) for row in result.rows) and not (failed and options.strict),
    )


def norm(options: Namespace) -> Outcome:
    with within(options.file):
        system, variables = read_system(options.file, options.dt)
        result = ng.hinf_norm(**system)
    peaks = [
        {"frequency": peak.frequency, "basis": {"real": peak.basis.real, "imag": peak.basis.imag}}
        for peak in result.peaks
    ]
    where = (
        ", ".join(f"{peak.frequency:.8g}" for peak in result.peaks) + " rad/s"
        if peaks
        else "none: the system is unstable"
    )
    facts = [("Norm", f"{result.value:.10g}"), ("Peaks", where)]
    if system.get("dt"):
        facts.append(("Sample time", f"{system['dt']:g}"))
    if variables:
        facts.append(("Read from", ", ".join(map(printable, variables))))
    return Outcome(
        lambda: {"value": result.value, "frequency": result.frequency, "peaks": peaks},
        lambda: aligned(facts),
    )


def example(options: Namespace) -> Outcome:
    files = sorted((resources.files("netgain") / "examples").iterdir(), key=lambda file: file.name)
    contents = {
        file.name.removesuffix(".toml"): file.read_text("utf-8")
        for file in files
        if file.name.endswith(".toml")
    }
    if options.name is None:
        summaries = {name: content.partition("\n")[0].lstrip("# ") for name, content in contents.items()}
        return Outcome(
            lambda: {"examples": summaries},
            lambda: aligned(summaries.items()) + "\n\nWrite one with: netgain example NAME",
        )
    name = check.choice(options.name.removesuffix(".toml"), "example", contents)
    output = Path(options.output or f"{name}.toml")
    if check_writable(output).is_file() and not standard_stream(output):
        raise InputError(f"{output}: exists already; name another file with -o")
    write_text(output, contents[name])
    return Outcome(lambda: {"file": str(output)}, lambda: f"Wrote {output}")
