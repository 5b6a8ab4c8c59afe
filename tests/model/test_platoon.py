import numpy as np
import pytest

import netgain as ng


def test_the_papers_model():
    plant = ng.platoon(3).plant([0.5, 1, 0.8])
    assert (
        pytest.approx(
            np.array(
                [
                    [-0.2, 0, 0, 0, 0],
                    [1, 0, -1, 0, 0],
                    [0, 0, -0.1, 0, 0],
                    [0, 0, 1, 0, -1],
                    [0, 0, 0, 0, -0.125],
                ]
            )
        )
        == plant.A
    )
    assert np.array_equal(plant.Bu, np.eye(5)[:, ::2] * [2, 1, 1.25]) and np.array_equal(plant.Bw, np.eye(5))
    assert np.array_equal(np.hstack([plant.Cz, plant.Dzu]), np.eye(8)[[1, 3, 5, 6, 7]])
    assert np.array_equal(plant.Cy, np.eye(5)[[0, 1, 2, 0, 1, 2, 3, 4, 2, 3, 4]])


def test_every_option():
    problem = ng.platoon(
        2,
        mass=[[1, 2], 3],
        drag=[0.1, 0.3],
        efficiency=[0.9, [0.5, 1]],
        lag=[0.5, 0],
        headway=1.5,
        gap_weight=2,
        control_weight=[3, 4],
        behind=0,
    )
    assert problem.parameters == ("m1", "m2", "drag1", "drag2", "efficiency2")
    plant = problem.plant([2, 3, 0.2, 0.3, 0.6])
    assert (
        pytest.approx(np.array([[-0.1, 0.45, 0, 0], [0, -2, 0, 0], [1, 0, 0, -1], [0, 0, 0, -0.1]]))
        == plant.A
    )
    assert plant.Bu == pytest.approx(np.array([[0, 0], [2, 0], [0, 0], [0, 0.2]]))
    assert np.array_equal(
        np.hstack([plant.Cz, plant.Dzu]), [[0, 0, 2, -3, 0, 0], [0, 0, 0, 0, 3, 0], [0, 0, 0, 0, 0, 4]]
    )
    assert np.array_equal(plant.Cy, np.eye(4)[[0, 0, 2, 3]])
    assert ng.Problem.from_dict(problem.to_dict()) == problem


@pytest.mark.parametrize(
    ("information", "radius"), [("none", -1), ("local", 0), ("Limited", 1), (2, 2), ("full", 9)]
)
def test_graphs(information, radius):
    problem, offset = ng.platoon(6, information=information, ahead=2), np.subtract.outer(range(6), range(6))
    assert np.array_equal(problem.design_graph, abs(offset) <= radius)
    assert np.array_equal(problem.control_graph, (offset <= 2) & (offset >= -1))


@pytest.mark.parametrize(
    "options",
    [
        {"vehicles": 1},
        {"vehicles": 10**9},
        {"mass": (0, 1)},
        {"mass": (1, 0.5)},
        {"lag": [1, 2]},
        {"information": "locl"},
        {"headway": -1},
    ],
)
def test_bad_options(options):
    with pytest.raises(ng.InputError, match=f"platoon.{next(iter(options))}"):
        ng.platoon(**{"vehicles": 3} | options)
