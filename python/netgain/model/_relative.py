"""A platoon's signals and parameters, named as seen from one vehicle: `v_ahead`, `gap_behind`, `m`."""

import re

from ._compiled import Compiled

#: The stem, the direction and the distance.
RELATIVE = re.compile(r"\b(v|gap|m|drag|efficiency|lag)(?:_(ahead|behind)([1-9]\d{0,3})?)?\b")


def relative_signals(problem: Compiled, vehicle: int) -> list[str]:
    """A name for each column of a vehicle's block of K. Its controller's states count from ξ1."""

    def named(stem: str, direction: str, distance: int) -> str:
        return f"{stem}_{direction}{distance if distance > 1 else ''}"

    names = []
    subsystem = problem.subsystems[vehicle]
    states = [f"ξ{k + 1}" for k in range(subsystem.order)]
    if not problem.platoon:
        return ["e", "de", "u_ahead"][: subsystem.measurements] + states
    first = max(vehicle - problem.platoon.table["ahead"], 0) - vehicle
    for offset in range(first, first + len(subsystem.measures)):
        names.append(named("v", "ahead" if offset < 0 else "behind", abs(offset)) if offset else "v")
        names.append(named("gap", "ahead", -offset) if offset < 0 else named("gap", "behind", offset + 1))
    return names[:-1] + states


def with_absolute_parameters(formula: str, problem: Compiled, vehicle: int) -> str:
    """Puts `m3` for `m` in the formula of vehicle 3, `m2` for `m_ahead`, and so on."""

    def absolute(word: re.Match[str]) -> str:
        stem, direction, distance = word.groups()
        if word[0] in problem.parameters.constants or stem in ("v", "gap"):
            return word[0]
        offset = {"ahead": -1, "behind": 1, None: 0}[direction] * int(distance or 1)
        return f"{stem}{max(vehicle + 1 + offset, 0)}"

    return RELATIVE.sub(absolute, formula)
