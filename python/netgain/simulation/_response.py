"""The states and controls of a loop over time, with its controller continuous or sampled."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks as check
from .._types import Array
from ..model._compiled import Compiled
from ..model._strategy import Strategy
from ._sampled import SampledLoop
from ._stepping import advancing

#: In seconds: a platoon's step. The input is its mean over a step, which errs by about the step's square.
_STEP = 0.01
#: Rows of the result at most, the steps of a plant that is no platoon, and the steps in all.
_MOST_ROWS, _PLANT_STEPS, _MOST_STEPS = 3000, 3000, 5_000_000
#: A state past this has run away, and the simulation ends there.
_RUNAWAY = 1e100


@dataclass(frozen=True)
class Drive:
    times: Array
    #: A row for each time. For a platoon it is the leader's speed, whose slope is the input.
    values: Array
    is_speed: bool

    def at(self, time: Any) -> Array:
        return np.column_stack([np.interp(time, self.times, column) for column in self.values.T])

    def over(self, starts: Array, step: float) -> Array:
        """The input in each step."""
        return (
            (self.at(starts + step) - self.at(starts)) / step if self.is_speed else self.at(starts + step / 2)
        )


def _system(problem: Compiled, strategy: Strategy, alpha: Array) -> tuple[dict[str, Any], Array]:
    """The plant without its controllers, and those. A platoon's only input moves its leader."""
    from scipy.sparse import csr_array, diags_array

    plant = problem.sparse_plant(alpha, with_controllers=False)
    if problem.convoy:
        plant |= {name: plant[name][:, [0]] for name in ("Bw", "Dzw", "Dyw")}
    if problem.platoon:
        # Its leader has a controller too, which is overruled.
        others = diags_array(1.0 * (np.arange(problem.model.sizes.states) > 0))
        plant |= {name: csr_array(others @ plant[name]) for name in ("A", "Bu")}
    return plant, strategy(alpha)


def _closed(plant: dict[str, Any], K: Array) -> tuple[Any, Any, Any, Any]:
    """A and B of the loop, with the controller's states last, and C and D of its controls."""
    from scipy.sparse import block_array, csr_array

    m, p = plant["Bu"].shape[1], plant["Cy"].shape[0]
    order = len(K) - m
    if plant["Dyu"].nnz:
        K = np.linalg.solve(np.eye(len(K)) - K @ np.pad(plant["Dyu"].toarray(), (0, order)), K)
    gains, n = csr_array(K), plant["A"].shape[0]
    states = block_array([[gains[:, :p] @ plant["Cy"], gains[:, p:]]], format="csr")
    inputs = gains[:, :p] @ plant["Dyw"]
    A = block_array(
        [[block_array([[plant["A"], csr_array((n, order))]]) + plant["Bu"] @ states[:m]], [states[m:]]]
    )
    B = block_array([[plant["Bw"] + plant["Bu"] @ inputs[:m]], [inputs[m:]]])
    return A.tocsr(), B.tocsr(), states[:m], inputs[:m]


def _run(advance: Callable[[int, Array, Array], Array], size: int, inputs: Array, stride: int) -> Array:
    """The states at every `stride`-th step, for as long as they stay finite."""
    state, kept = np.zeros(size), []
    for k, push in enumerate(inputs):
        if k % stride == 0:
            if not np.abs(state).max() < _RUNAWAY:
                break
            kept.append(state)
        state = advance(k, state, push)
    return np.array(kept)


def response_of(
    problem: Compiled,
    strategy: Strategy,
    alpha: Array,
    drive: Drive,
    duration: float,
    sample_time: float | None,
) -> tuple[Array, Array, Array, Array]:
    """The times, and the plant's states, its controls and its inputs at each."""
    plant, K = _system(problem, strategy, alpha)
    step = problem.dt or (_STEP if problem.convoy else duration / _PLANT_STEPS)
    held = math.ceil((sample_time or step) / step)
    step = sample_time / held if sample_time else step
    count = check.integer(
        math.ceil(min(duration / step, 1e18) - 1e-9), "duration: the number of steps", 1, _MOST_STEPS
    )
    starts: Array = np.arange(count + 1.0) * step
    stride = math.ceil(count / _MOST_ROWS)
    inputs, (n, m) = drive.over(starts - step / 2 * bool(problem.dt), step), plant["Bu"].shape
    if sample_time:
        loop = SampledLoop(plant, K, sample_time)
        between = advancing(loop.motion, loop.drive, step)
        states = _run(
            lambda k, state, push: between(state if k % held else loop.sample(state, push), push),
            loop.motion.shape[0],
            inputs,
            stride,
        )
        controls = states[:, n : n + m]
    else:
        A, B, C, D = _closed(plant, K)
        onward = (lambda state, push: A @ state + B @ push) if problem.dt else advancing(A, B, step)
        states = _run(lambda _, state, push: onward(state, push), A.shape[0], inputs, stride)
        controls = (C @ states.T + D @ inputs[::stride][: len(states)].T).T
    return starts[::stride][: len(states)], states[:, :n], controls, inputs[::stride][: len(states)]
