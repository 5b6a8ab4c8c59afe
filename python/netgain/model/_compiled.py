"""A problem as the other packages work on it: checked, laid out, and handed to the kernel."""

import math
import uuid
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from .._types import Alpha, Array
from ..files._table import Names, check_version, items, table, text
from ._cacc import Cacc
from ._channels import margin_channel, norm_channel, selected, without_feedthrough
from ._convoy import Convoy
from ._goals import H2, HINF, MARGIN, POLES, STRING, Aim, read_goals
from ._layout import Layout
from ._parameters import ParameterSet
from ._plant import SHAPES, Plant, Sizes, offsets, read_plant
from ._platoon import Platoon
from ._signals import read_signals
from ._subsystems import OF_THE_LAW, Model, Subsystem, read_subsystems

FORMAT_VERSION = 1
KEYS = (
    "format_version",
    "name",
    "gain_limit",
    "parameters",
    "constants",
    "constraints",
    "plant",
    "platoon",
    "cacc",
    "dt",
    "signals",
    "goals",
    "strategy",
    "subsystems",
)
STRATEGY_KEYS = ("basis", "degree")
#: The tables that can describe the plant.
MODELS = ("plant", "platoon", "cacc")
#: In place of a goal's index.
_STRING_CHANNEL = -1
_DEFAULT_DEGREE = 2


def _read_basis(value: object, parameters: ParameterSet) -> tuple[dict[str, Any], tuple[str, ...]]:
    given = table(value, "strategy", STRATEGY_KEYS)
    if len(given) > 1:
        raise InputError("strategy: give 'basis' or 'degree', not both")
    if "basis" in given:
        listed = items(given["basis"], "strategy.basis")
        check.integer(
            len(listed), "strategy.basis: the number of functions", 1, limits.PARAMETERS * limits.DEGREE
        )
        basis = [
            text(term, "strategy.basis")
            if isinstance(term, str)
            else f"{check.number(term, 'strategy.basis'):.17g}"
            for term in listed
        ]
        return {"basis": basis}, tuple(basis)
    degree = check.integer(given.get("degree", _DEFAULT_DEGREE), "strategy.degree", 0, limits.DEGREE)
    powers = (
        name if power == 1 else f"{name}^{power}"
        for name in parameters.names
        for power in range(1, degree + 1)
    )
    return {"degree": degree}, ("1", *powers)


