"""The problem that a design is for, in words."""

from collections.abc import Iterator, Sequence

from ..model._compiled import Compiled
from ..model._problem import compiled
from ..study._table import cell_text
from ..synthesis._result import Design
from ._summary import Facts

_MOST_LISTED = 8
#: A matrix with more rows or columns is not written out.
_LARGEST_SHOWN = 12
_AIMS = {
    "worst_case": "The largest H∞ norm J from the disturbances w to the outputs z, over the parameters α.",
    "ratio": (
        "The largest J / J* over the parameters α. J is the H∞ norm from the disturbances w to the "
        "outputs z, and J* that of the best centralized controller that knows α."
    ),
}


def _some(entries: Sequence[str]) -> str:
    if len(entries) <= _MOST_LISTED:
        return ", ".join(entries)
    return f"{', '.join(entries[: _MOST_LISTED - 2])}, …, {entries[-1]} ({len(entries)} in all)"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _setting(value: object) -> str:
    return f"[{_some([_setting(entry) for entry in value])}]" if isinstance(value, list) else cell_text(value)


def _plant(problem: Compiled) -> str:
    if problem.platoon:
        table = problem.platoon.table
        keys = ("mass", "drag", "efficiency", "lag", "headway", "gap_weight", "control_weight")
        settings = ", ".join(f"{key.replace('_', ' ')} {_setting(table[key])}" for key in keys)
        return (
            f"A platoon of {table['vehicles']} vehicles: {settings}. "
            "w disturbs each speed and gap; z has the weighted gap errors and controls."
        )
    if problem.convoy:
        keys = ("lag", "headway", "link", "link_delay", "actuator_delay", "gap_weight", "control_weight")
        settings = ", ".join(f"{key.replace('_', ' ')} {_setting(problem.convoy.table[key])}" for key in keys)
        return (
            f"{problem.convoy.vehicles} vehicles under cooperative adaptive cruise control: {settings}. "
            "w is the leader's command and each follower's error of traction; "
            "z has the gap errors and commands."
        )
    rate = f"x⁺ (every {problem.dt:g} s)" if problem.dt else "dx/dt"
    rate = f"E {rate}" if "E" in problem.source["plant"] else rate
    direct = " + Dyu u" * ("Dyu" in problem.source["plant"])
    sizes = (_counted(count, kind[:-1]) for kind, count in problem.model.sizes._asdict().items())
    return (
        f"{rate} = A x + Bw w + Bu u, z = Cz x + Dzw w + Dzu u, y = Cy x + Dyw w{direct}; {', '.join(sizes)}."
    )


def _controller(problem: Compiled) -> str:
    order = problem.layout.order
    words = [f"Dynamic, with {_counted(order, 'state')} in all." if order else "Static, u = K(α) y."]
    if problem.convoy:
        table = problem.convoy.table
        if problem.platoon:
            words.append(f"Each vehicle measures {table['ahead']} ahead and {table['behind']} behind.")
        words.append(f"Information on the parameters: {table['information']}.")
        words += ["The inner vehicles share one law."] * table["shared_gains"]
    elif len(problem.subsystems) > 1:
        words.append(f"Subsystems: {_some([subsystem.name for subsystem in problem.subsystems])}.")
    words.append(f"Basis: {_some(problem.basis)}.")
    return " ".join(words)


def _goals(problem: Compiled, objective: str) -> str:
    def keys(table: dict[str, object]) -> str:
        return ", ".join(f"{key} {_setting(value)}" for key, value in table.items() if key != "name")

    listed = "; ".join(f"{aim.name} ({keys(aim.table)})" for aim in problem.aims)
    soft = "The largest soft goal over J*" if objective == "ratio" else "The largest soft goal"
    return f"{soft}, with the hard ones held for every α: {listed}."


def problem_facts(design: Design) -> Facts:
    problem = compiled(design.problem)
    parameters = problem.parameters
    ranges = [f"{name} in [{low:g}, {high:g}]" for name, (low, high) in parameters.ranges.items()]
    facts = {
        "Objective": _goals(problem, design.objective) if problem.aims else _AIMS[design.objective],
        "Plant": _plant(problem),
        "Parameters": _some(ranges),
        "Constraints": _some(parameters.constraints),
        "Constants": _some([f"{name} = {value:g}" for name, value in parameters.constants.items()]),
        "Controller": _controller(problem),
    }
    return [(name, words) for name, words in facts.items() if words]


def plant_matrices(problem: Compiled) -> Iterator[str]:
    """As they were written, with a semicolon between rows."""
    for name, rows in problem.source.get("plant", {}).items():
        if max(len(rows), len(rows[0])) > _LARGEST_SHOWN:
            yield f"{name}: {len(rows)} × {len(rows[0])}, in the design file"
        else:
            yield f"{name} = [{'; '.join(', '.join(map(cell_text, row)) for row in rows)}]"
