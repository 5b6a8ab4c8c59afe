"""What a finished design has established, in words."""

import math

from ..analysis._bound import Bound
from ..analysis._diagnosis import is_examined_whole, obstacle, unstabilizable_message
from ..analysis._landscape import ABSCISSA
from ..analysis._search import maximize
from ._archive import Depth, Searched
from ._run import Run

#: So many of the α with the rightmost poles are examined for a fixed mode.
_SUSPECTS = 3

_GO_ON = "Design again from this strategy to go on."
ENDINGS = {
    "converged": (
        "The steps have stopped gaining, and a thorough search finds nothing more than {tolerance:.2%} above "
        "the samples that they used. That proves no optimum; another seed may do better."
    ),
    "stalled": (
        "Further rounds brought no gain, though the search still finds points above the samples. "
        "Design again from this strategy, or with another seed."
    ),
    "iteration_limit": f"The method was still gaining at its last iteration. {_GO_ON}",
    "time_limit": f"The time limit ended the design. {_GO_ON}",
    "interrupted": f"The design was interrupted. {_GO_ON}",
}
AT_THE_BOUND = "The value is within {gap:.2%} of the lower bound, so no strategy is better by more."
DEPTHS = {
    Depth.PARTIAL: "Its search over the parameters was cut short, so run worst_case or certify on it.",
    Depth.QUICK: "It had a quick search over the parameters, but no time for the thorough one.",
    Depth.THOROUGH: "",
}


def failure(run: Run, best: Searched, bound: Bound) -> tuple[str, str]:
    """The status and the message where no stabilizing strategy was found."""
    problem = run.problem
    if math.isinf(bound.value):
        return "unstabilizable", unstabilizable_message(problem, bound.alpha)
    poles, unstable = run.landscape(best.coefficients, ABSCISSA), best.found.alphas[:1]
    # A sparse loop's rightmost pole has no gradient to climb by.
    rightmost = (
        poles.at(unstable)
        if problem.network.is_sparse
        else maximize(poles, run.rng, thorough=False, hints=unstable)
    )
    for alpha in (*rightmost.alphas[:_SUSPECTS], *unstable, bound.alpha):
        run.runner.check()
        if reason := obstacle(problem, alpha):
            return "unstabilizable", reason
    remedies = ["a controller 'order'"]
    if problem.gain_limit:
        remedies.append("a higher gain_limit")
    if problem.parameters.names:
        remedies.append("more information or a larger basis")
    where = problem.parameters.where(rightmost.alphas[0])
    cleared = (
        "No mode is fixed there"
        if is_examined_whole(problem)
        else "Every unstable state is linked to u and y"
    )
    return (
        "unstable",
        f"No stabilizing strategy was found: a pole stays at real part {rightmost.top:.3g}{where}. "
        f"{cleared}, so try {', '.join(remedies)}, or more restarts.",
    )
