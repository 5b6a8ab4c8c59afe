"""A design problem: a plant, its parameter set, both graphs and a basis."""

import copy
import uuid
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks as check
from .._errors import InputError
from .._types import Alpha, Array, PathName
from . import _limits as limits
from ._builders import Terms, from_matrices, split_statespace
from ._files import read_document, to_json, write_text
from ._layout import Layout
from ._parameters import ParameterSet
from ._plant import SHAPES, Plant, offsets, read_plant
from ._platoon import Platoon
from ._subsystems import Subsystem, read_subsystems
from ._table import check_version, items, table, text, within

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


class Problem:
    """A network whose parameters vary, and the strategies that are allowed on it.

    Make one with `load_problem`, `platoon`, or a `from_…` method. It never changes.
    """

    def __init__(self, description: Mapping[str, Any], *, _folder: Path | None = Path()) -> None:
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
        self._platoon = Platoon(given["platoon"]) if "platoon" in given else None
        ranges = self._platoon.ranges() if self._platoon else given.get("parameters", {})
        self._set = ParameterSet(ranges, given.get("constants", {}), given.get("constraints", []))
        if self._platoon:
            for key in filter(given.__contains__, ("parameters", "subsystems")):
                raise InputError(f"{key}: a [platoon] makes its own, so leave this key out")
            source["platoon"], self._model = self._platoon.table, self._platoon.model(self._set)
        else:
            source["parameters"] = {name: list(ends) for name, ends in self._set.ranges.items()}
            source["plant"], counts, entries = read_plant(given["plant"], self._set, _folder)
            source["subsystems"], self._model = read_subsystems(
                given.get("subsystems", [{}]), self._set, counts, entries
            )
        source["strategy"], basis = _read_basis(given.get("strategy", {}), self._set)
        if self._model.sharing and "basis" in source["strategy"]:
            raise InputError("strategy.basis: with platoon.shared_gains, give a 'degree' instead")
        source |= {"constants": self._set.constants, "constraints": self._set.constraints}
        self._source = {key: value for key, value in source.items() if value}
        self._layout = Layout(self._model, self._set, basis)
        self._network = self._layout.network
        self._token = uuid.uuid4().hex

    @classmethod
    def from_dict(cls, d: Mapping[str, Any]) -> "Problem":
        """A problem from the keys of a problem file; matrices may be NumPy arrays."""
        return cls(d)

    @classmethod
    def from_matrices(
        cls,
        A: ArrayLike | Terms,
        Bw: ArrayLike | Terms,
        Bu: ArrayLike | Terms,
        Cz: ArrayLike | Terms,
        *,
        Dzw: ArrayLike | Terms | None = None,
        Dzu: ArrayLike | Terms | None = None,
        Cy: ArrayLike | Terms | None = None,
        Dyw: ArrayLike | Terms | None = None,
        parameters: Mapping[str, Sequence[float]] | None = None,
        subsystems: Sequence[Mapping[str, Any]] | None = None,
        control_graph: ArrayLike | None = None,
        design_graph: ArrayLike | None = None,
        order: int | Sequence[int] | None = None,
        basis: Sequence[str] | None = None,
        degree: int | None = None,
        constants: Mapping[str, float] | None = None,
        constraints: Sequence[str] | None = None,
        gain_limit: float | None = None,
    ) -> "Problem":
        """A problem from arrays.

        A matrix may be a mapping `{"1": A0, "1/m": A1}`, which stands for A0 + A1 / m. Entry (i, j)
        of `control_graph` says that subsystem i measures j, and of `design_graph` that it knows j.
        The other arguments are the keys of a problem file.

        >>> Problem.from_matrices({"a": [[1]]}, [[1]], [[1]], [[1]], parameters={"a": (-1, 2)}).plant([2]).A
        array([[2.]])
        """
        matrices = {"A": A, "Bw": Bw, "Bu": Bu, "Cz": Cz, "Dzw": Dzw, "Dzu": Dzu, "Cy": Cy, "Dyw": Dyw}
        rest = {
            "parameters": parameters,
            "constants": constants,
            "constraints": constraints,
            "gain_limit": gain_limit,
        }
        return cls(
            from_matrices(matrices, subsystems, control_graph, design_graph, order)
            | rest
            | {"strategy": {"basis": basis, "degree": degree}}
        )

    @classmethod
    def from_statespace(cls, system: Any, nmeas: int, ncon: int, **options: Any) -> "Problem":
        """A problem from a python-control `StateSpace`, partitioned as for `hinfsyn`.

        Its last `ncon` inputs are u and its last `nmeas` outputs y. `options` go to `from_matrices`.
        """
        return cls.from_matrices(**split_statespace(system, nmeas, ncon), **options)

    def to_dict(self) -> dict[str, Any]:
        """What `from_dict` needs to make this problem again, in plain values."""
        return copy.deepcopy(self._source)

    def save(self, path: PathName) -> None:
        """Writes a problem file in JSON."""
        write_text(path, to_json({"format_version": FORMAT_VERSION} | self._source))

    @property
    def name(self) -> str:
        return str(self._source.get("name", ""))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names, in the order of α."""
        return self._set.names

    @property
    def bounds(self) -> Array:
        """A row (low, high) for each parameter."""
        return np.column_stack([self._set.lower, self._set.upper])

    @property
    def basis(self) -> tuple[str, ...]:
        return self._layout.basis

    @property
    def gain_limit(self) -> float | None:
        return self._source.get("gain_limit")

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return self._model.subsystems

    @property
    def control_graph(self) -> NDArray[np.bool_]:
        """Entry (i, j) says that subsystem i measures j."""
        return self._adjacency("measures")

    @property
    def design_graph(self) -> NDArray[np.bool_]:
        """Entry (i, j) says that subsystem i knows the parameters of j."""
        return self._adjacency("knows")

    def _adjacency(self, key: str) -> NDArray[np.bool_]:
        names = [subsystem.name for subsystem in self.subsystems]
        return np.array([np.isin(names, getattr(subsystem, key)) for subsystem in self.subsystems])

    def plant(self, alpha: Alpha = ()) -> Plant:
        """The plant's matrices at α."""
        stacked, matrices = self._network.plant(self._set.point(alpha)), {}
        for name, kinds in SHAPES.items():
            (top, left), (rows, columns) = (
                offsets(self._layout.sizes, name),
                (getattr(self._model.sizes, kind) for kind in kinds),
            )
            matrices[name] = stacked[top : top + rows, left : left + columns].copy()
        return Plant(**matrices)

    @cached_property
    def _with_constant_gains(self) -> "Problem":
        return Problem(self._source | {"strategy": {"degree": 0}})

    @cached_property
    def _with_free_gains(self) -> "Problem":
        """Constant gains that are all independent, one coefficient for each entry of K."""
        if not self._model.sharing:
            return self._with_constant_gains
        return Problem(
            self._source | {"platoon": self._source["platoon"] | {"shared_gains": False}}
        )._with_constant_gains

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and (self._source, self.parameters) == (
            other._source,
            other.parameters,
        )

    def __hash__(self) -> int:
        return hash((self._model.sizes, self.parameters))

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._token, self._source)

    def __repr__(self) -> str:
        sizes = self._model.sizes
        return (
            f"Problem(subsystems={len(self.subsystems)}, states={sizes.states}, "
            f"controls={sizes.controls}, measurements={sizes.measurements}, "
            f"parameters={len(self.parameters)}, gain_limit={self.gain_limit})"
        )


