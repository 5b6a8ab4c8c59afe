"""`simulate`: a platoon behind a leader that brakes or follows a profile, or any disturbed plant."""

import csv
import io
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _checks as check
from .._errors import InputError
from .._types import Alpha, Array, PathName
from ..analysis._landscape import ABSCISSA, Landscape, Quantity
from ..analysis._worst_case import worst_case
from ..files._disk import replacing
from ..files._documents import csv_text
from ..model._cacc import Cacc
from ..model._compiled import Compiled
from ..model._lengths import with_settings
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for, strategy_of
from ..parallel._executor import Executor
from ..parallel._runner import Runner
from ..synthesis._evaluate import GivenGains, given_strategy
from ..synthesis._result import Design
from ._profile import disturbance_profile, speed_profile
from ._response import Drive, response_of
from ._sampled import SampledLoop

#: In seconds: when the leader brakes, and how long the run goes on afterwards, and for each vehicle.
_BEFORE, _AFTER, _AFTER_EACH = 1.0, 15.0, 1.5
#: A plant is followed for so many of its slowest time constants.
_TIME_CONSTANTS = 6
#: A sample can fall on a corner of the delayed signal, which an approximant rounds by about 1 / its order.
_SAMPLED_PADE = 12


@dataclass(frozen=True)
class Simulation(Mapping[str, Array]):
    """The result of `simulate`. It is also a mapping from each signal's name to its values."""

    #: In seconds.
    time: Array = field(repr=False)
    #: For a platoon: the speeds v1, v2, …, the gaps d12, …, their errors e2, …, and the commands u1, ….
    #: For other plants: w, z, u, y and x, by their names.
    signals: dict[str, Array] = field(repr=False)
    parameters: Array
    #: Whether the loop that was run, sampled or not, is stable.
    stable: bool
    message: str = field(repr=False)
    #: A platoon's speeds and gaps, with a column for each; empty for other plants.
    speeds: Array = field(repr=False)
    gaps: Array = field(repr=False)

    def __getitem__(self, name: str) -> Array:
        return self.time if name == "time" else self.signals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(("time", *self.signals))

    def __len__(self) -> int:
        return 1 + len(self.signals)

    def save_csv(self, path: PathName) -> None:
        """Writes the time, and a column for each signal."""
        with replacing(path) as file:
            lines = io.TextIOWrapper(file, "utf-8", newline="")
            writer = csv.writer(lines)
            writer.writerow(map(csv_text, self))
            writer.writerows(row.tolist() for row in np.column_stack(list(self.values())))
            lines.detach()


def _with_finer_delays(problem: Compiled, *, is_sampled: bool) -> Compiled:
    model = problem.convoy
    if isinstance(model, Cacc) and model.approximants:
        for order in (_SAMPLED_PADE,) * is_sampled + (model.finer_pade,):
            # The longest platoons have no room for more states.
            with suppress(InputError):
                return with_settings(problem, pade=order)
    return problem


def _platoon_signals(problem: Compiled, alpha: Array, x: Array, u: Array, told: Array) -> list[Array]:
    """The speeds, the gaps, their errors and the commands. `told` is the speed that the leader is to have."""
    model = problem.convoy
    if problem.platoon:
        speeds, gaps = x[:, problem.platoon.speeds], x[:, problem.platoon.gaps]
        return [told[0] + speeds, gaps, gaps - problem.platoon.each["headway"] * speeds[:, 1:], u]
    assert isinstance(model, Cacc)
    errors, differences, accelerations, commands = (
        x[:, list(own)] for own in zip(*model.states, strict=True)
    )
    # The leader lacks of its speed just what its filter, its delay and its lag still hold.
    lacking = model.headway * commands[:, 0] + alpha[0] * accelerations[:, 0]
    for first, source, _, den in model.approximants:
        if source == model.states[0].command and first == source + 1:
            rates = problem.sparse_plant(alpha)["A"]
            own = slice(first, first + len(den) - 1)
            drive = alpha[0] * rates[[model.states[0].acceleration], own].toarray()[0]
            lacking -= x[:, own] @ np.linalg.solve(rates[own, own].toarray().T, drive)
    speeds = (told - lacking)[:, None] - np.cumsum(np.c_[np.zeros(len(x)), differences[:, 1:]], axis=1)
    return [speeds, errors[:, 1:] + model.headway * speeds[:, 1:], errors[:, 1:], commands]


def _drive(problem: Compiled, profile: Any, speed: float, brake: float, seconds: float) -> Drive:
    if not problem.convoy:
        names = problem.signals["w"]
        step = np.zeros(1), np.ones((1, len(names)))
        return Drive(*(step if profile is None else disturbance_profile(profile, names)), is_speed=False)
    if profile is None:
        profile = [[0, speed], [_BEFORE, speed], [_BEFORE + seconds, speed - brake * seconds]]
    times, speeds = speed_profile(profile)
    return Drive(times, speeds[:, None], is_speed=True)


