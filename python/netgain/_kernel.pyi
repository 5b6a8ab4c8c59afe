from collections.abc import Sequence
from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from ._types import Array

_Point: TypeAlias = Sequence[float] | Array
_Quantity: TypeAlias = tuple[str, tuple[float, float, float], Network | None]
_Cell: TypeAlias = tuple[list[float], list[float]]
#: The network, the start, the scenarios, the effort, the gain limit, the threads and the stop.
_Task: TypeAlias = tuple[Network, Array, Array, object, float | None, int, Stop]
_Samples: TypeAlias = Sequence[tuple[int, float, float]]
_Outcome: TypeAlias = tuple[Array, float, float, Array]

VERSION: str
GAIN_MARGIN: float
MAX_PROOF_PARAMETERS: int

@final
class Stop:
    def __new__(cls, seconds: float | None = None) -> Stop: ...
    def child(self, seconds: float | None = None) -> Stop: ...
    def request(self) -> None: ...
    @property
    def requested(self) -> bool: ...
    @property
    def due(self) -> bool: ...
    @property
    def seconds_left(self) -> float | None: ...

@final
class Expression:
    @property
    def parameters(self) -> list[int]: ...
    @property
    def constant(self) -> float | None: ...
    def linear_form(self, count: int) -> list[float] | None: ...
    @property
    def fingerprint(self) -> str: ...

@final
class Scope:
    def __new__(
        cls, parameters: Sequence[tuple[str, float, float]], constants: Sequence[tuple[str, float]]
    ) -> Scope: ...
    def parse(self, text: str) -> Expression: ...

@final
class Network:
    def __new__(
        cls,
        sizes: Sequence[int],
        order: int,
        is_sampled: bool,
        fixed: Sequence[tuple[int, int, float]],
        formulas: Sequence[tuple[int, int, Expression]],
        basis: Sequence[Expression],
        term_lists: Sequence[Sequence[int]],
        gains: Sequence[tuple[Sequence[int], tuple[float, float]]],
        coefficient_count: int,
        region: tuple[_Point, _Point, Sequence[tuple[_Point, float]], _Point],
    ) -> Network: ...
    def plant(self, alpha: _Point) -> Array: ...
    def basis(self, alpha: _Point) -> Array: ...
    @property
    def places(self) -> list[tuple[int, int]]: ...
    def entries(self, alpha: _Point) -> Array: ...
    @property
    def is_sparse(self) -> bool: ...
    @property
    def density(self) -> float: ...
    @property
    def typical_gain(self) -> float: ...
    @property
    def sample_cost(self) -> int: ...
    def gains(self, coefficients: Array, alpha: _Point) -> Array: ...
    def closed_loop(self, coefficients: Array, alpha: _Point) -> list[Array]: ...
    def frequencies(
        self, coefficients: Array, alpha: _Point, shift: float, stop: Stop
    ) -> list[float] | None: ...
    def audit(self, coefficients: Array, alpha: _Point, stop: Stop) -> tuple[float, float, float]: ...
    def units(self) -> tuple[float, Array, Array]: ...
    def slopes(
        self, quantity: _Quantity, coefficients: Array, points: Array, threads: int, stop: Stop
    ) -> Array: ...
    def peaks(
        self, coefficients: Array, points: Array, share: float, threads: int, stop: Stop
    ) -> list[list[tuple[float, float]]]: ...
    def largest_gain(self, coefficients: Array) -> float: ...
    def limit_gains(self, coefficients: Array, limit: float | None) -> Array: ...
    def project(self, points: Array, euclidean: bool) -> Array: ...
    def evaluate(
        self, quantity: _Quantity, coefficients: Array, points: Array, threads: int, stop: Stop
    ) -> Array: ...
    def interpolate(self, points: Array, values: Array) -> Array: ...
    def ascend_estimated(
        self,
        coefficients: Array,
        starts: tuple[Array, Array],
        estimate: tuple[Array, Array, float],
        steps: tuple[float, float],
        threads: int,
        stop: Stop,
    ) -> Array: ...
    def ascend(
        self,
        quantity: _Quantity,
        coefficients: Array,
        starts: Array,
        reach: float,
        tolerance: float,
        threads: int,
        stop: Stop,
    ) -> Array: ...
    def grid_chunk(self, quantity: _Quantity, axes: list[Array]) -> int: ...
    def sweep(
        self,
        quantity: _Quantity,
        coefficients: Array,
        axes: Sequence[_Point],
        first: int,
        end: int,
        stop: Stop,
    ) -> tuple[Array, Array]: ...
    def centralized(
        self, alpha: _Point, stop: Stop
    ) -> tuple[float, float, str, tuple[Array, float] | None]: ...
    def subgradient(
        self,
        coefficients: Array,
        alpha: _Point,
        value: float,
        directions: Sequence[tuple[float, NDArray[np.complex128], float]],
    ) -> tuple[Array, Array]: ...
    def pieces(self, coefficients: Array) -> tuple[int, int, int]: ...
    def proves_stability(self, coefficients: Array, alpha: _Point, stop: Stop) -> bool: ...
    def prove_stretch(
        self,
        coefficients: Array,
        cell: _Cell,
        stretch: tuple[float, float, float | None],
        level: float,
        noise: float,
        stop: Stop,
    ) -> tuple[float, int, tuple[list[float], int | None] | None]: ...
    def prove(
        self,
        coefficients: Array,
        cells: Sequence[_Cell],
        ratio: bool,
        level: float,
        gap: float,
        budget: int,
        stop: Stop,
    ) -> tuple[float, list[_Cell], tuple[float, list[float]], int, bool]: ...

def norm(
    a: Array,
    b: Array,
    c: Array,
    d: Array | None,
    sample_time: float,
    tolerance: float,
    quick: bool,
    stop: Stop | None = None,
) -> tuple[float, float, bytes]: ...
def norms(
    stacks: Sequence[Array], sample_time: float, tolerance: float, threads: int, stop: Stop
) -> tuple[Array, Array]: ...
def peaks(snapshot: bytes, stop: Stop) -> list[tuple[float, NDArray[np.complex128]]]: ...
def lower_terms(
    task: _Task,
    terms: Sequence[tuple[Network, _Quantity, float, bool]],
    sharpness: float,
    averaging: float,
    penalty: float,
) -> _Outcome: ...
def lower_energy(task: _Task, shift: float) -> _Outcome: ...
def lower_abscissa(task: _Task) -> _Outcome: ...
def lower_barrier(
    task: _Task, samples: _Samples, slack: float, shift: float, exposure: float
) -> _Outcome: ...
def lower_newton(task: _Task, samples: _Samples, margins: Sequence[float], order: float) -> _Outcome: ...
