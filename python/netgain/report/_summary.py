"""A design's facts in words, for the page and for the terminal."""

import math
import textwrap

from ..analysis._certificate import Certificate
from ..analysis._goal_results import in_words
from ..analysis._string_stability import string_stability
from ..analysis._survey import is_plain
from ..model._goals import STRING
from ..model._problem import compiled
from ..study._table import Study, cell_text
from ..synthesis._result import Design

Facts = list[tuple[str, str]]

OBJECTIVE_NAMES = {"worst_case": "worst case", "ratio": "ratio"}
#: A search for the worst string gain takes long. So past the first length it is left out where one point
#: shows that errors grow, and past the second always.
_ALWAYS_SEARCHED, _EVER_SEARCHED = 12, 200
#: A terminal gets the laws of so many subsystems, each cut to so many letters.
_MOST_PRINTED, _LONGEST_PRINTED = 8, 500


def _rounded(value: float, direction: float) -> str:
    """Six digits, rounded away from the side that the bound excludes."""
    shown = float(f"{value:.6g}")
    if (value - shown) * direction > 0:
        shown += direction * 10.0 ** (math.floor(math.log10(value)) - 5)
    return f"{shown:.6g}"


def certificate_facts(certificate: Certificate) -> Facts:
    name, lower, upper = OBJECTIVE_NAMES[certificate.objective], certificate.lower, certificate.upper
    if math.isinf(upper):
        bounds = "unstable" if math.isinf(lower) else f"nothing; {lower:.6g} is attained"
    else:
        gap = f"gap {upper / lower - 1:.2%}, " if lower else ""
        bounds = f"{_rounded(lower, -1)} ≤ {name} ≤ {_rounded(upper, 1)} ({gap}{certificate.cells:,} cells)"
    return [("Proved", bounds), ("Proof", f"{certificate.status}. {certificate.message}")]


def _distance(design: Design) -> str:
    if not design.lower_bound > 0:
        return ""
    factor = design.value / design.lower_bound
    return (
        f" (the value is {factor - 1:.2%} above it)"
        if factor < 2
        else f" (the value is {factor:.4g} times it)"
    )


def _string_gain(design: Design, signal: str) -> str:
    there = string_stability(design.problem, design.strategy, design.worst_parameters, signal=signal)
    if len(design.problem.subsystems) > (_EVER_SEARCHED if there.stable else _ALWAYS_SEARCHED):
        return f"{there.message} That is at the worst parameters above; string_stability searches them all."
    searched = string_stability(design.problem, design.strategy, signal=signal)
    # The design's own worst point is one more that the search may not have seen.
    return (there if searched.stable and not there.stable else searched).message


def design_facts(design: Design) -> Facts:
    problem, usable = compiled(design.problem), math.isfinite(design.value)
    is_minimized = any(goal.bound is None for goal in design.goals)
    title = (
        f"{OBJECTIVE_NAMES[design.objective].capitalize()} found"
        if is_minimized
        else "Worst share of a bound"
    )
    facts = [(title, f"{design.value:.6g}")]
    if not is_plain(problem):
        facts += [(f"Goal {goal.name}", in_words(goal)) for goal in design.goals]
    if usable and is_minimized:
        facts.append(("Lower bound", f"{design.lower_bound:.6g}{_distance(design)}"))
    if problem.parameters.names:
        facts.append(("Worst parameters", problem.parameters.describe(design.worst_parameters)))
    facts.append(
        (
            "Largest gain",
            f"{design.largest_gain:.6g} "
            f"({f'limit {problem.gain_limit:g}' if problem.gain_limit else 'no limit'})",
        )
    )
    if usable and problem.convoy and all(goal.kind != STRING for goal in design.goals):
        facts.append(("Speed to speed", _string_gain(design, "speed")))
        if problem.platoon and problem.platoon.vehicles > 2:
            facts.append(("Gap to gap", _string_gain(design, "gap")))
    facts.append(("Status", f"{design.status}. {design.message}"))
    if design.plan:
        facts.append(("Plan", design.plan))
    facts.append(("Time", f"{design.seconds:.1f} s"))
    return facts + (certificate_facts(design.certificate) if design.certificate else [])


def laws(design: Design) -> Facts:
    return [(name, law) for name, own in design.strategy.formulas().items() for law in own]


def brief_laws(design: Design) -> Facts:
    """Of a long network, only the ends and the middle."""
    formulas = design.strategy.formulas()
    names = list(formulas)
    if len(names) > _MOST_PRINTED:
        names = [names[0], names[len(names) // 2], names[-1]]
    shown = [
        (name, textwrap.shorten(law, _LONGEST_PRINTED, placeholder=" …"))
        for name in names
        for law in formulas[name]
    ]
    if len(names) < len(formulas) or any(law.endswith("…") for _, law in shown):
        shown.append(("…", "The design file, its report and --export have every law in full."))
    return shown


def study_tables(study: Study) -> dict[str, list[list[str]]]:
    """By title, a table with its head for each objective, so that no column mixes norms with ratios."""
    tables = {}
    for objective in dict.fromkeys(str(row["objective"]) for row in study.rows):
        aim = OBJECTIVE_NAMES.get(objective, objective)
        rows = [row for row in study.rows if str(row["objective"]) == objective]
        heads = {key: key for key in (*study.keys, "seed")} | {"value": aim, "lower_bound": "lower bound"}
        if objective != "ratio":
            heads["ratio"] = "ratio"
        heads |= {"minimal_headway": "least headway"} if "minimal_headway" in rows[0] else {}
        heads |= {"largest_gain": "largest gain", "seconds": "seconds", "status": "status"}
        lines = [list(heads.values())]
        for row in rows:
            cells = [cell_text(round(row[key], 1) if key == "seconds" else row[key]) for key in heads]
            if not math.isfinite(row["value"]):
                cells[-1] += f". {cell_text(row['message'])}"
            lines.append(cells)
        tables[f"Designed for the {aim}"] = lines
    return tables
