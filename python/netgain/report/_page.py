"""One self-contained HTML page with a result's facts and figures."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from .. import _kernel
from .._errors import InputError
from .._types import PathName
from ..files._disk import check_writable, write_text
from ..model._compiled import MODELS
from ..model._problem import compiled
from ..parallel._executor import Executor
from ..parallel._runner import Runner
from ..simulation._simulate import Simulation
from ..study._table import Study
from ..synthesis._result import Design
from ._figures import FIGURE_SUFFIXES, Checked, Result, checked, draw, svg_for_page, write_figures
from ._statement import plant_matrices, problem_facts
from ._summary import Facts, design_facts, laws, study_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CAPTIONS = {
    "graphs": "Who uses whose states, and whose parameters. A filled node, or the diagonal, is its own.",
    "cost": "Red marks the worst point found. Blank parts are unstable or outside the set.",
    "ratio": "The norm over J*, which is that of the best centralized controller that knows α.",
    "worst_parameters": "Other points may be as bad, or nearly so.",
    "singular_values": "Of the closed loop from w to z, or of its highest H∞ goal, at the worst point found.",
    "time_response": "At the worst point found. Six signals at most.",
    "goals": "Each goal at its own worst point found. The dashed line is its bound.",
    "braking": (
        "The leader slows from 20 to 14 m/s in 2 s, at the worst point found. "
        "Gaps are from standstill; for a [platoon], from cruising."
    ),
    "simulation": "As simulated.",
    "gains": "Parameters that are not on the axis are at the worst point found.",
    "convergence": "Descent sees only its scenarios; each search then looks for worse parameters.",
    "values": "No controller is below its lower bound.",
    "sweep": "The best seed of each case. No controller is below its lower bound.",
}
_NO_RATIO = "The ratio to J* is not drawn, as J* would take too long at this size."
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: white }
body { max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem }
h2 { font-size: 1.15rem; margin: 2rem 0 .5rem }
h1, td, pre { overflow-wrap: anywhere }
table { border-collapse: collapse; width: 100% }
tr { border-bottom: 1px solid #e3e6ea }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.2rem .25rem 0 }
.facts { table-layout: fixed }
.facts th:first-child { width: 10rem }
.figures { display: grid; gap: 1.5rem }
.figures { grid-template-columns: repeat(auto-fill, minmax(min(20rem, 100%), 1fr)) }
figure { margin: 0; break-inside: avoid }
figure.first { grid-column-start: 1 }
img { width: 100% }
figcaption, footer { color: #59616b; font-size: .85rem }
pre { white-space: pre-wrap; background: #f5f6f8; padding: .8rem; max-height: 30rem; overflow: auto }
@media (max-width: 40rem) {
  table, tbody, tr, .facts th, .facts td { display: block; padding: 0 }
  thead { display: none }
  tr { padding: .3rem 0 }
  .cases td { display: inline-block; padding: 0 1rem 0 0 }
  td:empty { display: none }
  td[data-name]::before { content: attr(data-name) ": "; color: #59616b }
}
"""


def _figure(name: str, figure: "Figure", designs: Sequence[str]) -> str:
    kind, _, number = name.rpartition("_")
    caption = escape(_CAPTIONS[kind if number.isdecimal() else name])
    if number.isdecimal():
        caption = f"<b>{escape(designs[int(number) - 1])}.</b> {caption}"
    # The designs' figures of one kind share a row.
    opening = '<figure class="first">' if number == "1" else "<figure>"
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg_for_page(figure)).decode()}"
    picture = f'<img alt="{name.replace("_", " ")}" src="{source}">'
    return f"{opening}{picture}<figcaption>{caption}</figcaption></figure>"


def _plots(made: Mapping[str, "Figure"], designs: Sequence[str] = ()) -> str:
    plots = "\n".join(_figure(name, figure, designs) for name, figure in made.items())
    return f'<h2>Figures</h2><div class="figures">{plots}</div>'


def _head(names: Iterable[str]) -> str:
    return f"<thead><tr>{''.join(f'<th>{escape(name)}</th>' for name in names)}</tr></thead>"


def _cells(names: Iterable[str], cells: Iterable[str]) -> str:
    """A narrow screen has no head, so each cell carries its column's name."""
    named = zip(names, cells, strict=True)
    return "".join(f'<td data-name="{escape(name)}">{escape(cell)}</td>' for name, cell in named)


