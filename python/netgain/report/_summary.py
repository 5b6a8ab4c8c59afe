"""A design's facts in words, for the page and for the terminal."""

import math

from ..analysis._certificate import Certificate
from ..analysis._string_stability import string_stability
from ..model._problem import compiled
from ..synthesis._result import Design

_NAMES = {"worst_case": "worst case", "ratio": "ratio"}


def _rounded(value: float, direction: float) -> str:
    """Six digits, rounded away from the side that the bound excludes."""
    shown = float(f"{value:.6g}")
    if (value - shown) * direction > 0:
        shown += direction * 10.0 ** (math.floor(math.log10(value)) - 5)
    return f"{shown:.6g}"


def certificate_facts(certificate: Certificate) -> list[tuple[str, str]]:
    name, lower, upper = _NAMES[certificate.objective], certificate.lower, certificate.upper
    if math.isinf(upper):
        bounds = "unstable" if math.isinf(lower) else f"nothing; {lower:.6g} is attained"
    else:
        gap = f"gap {upper / lower - 1:.2%}, " if lower else ""
        bounds = f"{_rounded(lower, -1)} ≤ {name} ≤ {_rounded(upper, 1)} ({gap}{certificate.cells:,} cells)"
    return [("Proved", bounds), ("Proof", f"{certificate.status}. {certificate.message}")]


def design_facts(design: Design) -> list[tuple[str, str]]:
    problem, usable = compiled(design.problem), math.isfinite(design.value)
    facts = [(f"{_NAMES[design.objective].capitalize()} found", f"{design.value:.6g}")]
    if usable:
        distance = (
            f" (the value is {design.value / design.lower_bound - 1:.2%} above it)"
            if design.lower_bound > 0
            else ""
        )
        facts.append(("Lower bound", f"{design.lower_bound:.6g}{distance}"))
    if problem.parameters.names:
        facts.append(("Worst parameters", problem.parameters.describe(design.worst_parameters)))
    facts.append(
        (
            "Largest gain",
            f"{design.largest_gain:.6g} "
            f"({f'limit {problem.gain_limit:g}' if problem.gain_limit else 'no limit'})",
        )
    )
    if usable and problem.platoon and problem.platoon.vehicles > 2:
        string = string_stability(design.problem, design.strategy)
        if string.stable:
            # The design's own worst point is one more that the search may not have seen.
            there = string_stability(design.problem, design.strategy, design.worst_parameters)
            string = string if there.stable else there
        facts.append(("Gap to gap", string.message))
    facts += [("Status", f"{design.status}. {design.message}"), ("Time", f"{design.seconds:.1f} s")]
    return facts + (certificate_facts(design.certificate) if design.certificate else [])
