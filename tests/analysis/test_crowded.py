import json
from pathlib import Path

import numpy as np
import pytest

import netgain as ng
from netgain.analysis._breeding import leading
from netgain.analysis._estimate import Atlas, climb_estimated
from netgain.analysis._landscape import RATIO, Landscape, Points
from netgain.model._problem import compiled
from netgain.model._strategy import coefficients_for, strategy_of
from netgain.parallel._runner import Runner
from reference import close_loop, ratio


def test_the_highest_of_thousands_of_summits_is_found():
    # A design for the ratio. Sampling and climbing alone end at 1.2028, and these masses give 1.210.
    case = json.loads((Path(__file__).parent.parent / "samples" / "crowded-ratio.json").read_text())
    problem = ng.platoon(50)
    strategy = strategy_of(compiled(problem), np.array(case["coefficients"]))
    found, known = ng.competitive_ratio(problem, strategy), ratio(strategy, np.array(case["masses"]))
    assert found.value > 0.999 * known > 1.208
    assert found.value == pytest.approx(ratio(strategy, found.parameters), rel=1e-6)


def test_an_atlas_keeps_the_latest_points_and_those_that_surprised_it():
    atlas, alphas = Atlas(compiled(ng.platoon(2)), 2), np.linspace([0.5, 0.5], [1, 1], 7)
    estimates = np.array([1.5, 1.0, 1.0, 0.6, 1.0, 1.0])
    for alpha, estimate in zip(alphas, estimates, strict=False):
        atlas.learn(alpha[None], np.array([1 + alpha[0] / 100]), estimate)
    atlas.learn(0.9 * alphas[5:], np.array([0, np.inf]), np.ones(2))
    assert np.array_equal(atlas.estimate(alphas[6:], np.array([1.01]))[0], alphas[[0, 3, 4, 5, 6]])


def test_a_climb_tells_the_estimate_that_divides_its_gain():
    problem, rng = ng.platoon(3, gain_limit=15), np.random.default_rng(0)
    gains = ng.design(problem).strategy
    form, alphas = compiled(problem), rng.choice(np.linspace(0.5, 1, 5), (80, 3))
    landscape = Landscape(form, coefficients_for(form, gains), RATIO, Runner.on(None))
    estimate = Atlas(form, 10).estimate(alphas, landscape.readings(alphas)[:, 2])
    summits, estimates = climb_estimated(landscape, estimate, Points(alphas[:6], np.zeros(6), np.arange(6.0)))
    for alpha, frequency, gain in zip(
        summits.alphas, summits.frequencies, summits.values * estimates, strict=True
    ):
        A, B, C, D = close_loop(problem.plant(alpha), gains(alpha))
        response = C @ np.linalg.solve(1j * frequency * np.eye(len(A)) - A, B) + D
        assert gain == pytest.approx(np.linalg.norm(response, 2), rel=1e-4)


def test_the_bands_of_frequency_take_turns_and_near_twins_count_once():
    alphas = np.array([[0.5, 0.5], [0.501, 0.5], [1, 0.5], [0.5, 1], [0.5, 0.5], [1, 1]])
    summits = Points(alphas, np.array([2.0, 1.999, 1.998, 1.997, 1.99, 1.0]), np.array([1, 1, 1, 1, 0, 9.0]))
    assert leading(compiled(ng.platoon(2)), summits, 2.0, 6).tolist() == [0, 4, 2, 3, 5]