def _facts(title: str, columns: Mapping[str, Facts]) -> str:
    """A column for each design; what all have in common is said once."""
    tables = [dict(facts) for facts in columns.values()]
    rows = []
    is_mixed = False
    for name in dict.fromkeys(name for table in tables for name in table):
        values = [table.get(name, "") for table in tables]
        if len(set(values)) > 1:
            is_mixed = True
            cells = _cells(columns, values)
        else:
            span = f' colspan="{len(values)}"' if len(values) > 1 else ""
            cells = f"<td{span}>{escape(values[0])}</td>"
        rows.append(f"<tr><th>{escape(name)}</th>{cells}</tr>")
    head = _head(["", *columns]) if is_mixed else ""
    return f'<h2>{title}</h2><table class="facts">{head}{"".join(rows)}</table>'


def _listing(title: str, lines: Iterable[str]) -> str:
    content = "\n".join(lines)
    return f"<h2>{escape(title)}</h2><pre>{escape(content)}</pre>" if content else ""


def _laws(title: str, design: Design) -> str:
    return _listing(title, (f"{name}: {equation}" for name, equation in laws(design)))


def _design_body(design: Design, made: dict[str, "Figure"]) -> str:
    # The graphs come last, and those of one node say nothing.
    graphs = made.pop("graphs")
    if len(design.problem.subsystems) > 1:
        made["graphs"] = graphs
    parts = [
        _facts("Result", {"": design_facts(design)}),
        _facts("Problem", {"": problem_facts(design)}),
        _plots(made),
        f"<p>{_NO_RATIO}</p>" if "cost" in made and "ratio" not in made else "",
        _laws("Gains", design),
        _listing("Plant", plant_matrices(compiled(design.problem))),
    ]
    return "\n".join(parts)


def _comparison_body(designs: dict[str, Design], made: dict[str, "Figure"]) -> str:
    first, *others = (compiled(design.problem).source for design in designs.values())
    model = (*MODELS, "dt", "goals", "parameters", "constants", "constraints")
    is_one_model = all(other.get(key) == first.get(key) for other in others for key in model)
    parts = [
        "" if is_one_model else "<p>These designs are for different problems.</p>",
        _facts("Results", {name: design_facts(design) for name, design in designs.items()}),
        _facts("Problem", {name: problem_facts(design) for name, design in designs.items()}),
        _plots(made, list(designs)),
        *(_laws(f"Gains of {name}", design) for name, design in designs.items()),
    ]
    return "\n".join(parts)


def _study_body(study: Study, made: dict[str, "Figure"]) -> str:
    parts = [_plots(made)]
    for title, (columns, *rows) in study_tables(study).items():
        body = "".join(f"<tr>{_cells(columns, row)}</tr>" for row in rows)
        parts.append(f'<h2>{escape(title)}</h2><table class="cases">{_head(columns)}{body}</table>')
    return "\n".join(parts)


def _page(result: Checked, made: dict[str, "Figure"]) -> str:
    if isinstance(result, Study):
        title, body = result.name, _study_body(result, made)
    elif isinstance(result, Simulation):
        title, body = "Simulation", f"<p>{escape(result.message)}</p>{_plots(made)}"
    elif isinstance(result, Design):
        title, body = result.problem.name or "Design", _design_body(result, made)
    else:
        title, body = "Designs side by side", _comparison_body(result, made)
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    head += f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    body = f"<h1>{escape(title)}</h1>\n{body}\n<footer>netgain {_kernel.VERSION}</footer>"
    return f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>\n'


def write_report(
    result: Result, path: PathName, *, figure: str | None = None, executor: Executor | None = None
) -> None:
    """Writes one HTML page, which needs no other file and no network; several designs go side by side.

    A path ending in .pdf gets a figure on each page, and one in .svg or .png a file for each, with the
    figure's name added. `figure` picks one, by its name in `figures`.
    Stored values and bounds are checked against the gains first, and shown only if they hold.
    """
    write_files(result, path, Runner.on(executor), figure)


def write_files(
    given: Result, path: PathName, runner: Runner, figure: str | None
) -> tuple[Checked, list[Path]]:
    """Returns the result as it is shown, and the files."""
    target = check_writable(path)
    is_page = target.suffix.lower() not in FIGURE_SUFFIXES
    if is_page and figure is not None:
        raise InputError(f"figure: needs an output that ends in {', '.join(FIGURE_SUFFIXES)}")
    result = checked(given, runner, with_proofs=is_page)
    made = draw(result, runner, figure)
    if not is_page:
        return result, write_figures(made, target, named=figure is None and len(made) > 1)
    write_text(path, _page(result, made))
    return result, [target]
