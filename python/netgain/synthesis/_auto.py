"""The default method, which picks its way by the problem's size and sparsity."""

import numpy as np

from .._types import Array
from ..model._compiled import Compiled
from ._large import design_large
from ._progress import Job
from ._small import design_small

#: A sparse network is large from this many subsystems, states and gains, and any loop from many more gains.
_LARGE_SUBSYSTEMS, _LARGE_STATES, _LARGE_GAINS, _HUGE_GAINS = 3, 9, 20, 600
_SPARSE_SHARE = 0.4
#: Up to this size restarts are affordable. A large network gets them if asked, or if nothing stabilizes it.
_MOST_STATES_FOR_RESTARTS = 40


def is_large(problem: Compiled) -> bool:
    layout, states, subsystems = problem.layout, problem.layout.sizes.states, len(problem.subsystems)
    if subsystems == 1 and layout.order >= problem.model.sizes.states:
        return False
    if len(layout.gains) >= _HUGE_GAINS:
        return True
    is_network = subsystems >= _LARGE_SUBSYSTEMS or states > _MOST_STATES_FOR_RESTARTS
    if not is_network or states < _LARGE_STATES or len(layout.gains) < _LARGE_GAINS:
        return False
    A = problem.network.closed_loop(np.sqrt(np.arange(2.0, 2 + layout.count)), problem.parameters.center)[0]
    return bool(np.count_nonzero(A) < _SPARSE_SHARE * A.size)


def design_auto(job: Job, start: Array | None, hardest: Array, restarts: int | None) -> str:
    """Returns a status, and leaves its designs in the job. `hardest` is one scenario to begin with."""
    manageable = job.problem.layout.sizes.states <= _MOST_STATES_FOR_RESTARTS
    if is_large(job.problem) and not (restarts and manageable):
        status = design_large(job, start, hardest)
        if status or not manageable:
            return status or "stalled"
    return design_small(job, start, hardest, restarts)
