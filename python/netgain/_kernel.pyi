from collections.abc import Sequence
from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from ._types import Array

_Point: TypeAlias = Sequence[float] | Array
_Quantity: TypeAlias = tuple[str, float, Network | None]
_Cell: TypeAlias = tuple[list[float], list[float]]

VERSION: str
GRID_CHUNK: int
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
        fixed: Sequence[tuple[int, int, float]],
        formulas: Sequence[tuple[int, int, Expression]],
        basis: Sequence[Expression],
        term_lists: Sequence[Sequence[int]],
        gains: Sequence[Sequence[int]],
        region: tuple[_Point, _Point, Sequence[tuple[_Point, float]], _Point],
    ) -> Network: ...
    def plant(self, alpha: _Point) -> Array: ...
    def basis(self, alpha: _Point) -> Array: ...
    def gain(self, coefficients: Array, alpha: _Point) -> Array: ...
    def closed_loop(self, coefficients: Array, alpha: _Point) -> list[Array]: ...
    def response(self, coefficients: Array, alpha: _Point, frequencies: _Point, threads: int) -> Array: ...
    def units(self, alpha: _Point) -> tuple[float, Array]: ...
    def largest_gain(self, coefficients: Array) -> float: ...
    def limit_gains(self, coefficients: Array, limit: float) -> Array: ...
    def project(self, points: Array, euclidean: bool) -> Array: ...
    def evaluate(
        self, quantity: _Quantity, coefficients: Array, points: Array, threads: int, stop: Stop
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
    def sweep(
        self,
        quantity: _Quantity,
        coefficients: Array,
        axes: Sequence[_Point],
        first: int,
        end: int,
        stop: Stop,
    ) -> tuple[Array, Array]: ...
    def centralized(self, alpha: _Point) -> tuple[float, float, str, tuple[Array, float] | None]: ...
    def subgradient(
        self,
        coefficients: Array,
        alpha: _Point,
        value: float,
        directions: Sequence[tuple[float, NDArray[np.complex128], float]],
    ) -> tuple[Array, Array]: ...
    def descend(
        self,
        stage: object,
        start: Array,
        scenarios: Array,
        gain_limit: float | None,
        threads: int,
        stop: Stop,
    ) -> tuple[Array, float, float, list[float]]: ...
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
    a: Array, b: Array, c: Array, d: Array | None, sample_time: float, tolerance: float, quick: bool
) -> tuple[float, float, bytes]: ...
def norms(
    stacks: Sequence[Array], sample_time: float, tolerance: float, threads: int, stop: Stop
) -> tuple[Array, Array]: ...
def peaks(snapshot: bytes) -> list[tuple[float, NDArray[np.complex128]]]: ...
