import math

import numpy as np
import pytest

import netgain as ng
from problems import scalar, zero_strategy

RANGES = {"a": (-1, 1), "b": (0.5, 2)}


def value(formula, alpha=(0.3, 1.5)):
    return scalar(formula, RANGES, constants={"k": 2, "half": "1 / k"}).plant(alpha).A[0, 0]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-a^2", -0.09),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1 - 2 - 3", -4),
        ("8 / 2 / 2", 2),
        ("−1.5e−1 + .5", 0.35),
        ("k * half * pi", math.pi),
        ("SIN(A)", math.sin(0.3)),
        ("b^a", 1.5**0.3),
        ("sqrt(1 - a^2)", 0.91**0.5),
        ("sqrt(b - 0.5*b^2)", 0.375**0.5),
        ("1 / (a*a - a + 1)", 1 / 0.79),
    ],
)
def test_values(formula, expected):
    assert value(formula) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("1 / a", "undefined or infinite at a = 0"),
        ("1 / (a - 0.31234)^2", "a = 0.31234"),
        ("1 / (a + b - 1.2345)", "singular|infinite"),
        ("tan(b)", "singular near b = 1.5707"),
        ("log(a + 1)", "a = -1"),
        ("sqrt((a - 0.123)^2 - 1e-10)", "undefined"),
        ("a^0.5", "undefined"),
        ("tanh(1 / a)", "undefined"),
        ("exp(1000 * b)", "infinite"),
        ("1 / 0", "undefined"),
        ("0,5", "decimals with a point"),
        ("halve", "did you mean 'half'"),
        ("nan", "unknown name"),
        ("__import__('os').system('true')", "unknown function"),
        ("a b", "expected an operator at character 3"),
        ("(a", "expression ends"),
        ("1.2.3", "not a number"),
        ("(" * 5000 + "a" + ")" * 5000, "nested"),
        ("a+" * 10**5 + "a", "longer"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_name_the_place_and_the_cause(formula, cause):
    with pytest.raises(ng.InputError, match=f"plant.A, row 1, column 1.*({cause})"):
        value(formula)


def random_formula(rng, depth):
    """A text, and its value at a = 0.3, b = 1.5."""
    if depth == 0:
        return [("a", 0.3), ("b", 1.5), ("2.5", 2.5), ("1e-1", 0.1)][rng.integers(4)]
    (left, x), (right, y) = random_formula(rng, depth - 1), random_formula(rng, rng.integers(depth))
    forms = [
        (f"{left} + {right}", x + y),
        (f"{left} - ({right})", x - y),
        (f"({left}) * ({right})", x * y),
        (f"({left}) / (2 + cos({right}))", x / (2 + math.cos(y))),
    ]
    forms += [
        (f"-({left})^2", -(x**2)),
        (f"exp(tanh({left}))", math.exp(math.tanh(x))),
        (f"log(1 + ({left})**2)", math.log(1 + x * x)),
        (f"tan(sin({left}))", math.tan(math.sin(x))),
    ]
    return forms[rng.integers(len(forms))]


def test_random_formulas():
    rng = np.random.default_rng(0)
    for _ in range(300):
        formula, expected = random_formula(rng, 4)
        assert value(formula) == pytest.approx(expected, rel=1e-9, abs=1e-12), formula


def test_random_text_is_refused_or_finite_everywhere():
    rng, accepted = np.random.default_rng(1), 0
    tokens = [
        *"ab()()+-*/^.,e012 ",
        "**",
        "sin(",
        "log(",
        "sqrt(",
        "tan(",
        "exp(",
        "1e308",
        "é",
        "\0",
        "\ud800",
    ]
    for _ in range(8000):
        try:
            problem = scalar(
                "".join(tokens[k] for k in rng.integers(len(tokens), size=rng.integers(1, 7))), RANGES
            )
        except ng.InputError:
            continue
        accepted += 1
        assert all(np.isfinite(problem.plant([a, b]).A) for a in (-1, 0, 0.4, 1) for b in (0.5, 1, 2))
    assert accepted > 200


SQUARE = {"a": (0, 1), "b": (0, 1)}
TOUCHING = [
    "sqrt(a - a*b)",
    "sqrt(1 - a^2)",
    "sqrt(1 - a*a*b*b)",
    "sqrt(a + b - 2*a*b)",
    "sqrt(a*b - a*a*b)",
    "sqrt(a - a^2) * sqrt(b - b^2)",
    "sqrt(sqrt(a) - a)",
    "sqrt(a - sin(a))",
    "(1 - cos(a*b))^1.5",
    "sqrt((a - b)^2)",
    "sqrt(a*a - 2*a*b + b*b)",
]


@pytest.mark.parametrize("root", TOUCHING)
def test_a_root_that_touches_zero_can_be_certified(root):
    problem = scalar(f"-2 + 0.1 * {root}", SQUARE)
    assert ng.certify(problem, zero_strategy(problem), gap=0.1).status == "certified"


@pytest.mark.parametrize("root", TOUCHING)
@pytest.mark.parametrize(
    "hole", ["sqrt((a - 0.7)^2 - 1e-8)", "sqrt(a*a - 1.4*a + 0.49 - 1e-12)", "tanh(1e-9 / (a + b - 1.8123))"]
)
def test_a_touching_root_hides_no_hole(root, hole):
    with pytest.raises(ng.InputError, match=r"undefined|singular"):
        scalar(f"{root} + {hole}", SQUARE)


def test_an_unsettled_root_is_not_certified():
    """The search spends its cells on the diagonal, and never comes to the hole."""
    root = "sqrt((exp(a - b) + b - a - 1 + 1e-14) * ((a - 0.9137)^2 + (b - 0.1123)^2 - 1e-12))"
    problem = scalar(f"-2 + 1e-3 * {root}", SQUARE)
    with pytest.raises(ng.InputError, match="undefined"):
        problem.plant([0.9137, 0.1123])
    assert ng.certify(problem, zero_strategy(problem), time_limit=0.5).upper == np.inf
