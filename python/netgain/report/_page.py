"""All figures of a result, and one self-contained HTML page with them."""

import base64
import io
import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from html import escape
from typing import TYPE_CHECKING

from .. import _checks as check
from .. import _kernel
from .._errors import InputError
from .._types import PathName
from ..analysis._norm import hinf_norm
from ..files._disk import check_writable, write_text
from ..model._problem import compiled
from ..parallel._executor import Executor
from ..parallel._runner import Runner
from ..study._plan import COLUMNS
from ..study._table import Study, cell_text
from ..synthesis._result import Design
from ._recheck import rechecked, rechecked_study
from ._summary import design_facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CAPTIONS = {
    "graphs": "An arrow runs from the source to the subsystem that uses it. A filled node uses its own too.",
    "cost": (
        "A slice through the worst point found, which is marked. Blank parts are unstable or outside the set."
    ),
    "ratio": "On the same slice: the norm over that of the best centralized design that knows α.",
    "singular_values": "The leading ones of the closed loop from w to z.",
    "time_response": "At the worst point found.",
    "gains": (
        "Along each subsystem's own parameter, with any others at the worst point. Six subsystems at most."
    ),
    "convergence": "Descent sees only its scenarios; each search then looks for worse parameters.",
    "sweep": "The best seed of each case.",
}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: white }
body { max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; overflow-wrap: anywhere }
h2 { font-size: 1.15rem; margin-top: 2rem }
table { border-collapse: collapse }
tr { border-bottom: 1px solid #e3e6ea }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.2rem .25rem 0 }
th { white-space: nowrap }
.figures { display: flex; flex-wrap: wrap; gap: 1.5rem 2%; margin-top: 2rem }
figure { margin: 0; flex: 1 1 24rem; max-width: 34rem }
figure.wide { flex-basis: 100%; max-width: none }
img { width: 100% }
figcaption, footer { color: #59616b; font-size: .85rem }
pre { white-space: pre-wrap; background: #f5f6f8; padding: .8rem; max-height: 30rem; overflow: auto }
.scroll { overflow-x: auto }
"""


def figures(result: Design | Study, *, executor: Executor | None = None) -> dict[str, "Figure"]:
    """The report's plots as Matplotlib figures.

    A design has "graphs", "cost", "ratio", "singular_values", "time_response", "gains" and
    "convergence", as far as it has parameters and is stable. A study has "sweep".
    """
    runner = Runner.on(executor)
    if isinstance(result, Design):
        # No figure shows a certificate, so none is proved again.
        result = replace(result, certificate=None)
    return _figures(_rechecked(result, runner), runner)


def _rechecked(result: Design | Study, runner: Runner) -> Design | Study:
    if not isinstance(result, Design | Study):
        raise InputError(f"result: expected a Design or a Study, but found {check.shown(result)}")
    return rechecked(result, runner) if isinstance(result, Design) else rechecked_study(result, runner)


def _figures(result: Design | Study, runner: Runner) -> dict[str, "Figure"]:
    from . import _performance, _structure, _style, _sweep

    with _style.style():
        if isinstance(result, Study):
            return {"sweep": _sweep.sweep(result)}
        made = {"graphs": _structure.graphs(result)}
        if len(compiled(result.problem).parameters.varying):
            made["cost"], made["ratio"] = _performance.over_parameters(result, runner)
        if math.isfinite(hinf_norm(*result.strategy.closed_loop_matrices(result.worst_parameters)).value):
            made |= {
                "singular_values": _performance.singular_values(result),
                "time_response": _performance.time_response(result),
            }
        return made | {"gains": _structure.gains(result), "convergence": _structure.convergence(result)}


def _figure(name: str, figure: "Figure") -> str:
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is no reason to alarm anyone.
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(image, format="png", dpi=170, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    kind = "wide" if figure.get_figwidth() > 8 else "half"
    picture = f'<img alt="{name.replace("_", " ")}" src="{source}">'
    return f'<figure class="{kind}">{picture}<figcaption>{escape(_CAPTIONS[name])}</figcaption></figure>'


def _row(heads: Iterable[str], cells: Iterable[str] = ()) -> str:
    return (
        "<tr>"
        + "".join(
            [*(f"<th>{escape(head)}</th>" for head in heads), *(f"<td>{escape(cell)}</td>" for cell in cells)]
        )
        + "</tr>"
    )


def write_report(result: Design | Study, path: PathName, *, executor: Executor | None = None) -> None:
    """Writes one HTML page, which needs no other file and no network.

    Stored values and bounds are checked against the gains first, and shown only if they hold.
    """
    write_page(result, path, Runner.on(executor))


def write_page(given: Design | Study, path: PathName, runner: Runner) -> Design | Study:
    """Returns the result as the page shows it."""
    check_writable(path)
    result = _rechecked(given, runner)
    plots = "\n".join(_figure(*entry) for entry in _figures(result, runner).items())
    plots = f'<div class="figures">{plots}</div>'
    if isinstance(result, Study):
        title, columns = result.name, [*result.keys, *COLUMNS[:-2]]
        rows = [
            _row([*columns, ""]),
            *(
                _row(
                    (),
                    [
                        *(cell_text(row[name]) for name in columns),
                        cell_text(row["message"]) if not math.isfinite(row["value"]) else "",
                    ],
                )
                for row in result.rows
            ),
        ]
        body = f'{plots}<h2>Cases</h2><div class="scroll"><table>{"".join(rows)}</table></div>'
    else:
        title = result.problem.name or "Design"
        laws = "\n".join(
            f"{name}: {equation}"
            for name, equations in result.strategy.formulas().items()
            for equation in equations
        )
        facts = "".join(_row([name], [value]) for name, value in design_facts(result))
        body = f"<table>{facts}</table>{plots}<h2>Gains</h2><pre>{escape(laws)}</pre>"
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    head += f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    body = f"<h1>{escape(title)}</h1>\n{body}\n<footer>netgain {_kernel.VERSION}</footer>"
    write_text(path, f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>\n')
    return result