#: A worker compiles each problem once, not for every task.
_RESTORED: dict[str, Problem] = {}
_MOST_RESTORED = 4


def _restore(token: str, source: dict[str, Any]) -> Problem:
    problem = _RESTORED.pop(token, None) or Problem(source)
    for oldest in list(_RESTORED)[:-_MOST_RESTORED]:
        _RESTORED.pop(oldest, None)
    _RESTORED[token] = problem
    return problem


def load_problem(path: PathName) -> Problem:
    """Reads a problem file in TOML or JSON."""
    with within(path):
        return Problem(read_document(path), _folder=Path(path).parent)


def platoon(
    vehicles: int,
    *,
    information: str | int = "local",
    gain_limit: float | None = None,
    mass: Any = (0.5, 1.0),
    drag: Any = 0.1,
    efficiency: Any = 1.0,
    lag: float | Sequence[float] = 0.0,
    headway: float | Sequence[float] = 0.0,
    gap_weight: float | Sequence[float] = 1.0,
    control_weight: float | Sequence[float] = 1.0,
    ahead: int = 1,
    behind: int = 1,
    shared_gains: bool = False,
    order: int = 0,
    basis: Sequence[str] | None = None,
    degree: int | None = None,
    constraints: Sequence[str] | None = None,
) -> Problem:
    """A platoon of trucks; the defaults are the paper's. `docs/platoons.md` explains each option.

    >>> platoon(3).parameters
    ('m1', 'm2', 'm3')
    """
    model = {"vehicles": vehicles, "mass": mass, "drag": drag, "efficiency": efficiency, "lag": lag}
    model |= {"headway": headway, "gap_weight": gap_weight, "control_weight": control_weight, "order": order}
    model |= {"ahead": ahead, "behind": behind, "information": information, "shared_gains": shared_gains}
    return Problem(
        {
            "platoon": model,
            "gain_limit": gain_limit,
            "constraints": constraints,
            "strategy": {"basis": basis, "degree": degree},
        }
    )
