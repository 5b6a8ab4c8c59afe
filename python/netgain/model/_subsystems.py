"""Subsystems and the two graphs, read from `[[subsystems]]` tables."""

from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import numpy as np

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from .._types import Array
from ..files._table import Names, items, table, text
from ._bounds import plain_bound, read_bound
from ._parameters import Entries, ParameterSet
from ._pid import FORMS, Pid
from ._plant import Sizes

_COUNTS = ("states", "controls", "measurements", "disturbances", "order")
KEYS = ("name", *_COUNTS, "parameters", "measures", "knows", "lower", "upper", "controller", "same_as")
#: What a subsystem takes from the one whose law it uses.
OF_THE_LAW = ("order", "lower", "upper", "controller")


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
    #: "pi", "pd" or "pid"; empty if its controller is free.
    controller: str = field(default="", repr=False)


@dataclass(frozen=True)
class Model:
    """A network as it was described, before it is compiled."""

    sizes: Sizes
    entries: dict[str, Entries]
    subsystems: tuple[Subsystem, ...]
    measurement_names: tuple[str, ...]
    #: For each subsystem whose law is a common one, the first that has it.
    sharing: dict[int, int] = field(default_factory=dict)
    #: The names of w, z, u and x, as far as they have any.
    signals: dict[str, list[str]] = field(default_factory=dict)
    #: For some subsystems, the bounds on each entry of their block of K; NaN where it has no gain.
    bounds: dict[int, tuple[Array, Array]] = field(default_factory=dict)
    #: Zero in continuous time.
    dt: float = 0.0

    def pid(self, k: int) -> Pid | None:
        own = self.subsystems[k]
        return Pid(own.controller, own.controls, own.measurements) if own.controller else None

    def shape_of(self, k: int) -> tuple[int, int]:
        """Of a subsystem's block of K."""
        own, pid = self.subsystems[k], self.pid(k)
        return pid.shape if pid else (own.controls + own.order, own.measurements + own.order)

    def bounds_of(self, k: int) -> tuple[Array, Array]:
        return self.bounds.get(k) or (np.full(self.shape_of(k), -np.inf), np.full(self.shape_of(k), np.inf))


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


def _leaders(tables: list[dict[str, Any]], lookup: Names) -> dict[int, int]:
    """The subsystem whose table states each common law."""
    named = {}
    for k, given in enumerate(tables):
        if "same_as" in given:
            named[k] = lookup.index(given["same_as"], f"subsystems[{k + 1}].same_as")
            given["same_as"] = tables[named[k]]["name"]
    leaders: dict[int, int] = {}
    for k, leader in named.items():
        for _ in named:
            leader = named.get(leader, leader)
        if leader in named:
            raise InputError(f"subsystems[{k + 1}].same_as: leads round in a circle")
        for key in OF_THE_LAW:
            if key in tables[k] and tables[k][key] != tables[leader].get(key):
                raise InputError(
                    f"subsystems[{k + 1}].{key}: differs from that of {tables[leader]['name']!r}, "
                    "whose law it uses"
                )
        leaders |= {k: leader, leader: leader}
    return leaders


def _with_controllers(model: Model, tables: list[dict[str, Any]], lookup: Names) -> Model:
    """With the forms, the bounds and the common laws."""
    for k, given in enumerate(tables):
        place = f"subsystems[{k + 1}]"
        for key in filter(given.__contains__, ("lower", "upper")):
            given[key] = plain_bound(given[key], f"{place}.{key}")
        if "controller" in given:
            given["controller"] = check.choice(given["controller"], f"{place}.controller", FORMS)
            if given.get("order"):
                raise InputError(f"{place}: give a 'controller' or an 'order', not both")
    leaders, subsystems, bounds = _leaders(tables, lookup), [], {}
    for k, own in enumerate(model.subsystems):
        place, given = f"subsystems[{leaders.get(k, k) + 1}]", tables[leaders.get(k, k)]
        other = model.subsystems[leaders.get(k, k)]
        if (own.controls, own.measurements) != (other.controls, other.measurements):
            raise InputError(
                f"subsystems[{k + 1}].same_as: {own.name!r} has other numbers of controls or "
                f"measurements than {other.name!r}"
            )
        own = replace(own, order=other.order, controller=given.get("controller", ""))
        lower, upper = given.get("lower"), given.get("upper")
        if own.controller:
            pid = Pid(own.controller, own.controls, own.measurements)
            own = replace(own, order=pid.integrators + pid.filters)
            bounds[k] = pid.bounds(lower, upper, place)
        elif lower is not None or upper is not None:
            shape = (own.controls + own.order, own.measurements + own.order)
            bounds[k] = (
                read_bound(lower, shape, -np.inf, f"{place}.lower"),
                read_bound(upper, shape, np.inf, f"{place}.upper"),
            )
        if k in bounds and (bounds[k][0] > bounds[k][1]).any():
            raise InputError(f"{place}: a gain's 'lower' is above its 'upper'")
        subsystems.append(own)
    sharing = {k: min(other for other in leaders if leaders[other] == leaders[k]) for k in leaders}
    return replace(model, subsystems=tuple(subsystems), bounds=bounds, sharing=sharing)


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
                tuple(given["parameters"]),
                tuple(given["measures"]),
                tuple(given["knows"]),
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
                f"plant.{'Dyw' if 'Dyw' in entries else 'Dyu'}: wrong shape: "
                f"it has {counts['measurements']} rows, but there are {len(stacked)} measurements"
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
    model = Model(Sizes(**counts | {"measurements": len(labels)}), entries, tuple(subsystems), tuple(labels))
    return tables, _with_controllers(model, tables, lookup)
