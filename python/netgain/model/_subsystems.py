"""Subsystems and the two graphs, read from `[[subsystems]]` tables."""

from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from ..files._table import Names, items, table, text
from ._parameters import ParameterSet
from ._plant import Entries, Sizes

_COUNTS = ("states", "controls", "measurements", "disturbances", "order")
KEYS = ("name", *_COUNTS, "parameters", "measures", "knows")


@dataclass(frozen=True)
class Subsystem:
    """One node of the control graph and of the design graph."""

    name: str
    #: The number of its inputs u, of its measurements y, and of its controller's states.
    controls: int
    measurements: int
    order: int
    #: Its own parameters.
    parameters: tuple[str, ...]
    #: The subsystems whose states it sees, and those whose parameters its gains may depend on.
    measures: tuple[str, ...]
    knows: tuple[str, ...]


@dataclass(frozen=True)
class Model:
    """A network as it was described, before it is compiled."""

    sizes: Sizes
    entries: dict[str, Entries]
    subsystems: tuple[Subsystem, ...]
    measurement_names: tuple[str, ...]
    #: Subsystems that use one common law.
    sharing: tuple[int, ...] = ()


def _spans(tables: list[dict[str, Any]], key: str, total: int) -> list[range]:
    """Each subsystem's share of the states, controls, measurements or disturbances."""
    if len(tables) == 1:
        tables = [{key: total} | tables[0]]
    for k, given in enumerate(tables):
        if key not in given:
            raise InputError(f"subsystems[{k + 1}]: the key {key!r} is missing")
    counts = [given[key] for given in tables]
    if sum(counts) != total:
        raise InputError(f"subsystems: their {key} add up to {sum(counts)}, but the plant has {total}")
    return [range(end - count, end) for count, end in zip(counts, accumulate(counts), strict=True)]


def _check_graph(
    name: str, entries: Entries, rows: list[range], columns: list[range], subsystems: list[Subsystem]
) -> None:
    reader, source = ([k for k, span in enumerate(spans) for _ in span] for spans in (rows, columns))
    seen = [set(subsystem.measures) for subsystem in subsystems]
    for i, j in entries:
        own, other = subsystems[reader[i]].name, subsystems[source[j]].name
        if other not in seen[reader[i]]:
            raise InputError(
                f"plant.{name}, row {i + 1}, column {j + 1}: breaks the control graph: "
                f"{own!r} does not list {other!r} under 'measures'"
            )


def read_subsystems(
    value: object, parameters: ParameterSet, counts: dict[str, int], entries: dict[str, Entries]
) -> tuple[list[dict[str, Any]], Model]:
    """The tables with plain values, and the model."""
    listed = items(value, "subsystems")
    check.integer(len(listed), "the number of subsystems", 1, limits.STATES)
    tables = [table(given, f"subsystems[{k + 1}]", KEYS) for k, given in enumerate(listed)]
    for k, given in enumerate(tables):
        given["name"] = text(given.get("name", f"P{k + 1}"), f"subsystems[{k + 1}].name")
        for key in filter(given.__contains__, _COUNTS):
            given[key] = check.integer(given[key], f"subsystems[{k + 1}].{key}", 0, limits.MEASUREMENTS)
    names = [given["name"] for given in tables]
    if len(set(names)) < len(names):
        raise InputError(
            f"subsystems: the name {next(name for name in names if names.count(name) > 1)!r} is used twice"
        )
    lookup, states = Names(names, "subsystem"), _spans(tables, "states", counts["states"])
    subsystems, measured = [], []
    for k, (given, controls) in enumerate(
        zip(tables, _spans(tables, "controls", counts["controls"]), strict=True)
    ):
        place = f"subsystems[{k + 1}]"
        own = parameters.lookup.indices(
            given.get("parameters", parameters.names if len(tables) == 1 else ()), f"{place}.parameters"
        )
        measures, knows = (
            lookup.indices(given.get(key, [names[k]]), f"{place}.{key}") for key in ("measures", "knows")
        )
        given |= {
            "parameters": [parameters.names[i] for i in own],
            "measures": [names[i] for i in measures],
            "knows": [names[i] for i in knows],
        }
        measured.append([state for i in measures for state in states[i]])
        subsystems.append(
            Subsystem(
                names[k],
                len(controls),
                len(measured[k]),
                given.get("order", 0),
                *(tuple(given[key]) for key in ("parameters", "measures", "knows")),
            )
        )

    if "Cy" in entries:
        rows = _spans(tables, "measurements", counts["measurements"])
        subsystems = [
            replace(subsystem, measurements=len(span))
            for subsystem, span in zip(subsystems, rows, strict=True)
        ]
        _check_graph("Cy", entries["Cy"], rows, states, subsystems)
        labels = [f"y{i + 1}" for i in range(counts["measurements"])]
    else:
        stacked = [state for own_states in measured for state in own_states]
        check.integer(len(stacked), "subsystems: the number of measurements", 0, limits.MEASUREMENTS)
        for k, given in enumerate(tables):
            if given.get("measurements", len(measured[k])) != len(measured[k]):
                raise InputError(
                    f"subsystems[{k + 1}].measurements: is {given['measurements']}, but without "
                    f"plant.Cy it measures {len(measured[k])} states"
                )
        if counts.get("measurements", len(stacked)) != len(stacked):
            raise InputError(
                f"plant.Dyw: wrong shape: it has {counts['measurements']} rows, "
                f"but there are {len(stacked)} measurements"
            )
        rows = _spans(
            [{"measurements": len(own_states)} for own_states in measured], "measurements", len(stacked)
        )
        entries = entries | {"Cy": dict.fromkeys(enumerate(stacked), 1.0)}
        labels = [f"x{state + 1}" for state in stacked]
    if any("disturbances" in given for given in tables):
        _check_graph(
            "Dyw",
            entries.get("Dyw", {}),
            rows,
            _spans(tables, "disturbances", counts["disturbances"]),
            subsystems,
        )
    return tables, Model(
        Sizes(**counts | {"measurements": len(labels)}), entries, tuple(subsystems), tuple(labels)
    )
