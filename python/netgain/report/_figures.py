"""All figures of a result, and files of them."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from .. import _checks as check
from .._errors import InputError
from ..files._disk import replacing
from ..parallel._executor import Executor
from ..parallel._runner import Runner
from ..simulation._simulate import Simulation, simulate
from ..study._table import Study
from ..synthesis._evaluate import GIVEN
from ..synthesis._result import Design
from ._loop import Loop
from ._recheck import rechecked, rechecked_study, with_true_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Result: TypeAlias = Design | Study | Simulation | Sequence[Design] | Mapping[str, Design]
#: A result whose stored values hold. Several designs have names.
Checked: TypeAlias = Design | Study | Simulation | dict[str, Design]
Drawings: TypeAlias = dict[str, Callable[[], "Figure | None"]]

#: Without dates and versions, the same figure is the same file.
_METADATA: dict[str, dict[str, Any]] = {
    ".pdf": {"CreationDate": None},
    ".svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
    ".png": {"Software": None},
}
FIGURE_SUFFIXES = tuple(_METADATA)
#: A platoon of more vehicles is followed for only so many seconds after its leader brakes.
_MANY_VEHICLES, _BRAKING_SECONDS = 100, 160.0
#: For print, and for the rasters in a page.
_PRINT_DPI, _SCREEN_DPI = 300, 150


def checked(result: Result, runner: Runner, *, with_proofs: bool) -> Checked:
    def one(design: Any) -> Design:
        check.instance(design, "result", Design)
        if with_proofs:
            return rechecked(design, runner)
        # No figure shows a certificate, so none is proved again.
        return with_true_value(design, runner)

    if isinstance(result, Simulation):
        return result
    if isinstance(result, Study):
        return rechecked_study(result, runner)
    if isinstance(result, Design):
        return one(result)
    if isinstance(result, Mapping) and result:
        return {str(name): one(design) for name, design in result.items()}
    if isinstance(result, list | tuple) and result:
        return {f"Design {k + 1}": one(design) for k, design in enumerate(result)}
    raise InputError(
        f"result: expected a Design or a Study, or a list or mapping of designs, not {check.shown(result)}"
    )


def _of_design(loop: Loop) -> Drawings:
    from . import _goals, _performance, _structure

    drawings: Drawings = {"graphs": partial(_structure.graphs, loop.design)}
    varying = len(loop.problem.parameters.varying)
    if varying:
        both = cache(partial(_performance.over_parameters, loop))
        drawings["cost"] = lambda: both()["cost"]
        drawings["ratio"] = lambda: both().get("ratio")
    if varying > _performance.MOST_SLICED:
        drawings["worst_parameters"] = partial(_performance.worst_parameters, loop)
    if loop.is_stable:
        drawings["singular_values"] = partial(_performance.singular_values, loop)
        design, whole = loop.design, loop.problem.whole
        if whole.aims:
            drawings["goals"] = partial(_goals.goals, loop)
        if whole.platoon or not whole.convoy:
            drawings["time_response"] = partial(_performance.time_response, loop)
        if whole.convoy:
            seconds = _BRAKING_SECONDS if whole.convoy.vehicles > _MANY_VEHICLES else None
            run = partial(simulate, design.problem, design, duration=seconds)
            drawings["braking"] = lambda: _goals.on_the_road(run())
    drawings["gains"] = partial(_structure.gains, loop)
    if loop.design.method != GIVEN:
        drawings["convergence"] = partial(_structure.convergence, loop.design)
    return drawings


def _of_several(loops: dict[str, Loop]) -> Drawings:
    from . import _comparison

    drawings: Drawings = {"values": partial(_comparison.values, loops)}
    if stable := {name: loop for name, loop in loops.items() if loop.is_stable}:
        drawings["singular_values"] = partial(_comparison.singular_values, stable)
    each = [_of_design(loop) for loop in loops.values()]
    for kind in ("cost", "time_response", "gains"):
        drawings |= {f"{kind}_{k + 1}": own[kind] for k, own in enumerate(each) if kind in own}
    return drawings


def draw(result: Checked, runner: Runner, only: str | None = None) -> dict[str, "Figure"]:
    from . import _goals, _style, _sweep

    if isinstance(result, Study):
        drawings: Drawings = {"sweep": partial(_sweep.sweep, result)}
    elif isinstance(result, Simulation):
        drawings = {"simulation": partial(_goals.on_the_road, result)}
    elif isinstance(result, Design):
        drawings = _of_design(Loop(result, runner))
    else:
        drawings = _of_several({name: Loop(design, runner) for name, design in result.items()})
    names = list(drawings) if only is None else [check.choice(only, "figure", drawings)]
    with _style.style():
        made = {name: figure for name in names if (figure := drawings[name]())}
    if not made:
        raise InputError("figure: there is none of the ratio, as J* would take too long at this size")
    return made


def figures(result: Result, *, executor: Executor | None = None) -> dict[str, "Figure"]:
    """The report's plots as Matplotlib figures, each as wide as a journal's column.

    A design has "graphs", "cost", "ratio", "worst_parameters", "singular_values", "goals", "time_response",
    "braking", "gains" and "convergence", as far as they apply; "ratio" only where J* is quick.
    A study has "sweep", and a simulation "simulation".
    A list or mapping of designs has "values", "singular_values", and "cost_1", "gains_2" and so on.
    """
    runner = Runner.on(executor)
    return draw(checked(result, runner, with_proofs=False), runner)


@contextmanager
def _saving(**settings: Any) -> Iterator[None]:
    from . import _style

    with _style.style(**settings), warnings.catch_warnings():
        # A name in a script that the font lacks is no reason to alarm anyone.
        warnings.filterwarnings("ignore", "Glyph")
        yield


def svg_for_page(figure: "Figure") -> bytes:
    image = io.BytesIO()
    # The browser sets the text, as it has fonts for every script.
    with _saving(fonttype="none"):
        # Else savefig draws everything once more, only to lay it out.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(image, format="svg", dpi=_SCREEN_DPI, metadata=_METADATA[".svg"])
    return image.getvalue()


def write_figures(made: Mapping[str, "Figure"], path: Path, *, named: bool) -> list[Path]:
    """One PDF with a page for each; else a file for each, with its name added if `named`."""
    from matplotlib.backends.backend_pdf import PdfPages

    suffix = path.suffix.lower()
    with _saving():
        if suffix == ".pdf":
            with replacing(path) as file, PdfPages(file, metadata=_METADATA[suffix]) as pages:
                for figure in made.values():
                    pages.savefig(figure, dpi=_PRINT_DPI)
            return [path]
        paths = [path.with_stem(f"{path.stem}-{name}") if named else path for name in made]
        for own, figure in zip(paths, made.values(), strict=True):
            with replacing(own) as file:
                figure.savefig(file, format=suffix[1:], dpi=_PRINT_DPI, metadata=_METADATA[suffix])
        return paths
