"""Figures of each goal against its bound, and of a platoon on the road."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..analysis._confirmation import poles_of
from ..analysis._goal_results import GoalResult
from ..analysis._landscape import COST, Quantity
from ..analysis._profile import frequency_lattice
from ..analysis._string_stability import speed_gains
from ..model._compiled import Compiled
from ..model._goals import H2, MARGIN, POLES, STRING
from ..simulation._simulate import Simulation
from ._loop import Loop
from ._style import ACCENT, MARK, MUTED, legend, line_styles, log_axis, new_figure, short

_PER_DECADE = 25
_MOST_PANELS, _MOST_LINES = 6, 12
#: Poles are drawn up to this multiple of the median size, as a few fast ones would crowd the rest.
_POLE_RANGE = 6.0


def _frequencies(loop: Loop, channel: Compiled, goal: GoalResult) -> Any:
    """The kernel's, with the norm's own peak."""
    landscape = replace(loop.landscape, problem=channel, quantity=COST)
    peak = landscape.at(goal.parameters[None]).frequencies
    lattice = frequency_lattice(landscape, goal.parameters, _PER_DECADE)[1:]
    return np.union1d(lattice, peak[(peak > lattice[0]) & (peak < lattice[-1])])


def _draw_norm(axes: Any, loop: Loop, index: int, goal: GoalResult) -> None:
    whole = loop.problem.whole
    controls = range(min(whole.model.sizes.controls, _MOST_LINES) if goal.kind == MARGIN else 1)
    for channel in (whole.channel(index, control) for control in controls):
        frequencies, landscape = _frequencies(loop, channel, goal), replace(loop.landscape, problem=channel)
        gains = np.array(
            [landscape.of(Quantity("gain_at", own)).at(goal.parameters[None]).top for own in frequencies]
        )
        axes.plot(
            [whole.in_radians(own) for own in frequencies],
            1 / gains if goal.kind == MARGIN else gains,
            color=ACCENT,
        )
    if goal.kind == H2:
        # A bound on the area under the curve is no level.
        axes.set_title(
            f"{axes.get_title()}: H₂ {goal.value:.4g}" + (f", at most {goal.bound:g}" if goal.bound else "")
        )
    elif goal.bound:
        axes.axhline(goal.bound, color=MARK, linestyle="--", label="bound")
    axes.set(xlabel="frequency (rad/s)", ylabel="disk margin" if goal.kind == MARGIN else "gain")
    axes.set_ylim(0, 2.1 if goal.kind == MARGIN else None)
    log_axis(axes.xaxis)


def _draw_poles(axes: Any, loop: Loop, index: int, goal: GoalResult) -> None:
    channel = loop.problem.whole.channel(index)
    limits = channel.aims[index].table
    motion = channel.network.closed_loop(loop.landscape.coefficients, goal.parameters)[0]
    poles = poles_of(channel, motion) / (channel.dt or 1)
    decay = limits.get("decay", 0)
    damping = limits.get("damping", 0)
    frequency = limits.get("frequency", np.inf)
    reach = 1.2 * min(
        max(np.abs(poles).max(), 3 * decay),
        frequency if frequency < np.inf else _POLE_RANGE * max(np.median(np.abs(poles)), decay),
    )
    real, imaginary = np.meshgrid(np.linspace(-reach, 0, 300), np.linspace(-reach, reach, 300))
    size = np.hypot(real, imaginary)
    room = np.minimum(np.minimum(-real - decay, -real - damping * size), min(frequency, 2 * reach) - size)
    axes.contour(real, imaginary, room, [0], colors=MARK, linestyles="--", linewidths=1)
    axes.plot(poles.real, poles.imag, "x", color=ACCENT)
    axes.axvline(0, color=MUTED, linewidth=0.6)
    axes.set(
        xlim=(-reach, 0.08 * reach), ylim=(-reach, reach), xlabel="real part (1/s)", ylabel="imaginary part"
    )


def _draw_string(axes: Any, loop: Loop, index: int, goal: GoalResult) -> None:
    channel = loop.problem.whole.channel(index)
    frequencies = _frequencies(loop, channel, goal)
    gains = speed_gains(channel, loop.landscape.coefficients, goal.parameters, frequencies)
    axes.plot(
        frequencies, gains[:, np.argsort(-gains.mean(axis=0))[:_MOST_LINES]], color=ACCENT, linewidth=0.8
    )
    axes.axhline(goal.bound, color=MARK, linestyle="--", label="bound")
    axes.set(xlabel="frequency (rad/s)", ylabel="speed over the one ahead", ylim=(0, None))
    log_axis(axes.xaxis)


def goals(loop: Loop) -> Figure:
    """Each at its own worst point. Of many, those that fail come first."""
    shown = sorted(enumerate(loop.design.goals), key=lambda own: own[1].met)[:_MOST_PANELS]
    figure, panels = new_figure(len(shown), height=1.9)
    for axes, (index, goal) in zip(panels, sorted(shown, key=lambda own: own[0]), strict=True):
        axes.set_title(short(goal.name) + ("" if goal.met else " (not met)"))
        {POLES: _draw_poles, STRING: _draw_string}.get(goal.kind, _draw_norm)(axes, loop, index, goal)
    legend(figure)
    return figure


def on_the_road(run: Simulation) -> Figure:
    """The speeds and the gaps along a platoon; of another plant, its first signals."""
    count = run.speeds.shape[1]
    if not count:
        figure, (axes,) = new_figure()
        names = list(run.signals)[: _MOST_LINES // 2]
        for name, style in zip(names, line_styles(len(names)), strict=True):
            axes.plot(run.time, run[name], label=short(name), **style)
        axes.set(xlabel="time (s)")
        legend(figure)
        return figure
    figure, (above, below) = new_figure(2, height=1.8)
    shown = np.unique(np.linspace(0, count - 1, _MOST_LINES // 2).round().astype(int))
    for i, style in zip(shown, line_styles(len(shown)), strict=True):
        above.plot(run.time, run.speeds[:, i], label=f"vehicle {i + 1}", **style)
        if i:
            below.plot(run.time, run.gaps[:, i - 1], **style)
    above.set(title="Speeds and gaps along the platoon", ylabel="speed (m/s)")
    below.set(xlabel="time (s)", ylabel="gap ahead (m)")
    legend(figure)
    return figure
