"""A problem as the other packages work on it: checked, laid out, and handed to the kernel."""

import uuid
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from .._types import Alpha, Array
from ..files._table import check_version, items, table, text
from ._layout import Layout
from ._parameters import ParameterSet
from ._plant import SHAPES, Plant, Sizes, offsets, read_plant
from ._platoon import Platoon
from ._subsystems import Subsystem, read_subsystems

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
    "strategy",
    "subsystems",
)
STRATEGY_KEYS = ("basis", "degree")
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
        if ("plant" in given) == ("platoon" in given):
            raise InputError("give either a [plant] or a [platoon] table")
        self.platoon = Platoon(given["platoon"]) if "platoon" in given else None
        ranges = self.platoon.ranges() if self.platoon else given.get("parameters", {})
        self.parameters = ParameterSet(ranges, given.get("constants", {}), given.get("constraints", []))
        if self.platoon:
            for key in filter(given.__contains__, ("parameters", "subsystems")):
                raise InputError(f"{key}: a [platoon] makes its own, so leave this key out")
            source["platoon"], self.model = self.platoon.table, self.platoon.model(self.parameters)
        else:
            source["parameters"] = {name: list(ends) for name, ends in self.parameters.ranges.items()}
            source["plant"], counts, entries = read_plant(given["plant"], self.parameters, folder)
            source["subsystems"], self.model = read_subsystems(
                given.get("subsystems", [{}]), self.parameters, counts, entries
            )
        source["strategy"], basis = _read_basis(given.get("strategy", {}), self.parameters)
        if self.model.sharing and "basis" in source["strategy"]:
            raise InputError("strategy.basis: with platoon.shared_gains, give a 'degree' instead")
        source |= {"constants": self.parameters.constants, "constraints": self.parameters.constraints}
        #: The description in plain values, which must not be changed.
        self.source = {key: value for key, value in source.items() if value}
        self.layout = Layout(self.model, self.parameters, basis)
        self.network = self.layout.network
        self.gain_limit: float | None = self.source.get("gain_limit")
        #: Names this object in caches.
        self.token = uuid.uuid4().hex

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
        controls = [f"u{i + 1}" for i in range(self.model.sizes.controls)]
        return controls + [f"d{state}/dt" for state in states], [*self.model.measurement_names, *states]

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

    def _split(self, stacked: Any, sizes: Sizes) -> dict[str, Any]:
        matrices = {}
        for name, kinds in SHAPES.items():
            top, left = offsets(self.layout.sizes, name)
            rows, columns = (getattr(sizes, kind) for kind in kinds)
            matrices[name] = stacked[top : top + rows, left : left + columns].copy()
        return matrices

    @cached_property
    def with_constant_gains(self) -> "Compiled":
        return Compiled(self.source | {"strategy": {"degree": 0}})

    @cached_property
    def with_free_gains(self) -> "Compiled":
        """Constant gains that are all independent, one coefficient for each entry of K."""
        if not self.model.sharing:
            return self.with_constant_gains
        return Compiled(
            self.source | {"platoon": self.source["platoon"] | {"shared_gains": False}}
        ).with_constant_gains

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Compiled):
            return False
        return self.source == other.source and self.parameters.names == other.parameters.names

    def __hash__(self) -> int:
        return hash((self.model.sizes, self.parameters.names))

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.token, self.source)


#: A worker compiles each problem once, not for every task.
_RESTORED: dict[str, Compiled] = {}
_MOST_RESTORED = 4


def _restore(token: str, source: dict[str, Any]) -> Compiled:
    problem = _RESTORED.pop(token, None) or Compiled(source)
    for oldest in list(_RESTORED)[:-_MOST_RESTORED]:
        _RESTORED.pop(oldest, None)
    _RESTORED[token] = problem
    return problem
