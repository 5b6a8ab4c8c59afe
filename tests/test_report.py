import re

import numpy as np
import pytest

import netgain as ng
from problems import scalar
from reference import cost

HOSTILE = r"<script>alert(1)</script> $\nonsense{$"


def test_the_figures_show_the_design(platoon_design):
    figures = ng.figures(platoon_design)
    assert set(figures) == {
        "graphs",
        "cost",
        "ratio",
        "singular_values",
        "time_response",
        "gains",
        "convergence",
    }
    assert figures["cost"].axes[0].collections[0].get_array().max() == pytest.approx(platoon_design.value)
    largest = next(line for line in figures["singular_values"].axes[0].lines if line.get_label() == "largest")
    assert largest.get_ydata().max() == pytest.approx(
        cost(platoon_design.strategy, platoon_design.worst_parameters)
    )


def test_the_step_response_has_its_closed_form():
    design = ng.design(scalar(-1, {}))
    pole = design.strategy()[0, 0] - 1
    time, state = ng.figures(design)["time_response"].axes[0].lines[0].get_data()
    assert state == pytest.approx(np.expm1(pole * time) / pole)


def test_the_page_stands_alone_and_names_stay_text(tmp_path):
    problem = scalar("a", {"a": (-2, -1)}, subsystems=[{"name": HOSTILE}], gain_limit=5)
    problem = ng.Problem.from_dict(problem.to_dict() | {"name": HOSTILE})
    study = ng.run_study(
        {"name": HOSTILE, "problem": problem, "sweep": {"gain_limit": [HOSTILE, 3]}}, tmp_path
    )
    for result, images in (
        (ng.design(problem, certify=True), 7),
        (study, 1),
        (ng.design(scalar(1, {}, b=0)), 3),
    ):
        ng.write_report(result, tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text()
        assert "<script" not in page and re.findall(r'(?:src|href)="(\w+)', page) == ["data"] * images
        assert ("≤ worst case ≤" in page) == (images == 7)