def _usual_duration(poles: Landscape, alpha: Array) -> float:
    """After the drive has ended."""
    problem = poles.problem
    if problem.convoy:
        return _AFTER + _AFTER_EACH * problem.convoy.vehicles
    rate = abs(poles.at(alpha[None]).top) or problem.network.units()[0]
    return max(_TIME_CONSTANTS / rate, _AFTER if problem.dt else 0) * (problem.dt or 1)


def _named(
    problem: Compiled, alpha: Array, drive: Drive, response: tuple[Array, ...]
) -> tuple[dict[str, Array], Array, Array]:
    """The signals, and a platoon's speeds and gaps."""
    time, x, u, w = response
    if problem.convoy:
        speeds, gaps, errors, commands = _platoon_signals(problem, alpha, x, u, drive.at(time)[:, 0])
        signals = {f"v{i + 1}": own for i, own in enumerate(speeds.T)}
        signals |= {problem.convoy.gap_name(i): own for i, own in enumerate(gaps.T)}
        signals |= {f"e{i + 2}": own for i, own in enumerate(errors.T)}
        return signals | {f"u{i + 1}": own for i, own in enumerate(commands.T)}, speeds, gaps
    plant, signals = problem.plant(alpha), {}
    z = x @ plant.Cz.T + w @ plant.Dzw.T + u @ plant.Dzu.T
    y = x @ plant.Cy.T + w @ plant.Dyw.T + u @ plant.Dyu.T
    for kind, values in (("w", w), ("z", z), ("u", u), ("y", y), ("x", x)):
        for name, own in zip(problem.signals[kind], values.T, strict=True):
            signals.setdefault(name, own)
    return signals, np.empty((len(time), 0)), np.empty((len(time), 0))


def _stability(
    poles: Landscape, strategy: Strategy, alpha: Array, sample_time: float | None
) -> tuple[bool, str]:
    problem = poles.problem
    where = problem.parameters.where(alpha)
    if not sample_time:
        is_stable = poles.of(Quantity("instability")).at(alpha[None]).top == 0
        return is_stable, f"The loop is {'stable' if is_stable else 'unstable'}{where}."
    radius = SampledLoop(
        problem.sparse_plant(alpha, with_controllers=False), strategy(alpha), sample_time
    ).radius
    verdict = f"Sampled every {sample_time:g} s, the loop is {'stable' if radius < 1 else 'unstable'}{where}"
    return radius < 1, f"{verdict}: its largest pole has the modulus {radius:.6g}."


def simulate(
    problem: Problem,
    strategy: GivenGains,
    alpha: Alpha | str | None = None,
    *,
    profile: Any = None,
    speed: float = 20.0,
    brake: float = 3.0,
    brake_seconds: float = 2.0,
    duration: float | None = None,
    sample_time: float | None = None,
    executor: Executor | None = None,
) -> Simulation:
    """The signals over time, from rest. Without `alpha`, or with "worst", at the worst parameters.

    `strategy` may have any form that `evaluate` takes.
    A platoon cruises at `speed` (m/s), and after a second its leader brakes by `brake` (m/s²) for
    `brake_seconds`. Or the leader follows a `profile`: a CSV file, or rows, of times and speeds.
    Any other plant gets a unit step on every disturbance, or a `profile` with a column for each.
    With a `sample_time`, the controller samples and holds, and `.stable` is about that loop.

    >>> import netgain as ng
    >>> law = {"all": {"e": 0.2, "de": 0.7, "u_ahead": 1}}
    >>> round(float(simulate(ng.cacc(3), law)["v3"][-1]), 2)
    14.0
    """
    given = given_strategy(compiled(problem), strategy)
    coefficients = coefficients_for(compiled(given.problem), given)
    form = _with_finer_delays(compiled(given.problem), is_sampled=sample_time is not None)
    if sample_time is not None:
        sample_time = check.number(sample_time, "sample_time", above=0)
        if form.dt:
            raise InputError("sample_time: this plant is in discrete time already")
    seconds = check.number(brake_seconds, "brake_seconds", above=0)
    drive = _drive(form, profile, check.number(speed, "speed"), check.number(brake, "brake"), seconds)
    if alpha is None or (isinstance(alpha, str) and check.choice(alpha, "alpha", ["worst"])):
        if isinstance(strategy, Design) and strategy.problem == problem:
            alpha = strategy.worst_parameters
        else:
            alpha = worst_case(given.problem, given, executor=executor).parameters
    point, own = form.parameters.point(alpha), strategy_of(form, coefficients)  # type: ignore[arg-type]
    if form.has_feedthrough:
        # An ill-posed loop is an error with its cause.
        form.network.closed_loop(coefficients, point)
    poles = Landscape(form, coefficients, ABSCISSA, Runner.on(executor))
    if duration is None:
        duration = drive.times[-1] + _usual_duration(poles, point)
    duration = check.number(duration, "duration", above=0)
    with np.errstate(all="ignore"):
        response = response_of(form, own, point, drive, duration, sample_time)
        signals, speeds, gaps = _named(form, point, drive, response)
        is_stable, message = _stability(poles, own, point, sample_time)
    return Simulation(response[0], signals, point, is_stable, message, speeds, gaps)
