"""The figure of a study."""

import math
from operator import itemgetter
from typing import Any

from matplotlib.figure import Figure

from ..study._plan import HEADWAY
from ..study._table import Study, cell_text
from ._style import MOST_LABELS, MUTED, legend, line_styles, new_figure, short
from ._summary import OBJECTIVE_NAMES

#: Words along the axis are slanted past this many letters in all.
_MOST_LETTERS = 40


def sweep(study: Study) -> Figure:
    """Value and ratio against the first swept key, with the best seed of each case."""
    along, *others = study.keys or ("seed",)
    ticks = list(dict.fromkeys(cell_text(row[along]) for row in study.rows))
    numeric = all(type(row[along]) in (int, float) for row in study.rows)

    def series(row: dict[str, Any]) -> str:
        return ", ".join(f"{short(key.rpartition('.')[2])} {short(cell_text(row[key]))}" for key in others)

    labels = list(dict.fromkeys(map(series, study.rows)))
    styles = dict(zip(labels, line_styles(len(labels), markers=True), strict=True))
    panels = []
    for objective in dict.fromkeys(str(row["objective"]) for row in study.rows):
        if HEADWAY in study.rows[0]:
            panels.append((objective, HEADWAY))
        # Without a soft goal, the value at the least headway is 1 by construction.
        if HEADWAY not in study.rows[0] or any(row["lower_bound"] > 0 for row in study.rows):
            panels.append((objective, "value"))
        ratios = (row["ratio"] for row in study.rows if row["objective"] == objective)
        if objective != "ratio" and any(map(math.isfinite, ratios)):
            panels.append((objective, "ratio"))
    figure, all_axes = new_figure(max(len(panels), 1), height=2.0 if len(panels) > 1 else 2.7)
    for axes, (objective, column) in zip(all_axes, panels, strict=False):
        lines: dict[str, dict[float, dict[str, Any]]] = {}
        ranked_by = HEADWAY if column == HEADWAY else "value"
        for row in study.rows:
            if row["objective"] == objective and math.isfinite(row[ranked_by]):
                line = lines.setdefault(series(row), {})
                x = row[along] if numeric else ticks.index(cell_text(row[along]))
                line[x] = min(line.get(x, row), row, key=itemgetter(ranked_by))
        for label, line in lines.items():
            places = sorted(line)
            named = label if len(labels) <= MOST_LABELS else ""
            axes.plot(places, [line[x][column] for x in places], label=named, **styles[label])
            if column == "value":
                bounds = [line[x]["lower_bound"] for x in places]
                axes.plot(places, bounds, "_-", color=MUTED, linewidth=0.7, zorder=1, label="lower bound")
        if len(ticks) <= MOST_LABELS or not numeric:
            is_crowded = sum(len(short(tick)) for tick in ticks) > _MOST_LETTERS
            axes.set_xticks(
                [float(tick) for tick in ticks] if numeric else range(len(ticks)),
                map(short, ticks),
                **({"rotation": 30, "ha": "right"} if is_crowded else {}),
            )
        shows = "ratio" if "ratio" in (objective, column) else "worst case"
        aim = OBJECTIVE_NAMES.get(objective, short(objective))
        axes.set(title=f"Designed for the {aim}", xlabel=short(along), ylabel=f"{shows} found")
        if column == HEADWAY:
            axes.set(title="The least headway that meets the hard goals", ylabel="headway (s)")
    legend(figure)
    return figure
