"""PI, PD and PID controllers, as static gains on a plant with their states wired in.

    u = kp y + ξ + kd d        dξ/dt = ki y        d = dφ/dt = (y - φ) / Tf

Each control has an integrator ξ, and each measurement a filter φ. The rows of the block of K are u, dξ/dt
and d. Its columns are y, then d as Dyu passes it on, then y - φ. In discrete time both take Euler's steps.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._types import Array, Indices
from ..files._table import is_list, items, table
from ._bounds import read_bound

FORMS = {"pi": ("kp", "ki"), "pd": ("kp", "kd", "Tf"), "pid": ("kp", "ki", "kd", "Tf")}


@dataclass(frozen=True)
class Pid:
    form: str
    controls: int
    measurements: int

    @property
    def integrators(self) -> int:
        return self.controls * ("ki" in FORMS[self.form])

    @property
    def filters(self) -> int:
        return self.measurements * ("kd" in FORMS[self.form])

    @property
    def shape(self) -> tuple[int, int]:
        return self.controls + self.integrators + self.filters, self.measurements + 2 * self.filters

    def places(self, name: str) -> tuple[Indices, Indices]:
        """Of one kind of gain, in the block. The entries of "Tf" are its reciprocals."""
        m, p = self.controls, self.measurements
        if name == "Tf":
            return m + self.integrators + np.arange(p)[None], 2 * p + np.arange(p)[None]
        rows, columns = np.indices((m, p))
        return rows + m * (name == "ki"), columns + p * (name == "kd")

    def named_places(self) -> Iterator[tuple[str, str, int, int]]:
        """The kind, the name, the row and the column of each gain."""
        for kind in FORMS[self.form]:
            rows, columns = self.places(kind)
            for i, j in np.ndindex(rows.shape):
                index = "" if rows.size == 1 else f"[{j + 1}]" if kind == "Tf" else f"[{i + 1},{j + 1}]"
                yield kind, kind + index, int(rows[i, j]), int(columns[i, j])

    def _by_name(self, value: object, place: str) -> dict[str, object]:
        names = FORMS[self.form]
        if isinstance(value, Mapping):
            return table(value, place, names)
        if not is_list(value):
            return {name: value for name in names if name != "Tf"}
        listed = items(value, place)
        listed = items(listed[0], place) if len(listed) == 1 and is_list(listed[0]) else listed
        if len(listed) not in (len(names), len(names) - ("Tf" in names)):
            raise InputError(f"{place}: expected a number, a table, or a list of {', '.join(names)}")
        return dict(zip(names, listed, strict=False))

    def bounds(self, lower: object, upper: object, place: str) -> tuple[Array, Array]:
        """On the block; NaN where it has no gain."""
        low, high = np.full((2, *self.shape), np.nan)
        lowers, uppers = self._by_name(lower, f"{place}.lower"), self._by_name(upper, f"{place}.upper")
        for name in FORMS[self.form]:
            places = self.places(name)
            least = read_bound(lowers.get(name), places[0].shape, -np.inf, f"{place}.lower.{name}")
            most = read_bound(uppers.get(name), places[0].shape, np.inf, f"{place}.upper.{name}")
            if name == "Tf":
                if (most <= 0).any():
                    raise InputError(f"{place}.upper.Tf: the filter's time constant must be above 0")
                with np.errstate(divide="ignore"):
                    least, most = 1 / most, 1 / np.where(least > 0, least, 0.0)
            low[places], high[places] = least, most
        return low, high

    def realized(self, block: Array, dt: float) -> Array:
        """[[D, C], [B, A]] from the block's values."""
        m, count = self.controls, self.integrators + self.filters
        gains = {name: block[self.places(name)] for name in FORMS[self.form]}
        rates = np.diag(gains["Tf"][0]) if self.filters else np.zeros((0, self.measurements))
        derivative = gains["kd"] @ rates if self.filters else np.zeros((m, 0))
        D = gains["kp"] + (derivative if self.filters else 0)
        C = np.hstack([np.eye(m, self.integrators), -derivative])
        B = np.vstack([gains.get("ki", rates[:0]), rates])
        A = np.diag(np.r_[np.zeros(self.integrators), -rates.sum(axis=1)])
        return np.block([[D, C], [dt * B, np.eye(count) + dt * A]] if dt else [[D, C], [B, A]])
