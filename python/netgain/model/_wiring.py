"""The stacked plant with the controllers' states added, so that the kernel sees only a static gain.

Those states come last among the states, and their rates last among the controls. What the controllers read
of them comes last among the measurements.
"""

from ._parameters import Entries, Entry
from ._pid import Pid
from ._plant import Sizes, offsets
from ._subsystems import Model


class Wiring:
    def __init__(self, model: Model) -> None:
        own, count = model.sizes, len(model.subsystems)
        #: The controls and the measurements of each subsystem's block of K.
        self.rows: list[list[int]] = []
        self.columns: list[list[int]] = []
        control = measurement = self.order = read = 0
        for k, subsystem in enumerate(model.subsystems):
            inner = model.shape_of(k)[1] - subsystem.measurements
            rates = range(own.controls + self.order, own.controls + self.order + subsystem.order)
            readings = range(own.measurements + read, own.measurements + read + inner)
            self.rows.append([*range(control, control + subsystem.controls), *rates])
            self.columns.append([*range(measurement, measurement + subsystem.measurements), *readings])
            control += subsystem.controls
            measurement += subsystem.measurements
            self.order += subsystem.order
            read += inner
        self.sizes = Sizes(
            own.states + self.order,
            own.disturbances,
            own.controls + self.order,
            own.outputs,
            own.measurements + read,
        )
        self._model = model
        self._first_measurement, self._first_control = offsets(self.sizes, "Dyu")
        self.entries: Entries = {}
        for name, entries in model.entries.items():
            top, left = offsets(self.sizes, name)
            self.entries |= {(top + i, left + j): entry for (i, j), entry in entries.items()}
        pids = {k: pid for k in range(count) if (pid := model.pid(k))}
        for k in range(count):
            if k not in pids:
                self._add_states(k)
        # The filters read the measurements with all integrators in them.
        for add in (self._add_integrators, self._add_filters) if pids else ():
            add(pids)

    def _state(self, control: int) -> int:
        """The one whose rate this is."""
        return self._model.sizes.states + control - self._model.sizes.controls

    def _add_states(self, k: int) -> None:
        subsystem = self._model.subsystems[k]
        rates, readings = self.rows[k][subsystem.controls :], self.columns[k][subsystem.measurements :]
        for control, measurement in zip(rates, readings, strict=True):
            self.entries[self._state(control), self._first_control + control] = 1.0
            self.entries[self._first_measurement + measurement, self._state(control)] = 1.0

    def _add_rate(self, control: int) -> int:
        state, dt = self._state(control), self._model.dt
        self.entries[state, self._first_control + control] = dt or 1.0
        if dt:
            self.entries[state, state] = 1.0
        return state

    def _add_integrators(self, pids: dict[int, Pid]) -> None:
        """Each acts as its control does."""
        acting = {
            self._first_control + self.rows[k][i]: self._add_rate(self.rows[k][pid.controls + i])
            for k, pid in pids.items()
            for i in range(pid.integrators)
        }
        self.entries |= {(i, acting[j]): entry for (i, j), entry in self.entries.items() if j in acting}

    def _add_filters(self, pids: dict[int, Pid]) -> None:
        copies: dict[int, int] = {}
        added: dict[tuple[int, int], Entry] = {}
        for k, pid in pids.items():
            for j in range(pid.filters):
                control = self.rows[k][pid.controls + pid.integrators + j]
                measured, derivative, lagging = (
                    self._first_measurement + column for column in self.columns[k][j :: pid.measurements]
                )
                copies[measured] = lagging
                added[derivative, self._first_control + control] = 1.0
                added[lagging, self._add_rate(control)] = -1.0
        self.entries |= {(copies[i], j): entry for (i, j), entry in self.entries.items() if i in copies}
        self.entries |= added
