"""The figure of a study."""

import math
from typing import Any

from matplotlib.figure import Figure

from ..study._table import Study, cell_text
from ._style import MOST_LABELS, colours, new_figure, short


def sweep(study: Study) -> Figure:
    """Value and ratio against the first swept key, with the best seed of each case."""
    objectives = list(dict.fromkeys(str(row["objective"]) for row in study.rows)) or ["worst_case"]
    along, *others = study.keys or ("seed",)
    ticks = list(dict.fromkeys(cell_text(row[along]) for row in study.rows))
    numeric = all(type(row[along]) in (int, float) for row in study.rows)
    panels = [
        (objective, column)
        for objective in objectives
        for column in (("value",) if objective == "ratio" else ("value", "ratio"))
    ]
    figure, all_axes = new_figure(1, len(panels), (10.4, 3.8))
    for axes, (objective, column) in zip(all_axes, panels, strict=True):
        lines: dict[str, dict[float, dict[str, Any]]] = {}
        for row in study.rows:
            if row["objective"] == objective and math.isfinite(row["value"]):
                line = lines.setdefault(
                    ", ".join(f"{short(key)} {short(cell_text(row[key]))}" for key in others), {}
                )
                x = row[along] if numeric else ticks.index(cell_text(row[along]))
                line[x] = min(line.get(x, row), row, key=lambda candidate: candidate["value"])
        for (label, line), colour in zip(lines.items(), colours(len(lines)), strict=True):
            axes.plot(
                sorted(line),
                [line[x][column] for x in sorted(line)],
                "o-",
                label=label,
                color=colour,
                markersize=4,
            )
        if len(ticks) <= 2 * MOST_LABELS:
            axes.set_xticks(
                [float(tick) for tick in ticks] if numeric else range(len(ticks)), map(short, ticks)
            )
        shows = "ratio" if "ratio" in (objective, column) else "worst case"
        axes.set(
            title=f"Designed for the {short(objective).replace('_', ' ')}",
            xlabel=short(along),
            ylabel=f"{shows} found",
        )
    if others and 0 < len(lines) <= MOST_LABELS:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    return figure
