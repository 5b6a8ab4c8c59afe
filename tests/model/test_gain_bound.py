import itertools

import numpy as np
import pytest

import netgain as ng
from netgain.model._problem import compiled
from problems import scalar

SQUARE = {"a": (0, 1), "b": (0, 1)}
RIDGE = "1 / (a*a - 2*a*b + b*b + 1e-6 + 1e-6 * (a + b - 0.9)^2)"


def law(terms, parameters=SQUARE, **options):
    problem = scalar(-1, parameters, basis=list(terms), **options)
    return ng.Strategy.from_gains(problem, {term: [[weight]] for term, weight in terms.items()})


def limited(strategy, limit):
    coefficients = compiled(strategy.problem).network.limit_gains(strategy._coefficients, limit)
    return ng.Strategy(strategy.problem, coefficients)


def test_a_range_far_from_zero():
    top = 1e5 + 0.23
    strategy = law({"1": 1 - top**2, "a": 2 * top, "a^2": -1}, {"a": (1e5 - 1, 1e5 + 1)})
    assert strategy([top])[0, 0] <= strategy.largest_gain < 1.0001


@pytest.mark.parametrize("term", [RIDGE, f"{RIDGE} + 0 * c"])
def test_a_narrow_ridge(term):
    strategy = law({term: 1}, SQUARE | {"c": (0, 1)})
    assert strategy.largest_gain == pytest.approx(1e6, rel=1e-6)
    assert 0.2999 < limited(strategy, 0.3)([0.45] * 3)[0, 0] <= 0.3


def test_a_search_that_runs_out_keeps_the_limit():
    strategy = law({"1 / (exp(a - b) + exp(b - a) - 2 + 1e-9)": 1e-9})
    gain = strategy([0.3, 0.3])[0, 0]
    assert gain == pytest.approx(1, rel=1e-6) and strategy.largest_gain >= gain
    assert limited(strategy, 0.5)([0.3, 0.3])[0, 0] <= 0.5


@pytest.mark.parametrize(
    ("terms", "constraints", "largest"),
    [
        ({"a": 1, "b": 1}, ["a + b <= 1"], 1),
        ({"a": 1, "a^2": 1}, ["a + b <= 1", "b >= 0.5"], 0.75),
        ({"a*b": 1}, ["a + b <= 1"], 0.25),
        ({"a": 3, "b": -3}, ["-0.1 <= a - b <= 0.1"], 0.3),
        ({"a^2": 1, "b": -1}, ["a == b"], 0.25),
        ({"sin(3*a)": 1, "sin(3*b)": 1}, ["a + b <= 0.5"], 2 * np.sin(0.75)),
    ],
)
def test_constraints_are_heeded(terms, constraints, largest):
    strategy = law(terms, constraints=constraints)
    assert strategy.largest_gain == pytest.approx(largest, rel=1e-8)
    assert limited(strategy, 0.1).largest_gain == pytest.approx(0.1, rel=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_random_laws_on_random_sets(seed):
    rng = np.random.default_rng(seed)
    terms = rng.choice(["1", "a", "b", "c", "a^2", "b^2", "c^3", "a*b", "b^5", "exp(c)"], 5, replace=False)
    rows = rng.integers(-2, 3, (seed % 3, 3))
    constraints = [f"{p} * a + {q} * b + {r} * c <= 0.5" for p, q, r in rows]
    weights = dict(zip(map(str, terms), rng.standard_normal(5), strict=True))
    strategy = law(weights, dict.fromkeys("abc", (-1, 1)), constraints=constraints)
    grid = np.array(list(itertools.product(np.linspace(-1, 1, 49), repeat=3)))
    names = dict(zip("abc", grid[(grid @ rows.T <= 0.5 + 1e-12).all(axis=1)].T, strict=True)) | {
        "exp": np.exp
    }
    values = sum(weight * eval(term.replace("^", "**"), names) for term, weight in weights.items())
    assert abs(values).max() * (1 - 1e-9) <= strategy.largest_gain < 1.02 * abs(values).max()


def test_a_design_uses_the_room_that_constraints_leave():
    # The best gain is the limit on the edge a + b = 1. Within the box, the law could reach only half of it.
    problem = scalar("2 * (a + b) - 1", SQUARE, basis=["a", "b"], constraints=["a + b <= 1"], gain_limit=3)
    design = ng.design(problem, executor=ng.ThreadExecutor(1))
    assert design.largest_gain <= 3 and design.value == pytest.approx(10**0.5 / 2, rel=1e-3)
