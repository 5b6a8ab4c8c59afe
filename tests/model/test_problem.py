import pickle

import control
import numpy as np
import pytest
import scipy.io

import netgain as ng
from problems import scalar


def edited(problem, path, value):
    source = parent = problem.to_dict()
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    return source


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["gain_limt"], 1, "unknown key 'gain_limt'; did you mean 'gain_limit'"),
        (["gain_limit"], True, "gain_limit: expected a number"),
        (["gain_limit"], "1,5", "gain_limit.*point"),
        (["format_version"], 2, "newer"),
        (["parameters", "a1"], [1, -1], "parameters.a1: the range is reversed"),
        (["parameters", "a1"], [0, 5, 1], "parameters.a1.*point"),
        (["parameters", "sin"], [0, 1], "cannot be a name"),
        (["plant", "Bw"], [[1, 0]], "plant.Bw: wrong shape: it is 1×2, but must be 2×2"),
        (["plant", "A", 1, 0], np.nan, "plant.A, row 2, column 1.*NaN"),
        (["plant", "A", 1], [0, 3, 1], "plant.A: wrong shape: row 2"),
        (["plant", "Cz"], None, "'Cz' is missing"),
        (["plant", "A"], np.broadcast_to(0.0, (10**6, 10**6)), "limit"),
        (["subsystems", 1, "measures"], ["P3"], r"subsystems\[2\].measures: unknown subsystem 'P3'"),
        (["subsystems", 1, "states"], 2, "add up to 3"),
        (["subsystems", 1, "name"], "P1", "used twice"),
        (["subsystems", 1, "order"], 5000, "limit"),
        (["strategy", "basis"], ["1", "a1^2", "a1 ** 2"], "given twice"),
        (["constraints"], ["a1 * a2 <= 1"], "not linear"),
        (["constraints"], ["a1 + a2 >= 3"], "no point"),
    ],
)
def test_errors(example1, path, value, message):
    with pytest.raises(ng.InputError, match=message):
        ng.Problem.from_dict(edited(example1, path, value))


@pytest.mark.parametrize("name", ["Cy", "Dyw"])
def test_measurements_must_keep_the_control_graph(name):
    subsystems = [{"states": 1, "controls": 1, "measurements": 1, "disturbances": 1}] * 2
    matrices = dict.fromkeys(["A", "Bw", "Bu", "Cz", "Cy", "Dyw"], np.eye(2)) | {name: np.tri(2)}
    assert ng.Problem.from_matrices(**matrices, subsystems=subsystems, control_graph=np.tri(2)).control_graph[
        1, 0
    ]
    with pytest.raises(ng.InputError, match=f"plant.{name}, row 2, column 1: breaks the control graph"):
        ng.Problem.from_matrices(**matrices, subsystems=subsystems)


@pytest.mark.parametrize(
    ("gains", "message"),
    [
        ({"1": [[0, 0, 1], [0, 0, 0]]}, "control graph"),
        ({"a2": [[1, 0, 0], [0, 0, 0]]}, "design graph"),
        ({"a2^2": [[0, 0, 0], [0, 0, 1]]}, "not a basis function"),
        ({"1": [[1]]}, "shape"),
    ],
)
def test_forbidden_gains(example1, gains, message):
    with pytest.raises(ng.InputError, match=message):
        ng.Strategy.from_gains(example1, gains)


def test_a_strategy(example1, tmp_path):
    strategy = ng.Strategy.from_gains(
        example1, {"1": [[1, 0, 0], [0, 0, -2]], "a1 ** 2": [[-3, 4, 0], [0, 0, 0]]}
    )
    assert np.array_equal(strategy({"a2": 1, "a1": 0.5}), [[0.25, 1, 0], [0, 0, -2]])
    assert strategy.formulas() == {"P1": ["u1 = (1 - 3*a1^2)*x1 + 4*a1^2*x2"], "P2": ["u2 = -2*x2"]}
    assert (
        ng.Strategy.from_gains(example1, strategy.gains) == strategy == pickle.loads(pickle.dumps(strategy))
    )
    for name, load in (("gains.npz", np.load), ("gains.mat", scipy.io.loadmat)):
        strategy.export(tmp_path / name)
        assert np.array_equal(load(tmp_path / name)["gains"] @ [1, 0.5, 0.25, 1], strategy([0.5, 1]))
    with pytest.raises(ng.InputError, match="expected 2 values"):
        strategy([1])


def test_the_largest_gain_lies_between_any_samples():
    problem = scalar(0, {"a": (0, 1), "b": (0, 1)}, basis=["1", "exp(-1e6 * (a - 0.3137)^2)", "b", "b^2"])
    gains = dict(zip(problem.basis, [[[1]], [[2]], [[1.4]], [[-1]]], strict=True))
    assert ng.Strategy.from_gains(problem, gains).largest_gain == pytest.approx(3.49, rel=1e-8)


def test_from_statespace():
    system = control.ss([[-1]], [[2, 3]], [[4], [5]], [[6, 7], [8, 9]])
    plant = ng.Problem.from_statespace(system, 1, 1).plant()
    assert [matrix.item() for matrix in vars(plant).values()] == [-1, 2, 3, 4, 6, 7, 5, 8, 9]