class Compiled:
    """What is behind a `Problem`. `compiled` and `public` lead from one to the other.

    Matrices in other files are looked for in `folder`; without one they are refused.
    """

    model: Model
    layout: Layout

    def __init__(self, description: Mapping[str, Any], folder: Path | None = None) -> None:
        if isinstance(description, Mapping) and "problem" in description and "gains" in description:
            raise InputError("is a design file, not a problem file; its problem is load_design(path).problem")
        given = table(description, "", KEYS)
        check_version(given.get("format_version", 1), FORMAT_VERSION)
        source: dict[str, Any] = {}
        if given.get("name", "") != "":
            source["name"] = text(given["name"], "name")
        if "gain_limit" in given:
            source["gain_limit"] = check.number(given["gain_limit"], "gain_limit", above=0)
        self.gain_limit: float | None = source.get("gain_limit")
        self._read_model(given, source, folder)
        source["strategy"], basis = _read_basis(given.get("strategy", {}), self.parameters)
        if self.convoy and self.model.sharing and "basis" in source["strategy"]:
            raise InputError(f"strategy.basis: with {self.convoy.key}.shared_gains, give a 'degree' instead")
        source["signals"], self.signals = read_signals(
            given.get("signals", {}), self.model, "Cy" in source.get("plant", ["Cy"])
        )
        self.model = replace(self.model, measurement_names=tuple(self.signals["y"]))
        #: Empty if the problem states none.
        self.aims = read_goals(given.get("goals", []), self.signals, self.dt)
        for aim in self.aims:
            if aim.kind == STRING and not self.convoy:
                raise InputError(f"goals: {aim.name!r} needs a [platoon] or a [cacc]")
            if aim.kind == H2 and not self.dt:
                self.model = without_feedthrough(self.model, aim, self.parameters)
        source["goals"] = [aim.table for aim in self.aims]
        source |= {"constants": self.parameters.constants, "constraints": self.parameters.constraints}
        #: The description in plain values, which must not be changed.
        self.source = {key: value for key, value in source.items() if value}
        self._lay_out(basis)
        #: The problem itself, of which this may be one goal's channel.
        self.whole = self
        self._channels: dict[tuple[int, int], Compiled] = {}
        for (row, column), (low, high) in self.layout.bounds.items():
            if self.gain_limit and low < high and max(low, -high) > self.gain_limit:
                raise InputError(
                    f"gain_limit: the bounds on row {row + 1}, column {column + 1} of K "
                    "leave no gain within it"
                )

    def _read_model(self, given: dict[str, Any], source: dict[str, Any], folder: Path | None) -> None:
        if sum(key in given for key in MODELS) != 1:
            raise InputError("give either a [plant] or a [platoon] table, or a [cacc]")
        self.platoon = Platoon(given["platoon"]) if "platoon" in given else None
        self.convoy: Convoy | None = Cacc(given["cacc"], self.gain_limit) if "cacc" in given else self.platoon
        ranges = self.convoy.ranges() if self.convoy else given.get("parameters", {})
        self.parameters = ParameterSet(ranges, given.get("constants", {}), given.get("constraints", []))
        dt = check.number(given.get("dt", 0), "dt", least=0)
        if self.convoy:
            for key in filter(given.__contains__, ("parameters", "subsystems")):
                raise InputError(f"{key}: a [{self.convoy.key}] makes its own, so leave this key out")
            if dt:
                raise InputError(
                    f"dt: a [{self.convoy.key}] is in continuous time; simulate can sample its controller"
                )
            source[self.convoy.key], self.model = self.convoy.table, self.convoy.model(self.parameters)
            return
        source["parameters"] = {name: list(ends) for name, ends in self.parameters.ranges.items()}
        source["plant"], counts, entries, stored = read_plant(given["plant"], self.parameters, folder)
        if "dt" in given and stored is not None and stored != dt:
            raise InputError(f"dt: is {dt:g}, but the plant's file has the sample time {stored:g}")
        source["subsystems"], model = read_subsystems(
            given.get("subsystems", [{}]), self.parameters, counts, entries
        )
        source["dt"] = stored or dt
        self.model = replace(model, dt=source["dt"])

    def _lay_out(self, basis: tuple[str, ...]) -> None:
        self.layout = Layout(self.model, self.parameters, basis)
        self.network = self.layout.network
        #: Names this object in caches.
        self.token = uuid.uuid4().hex

    @property
    def dt(self) -> float:
        return self.model.dt

    def in_radians(self, frequency: float) -> float:
        """Per second, from the kernel's frequency, which in discrete time is warped."""
        return 2 * math.atan(frequency / 2) / self.dt if self.dt else frequency

    @property
    def has_feedthrough(self) -> bool:
        """Whether the gains close an algebraic loop."""
        return bool(self.model.entries.get("Dyu")) or any("d" in own.controller for own in self.subsystems)

    @property
    def is_basic(self) -> bool:
        """In continuous time, without an algebraic loop, and with no bounds but the gain limit."""
        return not (self.dt or self.has_feedthrough or self.model.bounds)

    def channel(self, goal: int, control: int = 0) -> "Compiled":
        """The problem as one goal sees it, with the same coefficients. A margin has one for each control."""
        whole, key = self.whole, (goal, control)
        if key not in whole._channels:
            model = (
                whole._string_model()
                if goal == _STRING_CHANNEL
                else whole._model_of(whole.aims[goal], control)
            )
            whole._channels[key] = whole if model is whole.model else _Channel(whole, key, model)
        return whole._channels[key]

    def _string_model(self) -> Model:
        assert self.convoy
        return selected(self.model, [0], [("x", state) for state in self.convoy.speeds])

    @property
    def string_channel(self) -> "Compiled":
        """From the disturbance on the leader to the speeds."""
        return self.channel(_STRING_CHANNEL)

    def _model_of(self, aim: Aim, control: int) -> Model:
        if aim.kind == MARGIN:
            return margin_channel(self.model, control)
        if aim.kind == STRING:
            return self._string_model()
        if aim.kind == POLES and isinstance(self.convoy, Cacc):
            # No loop goes through the link, so its approximant's poles are not the platoon's.
            return replace(
                self.convoy.model(self.parameters, with_link_delay=False), bounds=self.model.bounds
            )
        is_whole = not {"inputs", "outputs", "weight"} & aim.table.keys()
        return self.model if is_whole else norm_channel(self.model, aim, self.parameters)

    def focus(self, goal: str | None = None) -> "Compiled":
        """The channel of the H∞ goal named, or of the only soft one, or the only one. Else w to z."""
        norms = [k for k, aim in enumerate(self.aims) if aim.kind == HINF]
        if goal is not None:
            named = Names([aim.name for aim in self.aims] or [HINF], "goal").index(goal, "goal")
            if self.aims and named not in norms:
                raise InputError(f"goal: {self.aims[named].name!r} is no H∞ goal")
            return self.channel(named) if self.aims else self
        chosen = [k for k in norms if self.aims[k].bound is None] or norms
        if len(chosen) > 1:
            raise InputError(
                f"goal: name one of the H∞ goals {', '.join(repr(self.aims[k].name) for k in chosen)}"
            )
        return self.channel(chosen[0]) if chosen else self

    @property
    def basis(self) -> tuple[str, ...]:
        return self.layout.basis

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return self.model.subsystems

    @cached_property
    def gain_names(self) -> tuple[list[str], list[str]]:
        """Of the rows and the columns of K."""
        states = [f"ξ{i + 1}" for i in range(self.layout.order)]
        targets = self.signals["u"] + [f"{state}[k+1]" if self.dt else f"d{state}/dt" for state in states]
        sources = list(self.model.measurement_names)
        for k, (subsystem, block) in enumerate(zip(self.subsystems, self.layout.blocks, strict=True)):
            if pid := self.model.pid(k):
                own = [sources[column] for column in block.columns[: pid.filters]]
                sources += [f"{name}'" for name in own] + [f"({name} - filtered)" for name in own]
            else:
                sources += [
                    states[row - self.model.sizes.controls] for row in block.rows[subsystem.controls :]
                ]
        return targets, sources

    def plant(self, alpha: Alpha = ()) -> Plant:
        return Plant(**self._split(self.network.plant(self.parameters.point(alpha)), self.model.sizes))

    @cached_property
    def _places(self) -> Any:
        return tuple(np.array(self.network.places, dtype=int).reshape(-1, 2).T)

    def sparse_plant(self, alpha: Array, *, with_controllers: bool = True) -> dict[str, Any]:
        """The matrices by name, as SciPy's sparse arrays; by default with the controllers' states."""
        from scipy.sparse import csr_array

        whole = self.layout.sizes
        shape = (
            whole.states + whole.outputs + whole.measurements,
            whole.states + whole.disturbances + whole.controls,
        )
        stacked = csr_array((self.network.entries(alpha), self._places), shape=shape)
        return self._split(stacked, whole if with_controllers else self.model.sizes)

    def sparse_loop(self, coefficients: Array, alpha: Array) -> tuple[Any, ...]:
        """A, B, C and D from w to z, as SciPy's sparse arrays."""
        from scipy.sparse import csr_array

        if self.has_feedthrough:
            return tuple(map(csr_array, self.network.closed_loop(coefficients, alpha)))
        plant, sizes = self.sparse_plant(alpha), self.layout.sizes
        gains = self.network.gains(coefficients, alpha), self.layout.places
        K = csr_array(gains, shape=(sizes.controls, sizes.measurements))
        rows = (("A", "Bw", "Bu"), ("Cz", "Dzw", "Dzu"))
        return tuple(
            plant[name] + plant[drive] @ (K @ plant[sensor])
            for *names, drive in rows
            for name, sensor in zip(names, ("Cy", "Dyw"), strict=True)
        )

    def _split(self, stacked: Any, sizes: Sizes) -> dict[str, Any]:
        matrices = {}
        for name, kinds in SHAPES.items():
            top, left = offsets(self.layout.sizes, name)
            rows, columns = (getattr(sizes, kind) for kind in kinds)
            matrices[name] = stacked[top : top + rows, left : left + columns].copy()
        return matrices

    def with_source(self, source: dict[str, Any]) -> "Compiled":
        """The same channel of a problem that has the same goals."""
        return Compiled(source)

    @cached_property
    def with_constant_gains(self) -> "Compiled":
        return self.with_source(self.source | {"strategy": {"degree": 0}})

    @property
    def unshared_source(self) -> dict[str, Any]:
        """With a law of its own for each subsystem."""
        if self.convoy:
            return self.source | {self.convoy.key: self.convoy.table | {"shared_gains": False}}
        tables = {own["name"]: own for own in self.source["subsystems"]}

        def alone(own: dict[str, Any]) -> dict[str, Any]:
            leader = alone(tables[own["same_as"]]) if "same_as" in own else {}
            law = {key: leader[key] for key in OF_THE_LAW if key in leader}
            return law | {key: value for key, value in own.items() if key != "same_as"}

        return self.source | {"subsystems": [alone(own) for own in tables.values()]}

    @cached_property
    def with_free_gains(self) -> "Compiled":
        """Constant gains that are all independent, one coefficient for each entry of K."""
        return (self.with_source(self.unshared_source) if self.model.sharing else self).with_constant_gains

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Compiled):
            return False
        return self.source == other.source and self.parameters.names == other.parameters.names

    def __hash__(self) -> int:
        return hash((self.whole.model.sizes, self.parameters.names))

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.token, self.source)


class _Channel(Compiled):
    """Equals its whole, as the same strategies fit both."""

    def __init__(self, whole: Compiled, key: tuple[int, int], model: Model) -> None:
        for name in ("gain_limit", "platoon", "convoy", "parameters", "signals", "aims", "source", "whole"):
            setattr(self, name, getattr(whole, name))
        self.model, self._key = model, key
        self._lay_out(whole.basis)

    def with_source(self, source: dict[str, Any]) -> Compiled:
        return Compiled(source).channel(*self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled.channel, (self.whole, *self._key)


#: A worker compiles each problem once, not for every task.
_RESTORED: dict[str, Compiled] = {}
_MOST_RESTORED = 4


def _restore(token: str, source: dict[str, Any]) -> Compiled:
    problem = _RESTORED.pop(token, None) or Compiled(source)
    for oldest in list(_RESTORED)[:-_MOST_RESTORED]:
        _RESTORED.pop(oldest, None)
    _RESTORED[token] = problem
    return problem
