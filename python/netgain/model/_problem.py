"""A design problem: a plant, its parameter set, both graphs and a basis."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks as check
from .._types import Alpha, Array, PathName
from ..files._disk import write_text
from ..files._documents import read_document, to_json
from ..files._table import within
from ._builders import Terms, from_matrices
from ._compiled import FORMAT_VERSION, Compiled
from ._layout import Layout
from ._plant import Plant
from ._statespace import split_statespace
from ._subsystems import Subsystem

#: The tables of a file's `goals`. A kind's name may stand for its table.
Goals: TypeAlias = Sequence[Mapping[str, Any] | str]


class Problem:
    """A network whose parameters vary, and the strategies that are allowed on it.

    Make one with `load_problem`, `platoon`, `cacc`, or a `from_…` method. It never changes.
    """

    def __init__(self, description: Mapping[str, Any], *, _folder: Path | None = Path()) -> None:
        self._compiled = Compiled(description, _folder)
        _FACES[self._compiled.token] = self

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
        Dyu: ArrayLike | Terms | None = None,
        E: ArrayLike | Terms | None = None,
        dt: float | None = None,
        signals: Mapping[str, Sequence[str]] | None = None,
        goals: Goals | None = None,
        controller: str | None = None,
        lower: Any = None,
        upper: Any = None,
    ) -> "Problem":
        """A problem from arrays.

        A matrix may be a mapping `{"1": A0, "1/m": A1}`, which stands for A0 + A1 / m. Entry (i, j)
        of `control_graph` says that subsystem i measures j, and of `design_graph` that it knows j.
        `controller`, `lower` and `upper` hold for each subsystem that has none of its own.
        The other arguments are the keys of a problem file.

        >>> Problem.from_matrices({"a": [[1]]}, [[1]], [[1]], [[1]], parameters={"a": (-1, 2)}).plant([2]).A
        array([[2.]])
        """
        matrices = {"A": A, "Bw": Bw, "Bu": Bu, "Cz": Cz, "Dzw": Dzw, "Dzu": Dzu, "Cy": Cy, "Dyw": Dyw}
        matrices |= {"Dyu": Dyu, "E": E}
        common = {"controller": controller, "lower": lower, "upper": upper}
        rest = {
            "dt": dt,
            "signals": signals,
            "goals": goals,
            "parameters": parameters,
            "constants": constants,
            "constraints": constraints,
            "gain_limit": gain_limit,
        }
        return cls(
            from_matrices(matrices, subsystems, control_graph, design_graph, order, common)
            | rest
            | {"strategy": {"basis": basis, "degree": degree}}
        )

    @classmethod
    def from_statespace(
        cls, system: Any, nmeas: int | Sequence[str], ncon: int | Sequence[str], **options: Any
    ) -> "Problem":
        """A problem from a python-control `StateSpace` or `TransferFunction`, partitioned as for `hinfsyn`.

        Its last `ncon` inputs are u and its last `nmeas` outputs y; either may be a list of names.
        The system's sample time and signal names carry over. `options` go to `from_matrices`.
        """
        return cls.from_matrices(**split_statespace(system, nmeas, ncon) | options)

    def to_dict(self) -> dict[str, Any]:
        """What `from_dict` needs to make this problem again, in plain values."""
        return copy.deepcopy(self._compiled.source)

    def save(self, path: PathName) -> None:
        """Writes a problem file in JSON."""
        write_text(path, to_json({"format_version": FORMAT_VERSION} | self._compiled.source))

    @property
    def name(self) -> str:
        return str(self._compiled.source.get("name", ""))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names, in the order of α."""
        return self._compiled.parameters.names

    @property
    def bounds(self) -> Array:
        """A row (low, high) for each parameter."""
        return self._compiled.parameters.bounds

    @property
    def basis(self) -> tuple[str, ...]:
        return self._layout.basis

    @property
    def gain_limit(self) -> float | None:
        return self._compiled.gain_limit

    @property
    def dt(self) -> float:
        """The sample time; zero in continuous time."""
        return self._compiled.dt

    @property
    def signals(self) -> dict[str, list[str]]:
        """The names of "w", "z", "u", "y" and "x"."""
        return copy.deepcopy(self._compiled.signals)

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return self._compiled.subsystems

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
        return self._compiled.plant(alpha)

    @property
    def _layout(self) -> Layout:
        return self._compiled.layout

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._compiled == other._compiled

    def __hash__(self) -> int:
        return hash(self._compiled)

    def __reduce__(self) -> tuple[Any, ...]:
        return public, (self._compiled,)

    def __repr__(self) -> str:
        sizes = self._compiled.model.sizes
        return (
            f"Problem(subsystems={len(self.subsystems)}, states={sizes.states}, "
            f"controls={sizes.controls}, measurements={sizes.measurements}, "
            f"parameters={len(self.parameters)}, gain_limit={self.gain_limit})"
        )


#: The `Problem` of each compiled form, for as long as someone holds it.
_FACES: WeakValueDictionary[str, Problem] = WeakValueDictionary()


def compiled(problem: Problem, place: str = "problem") -> Compiled:
    """Checks a caller's argument, and gives the form that the work is done on."""
    check.instance(problem, place, Problem)
    return problem._compiled


def public(form: Compiled) -> Problem:
    """The way back from `compiled`."""
    problem = _FACES.get(form.token)
    if problem is None:
        problem = _FACES[form.token] = Problem.__new__(Problem)
        problem._compiled = form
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
    goals: Goals | None = None,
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
            "goals": goals,
            "strategy": {"basis": basis, "degree": degree},
        }
    )


def cacc(
    vehicles: int,
    *,
    lag: Any = 0.1,
    headway: float = 1,
    link: bool = True,
    link_delay: float = 0,
    actuator_delay: float = 0,
    information: str | int = "local",
    gain_limit: float | None = None,
    goals: Goals | None = None,
    gap_weight: float = 1.0,
    control_weight: float = 1.0,
    shared_gains: bool = False,
    order: int = 0,
    pade: int | None = None,
    basis: Sequence[str] | None = None,
    degree: int | None = None,
    constraints: Sequence[str] | None = None,
) -> Problem:
    """A platoon under cooperative adaptive cruise control, in seconds. `docs/platoons.md` has the model.

    >>> cacc(3, lag=(0.1, 0.5)).parameters
    ('lag1', 'lag2', 'lag3')
    """
    model = {"vehicles": vehicles, "lag": lag, "headway": headway, "link": link, "link_delay": link_delay}
    model |= {"actuator_delay": actuator_delay, "gap_weight": gap_weight, "control_weight": control_weight}
    model |= {"information": information, "shared_gains": shared_gains, "order": order, "pade": pade}
    rest = {"gain_limit": gain_limit, "constraints": constraints, "goals": goals}
    return Problem({"cacc": model, "strategy": {"basis": basis, "degree": degree}} | rest)
