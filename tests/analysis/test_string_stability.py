import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import netgain as ng
from netgain.analysis import _gap_gains
from netgain.analysis._chain import Chain
from netgain.model._problem import compiled
from netgain.model._strategy import coefficients_for
from netgain.report._summary import design_facts
from problems import random_strategy
from reference import close_loop, platoon_gain

KINDS = [
    {},
    {"lag": 0.1, "headway": 1},
    {"headway": 0.5, "order": 1, "drag": (0.05, 0.2), "information": "limited"},
    {"lag": [0.1, 0, 0.05, 0, 0.1], "efficiency": (0.8, 1), "headway": [0, 1, 2, 0.3]},
]


def following(vehicles, k=1.0, c=1.0, headway=2.0, **options):
    """u = k (v ahead - v) + c e"""
    problem = ng.platoon(vehicles, behind=0, headway=headway, degree=0, **options)
    rows = [[k, c, -k - c * headway]] * (vehicles - 1)
    return ng.Strategy.from_gains(problem, {"1": scipy.linalg.block_diag([-1], *rows)})


def following_peak(ahead, behind, k=1.0, c=1.0, headway=2.0):
    """The closed form, for the masses of the two vehicles that keep these gaps."""
    s = 1j * np.r_[0, np.geomspace(1e-5, 1e2, 200_000)]

    def loop(mass):
        return mass * s**2 + (k + c * headway + 0.1) * s + c

    def numerator(mass):
        return (mass - k * headway) * s + 0.1

    return np.abs((k * s + c) / loop(behind) * numerator(behind) / numerator(ahead)).max()


def scheduled(rng, options, size=0.05):
    """Springs and dampers to both neighbours, with random terms in the parameters."""
    problem = ng.platoon(5, **options)
    order = 5 * options.get("order", 0)
    gains = dict(random_strategy(problem, rng, size).gains)
    gains["1"] += scipy.linalg.block_diag(platoon_gain(5, rng), -np.eye(order))
    return ng.Strategy.from_gains(problem, gains)


def dense_loop(strategy, alpha):
    """A, the leader's disturbance, and the gap errors."""
    A, B, C, _ = close_loop(strategy.problem.plant(alpha), strategy(alpha))
    return A, B[:, 0], C[: len(strategy.problem.subsystems) - 1]


def dense_gains(loop, frequencies):
    A, b, C = loop
    resolvents = 1j * np.reshape(frequencies, (-1, 1, 1)) * np.eye(len(A)) - A
    errors = np.abs(np.linalg.solve(resolvents, b[:, None])[..., 0] @ C.T)
    return errors[:, 1:] / errors[:, :-1]


def dense_peaks(loop):
    """From a sweep that knows each error's zeros, by the eigenvalues of its system's pencil."""
    A, b, C = loop
    peaks = []
    for pair, row in enumerate(C[:-1]):
        pencil = np.block([[A, b[:, None]], [row, 0]])
        zeros = scipy.linalg.eigvals(pencil, np.diag([1.0] * len(A) + [0]))
        zeros = zeros[np.isfinite(zeros) & (zeros.imag > 0) & (zeros.imag < 100)]
        near = zeros.imag[:, None] + zeros.real[:, None] * np.linspace(-3, 3, 25)
        grid = np.union1d(np.r_[0, np.geomspace(1e-3, 100, 300)], np.abs(near))
        for _ in range(6):
            gains = dense_gains(loop, grid)[:, pair]
            top = gains.argmax()
            grid = np.union1d(
                np.linspace(grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)], 12), grid[top]
            )
        peaks.append(gains.max())
    return np.array(peaks)


@pytest.mark.parametrize("vehicles", [5, 400])
@pytest.mark.parametrize("headway", [0, 2])
def test_predecessor_following(vehicles, headway):
    """Far down the long one, the errors are below the least double."""
    strategy = following(vehicles, headway=headway)
    masses = np.resize([1, 1, 0.6], vehicles)
    found = ng.string_stability(strategy.problem, strategy, masses)
    expected = [following_peak(*masses[i + 1 : i + 3], headway=headway) for i in range(3)]
    assert found.gains == pytest.approx(np.resize(expected, vehicles - 2), rel=1e-4)
    assert found.value == found.gains[found.pair] == pytest.approx(max(expected), rel=1e-8)
    assert ng.string_stability(strategy.problem, strategy, [1] * vehicles).stable == (headway == 2)


@pytest.mark.parametrize("options", KINDS)
def test_peaks_and_stability_against_dense_matrices(options):
    rng, verdicts = np.random.default_rng(0), set()
    for size in (0.05, 0.2, 0.4, 0.6, 1) * 2:
        strategy = scheduled(rng, options, size)
        alpha = rng.uniform(*strategy.problem.bounds.T)
        found, loop = ng.string_stability(strategy.problem, strategy, alpha), dense_loop(strategy, alpha)
        stable = np.linalg.eigvals(loop[0]).real.max() < 0
        verdicts.add(stable)
        assert np.isfinite(found.value) == stable
        if stable:
            assert found.gains == pytest.approx(dense_gains(loop, found.frequencies).diagonal(), rel=1e-7)
            assert (found.gains >= dense_peaks(loop) * (1 - 1e-7)).all()
    assert verdicts == {True, False}


@pytest.mark.parametrize("damping", [1e-3, 1e-6, -1e-6])
def test_a_narrow_peak_that_is_nearly_cancelled(damping):
    """Each error has zeros near ±2j, and the second one's all but cancel the first one's."""
    lag, headway = 0.5, 1.0
    # With lag, e's numerator is m lag s² + (m + drag lag - k headway) s + drag.
    masses = np.array([1, 0.05, 0.05 * (1 + 100 * abs(damping))])
    speed_gains = masses + 0.1 * lag - 0.1 * damping
    problem = ng.platoon(3, mass=masses.tolist(), lag=lag, headway=headway, behind=0)
    rows = [[k, 0.001, -k - 0.001 * headway] for k in speed_gains[1:]]
    strategy = ng.Strategy.from_gains(problem, {"1": scipy.linalg.block_diag([-1], *rows)})
    found = ng.string_stability(problem, strategy, masses)
    assert found.value == pytest.approx(dense_peaks(dense_loop(strategy, masses))[0], rel=1e-5)
    assert found.value > 10 and found.frequencies[0] == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(("drag", "leader"), [(0, 0), (0.1, 0.1), (0.1, 0.1001)])
def test_a_pole_at_rest_or_just_beyond(drag, leader):
    gains = following(40, drag=drag).gains["1"]
    gains[0, 0] = leader
    problem = ng.platoon(40, behind=0, headway=2, drag=drag)
    found = ng.string_stability(problem, ng.Strategy.from_gains(problem, {"1": gains}), [0.7] * 40)
    assert (found.value, found.stable) == (np.inf, False)


def test_errors_that_vanish_at_rest_give_no_false_peak():
    """Without drag, and with k headway = m, each error is of the order of ω³ there."""
    strategy = following(6, k=0.5, drag=0, lag=0.1)
    found = ng.string_stability(strategy.problem, strategy, [1] * 6)
    assert found.stable and found.gains == pytest.approx([1] * 4, abs=1e-5)


@pytest.mark.parametrize("options", KINDS)
def test_the_slopes_of_a_gain(options):
    rng = np.random.default_rng(1)
    strategy = scheduled(rng, options)
    problem, (low, high) = compiled(strategy.problem), strategy.problem.bounds.T
    alpha, direction, step = rng.uniform(low, high), rng.standard_normal(len(low)), 1e-6
    chain = Chain(problem, problem.platoon, coefficients_for(problem, strategy))
    gain, in_shares, in_frequency = _gap_gains.gain_and_slopes(chain, alpha, 0.8, 1)
    before, here, after = (
        dense_gains(dense_loop(strategy, alpha + shift * direction * (high - low)), 0.8 + shift)[0, 1]
        for shift in (-step, 0, step)
    )
    assert gain == pytest.approx(here, rel=1e-10)
    assert in_shares @ direction + in_frequency == pytest.approx(
        np.log(after / before) / (2 * step), rel=1e-5
    )


@pytest.mark.parametrize("vehicles", [4, 60])
def test_the_search_finds_the_worst_neighbours(vehicles):
    """Equal vehicles are string stable here, and unequal ones are not."""
    strategy = following(vehicles)
    found = ng.string_stability(strategy.problem, strategy)
    worst = max(following_peak(*masses) for masses in itertools.product([0.5, 0.75, 1], repeat=2))
    assert not found.stable and found.value == pytest.approx(worst, rel=1e-6)
    assert found.parameters[found.pair + 1 : found.pair + 3].tolist() == [1, 0.5]
    assert f"m{found.pair + 2} = 1, m{found.pair + 3} = 0.5" in found.message


def test_the_search_keeps_to_the_inequalities():
    strategy = following(3, constraints=["m2 - m3 <= 0.3"])
    found = ng.string_stability(strategy.problem, strategy)
    assert found.parameters[1:] == pytest.approx([1, 0.7], abs=1e-6)
    assert found.value == pytest.approx(following_peak(1, 0.7), rel=1e-6)


def test_a_search_is_not_called_a_proof():
    strategy = following(4, mass=(0.99, 1))
    found = ng.string_stability(strategy.problem, strategy)
    assert found.stable and "searched, not proved" in found.message


def test_a_small_unstable_region_that_no_gain_shows():
    """The leader's own pole cancels in every quotient."""
    gains = following(3).gains["1"]
    gains[0, 0] = 0.1 + 1e-6
    problem = ng.platoon(3, behind=0, headway=2, mass=[(0.5, 1), 1, 1], basis=["1", "(m1 - 0.6137)^2"])
    strategy = ng.Strategy.from_gains(
        problem, {"1": gains, problem.basis[1]: -np.eye(3, 7) * [[1], [0], [0]]}
    )
    found = ng.string_stability(problem, strategy)
    assert found.value == np.inf and found.parameters[0] == pytest.approx(0.6137, abs=1e-3)


def test_a_sweep_that_runs_out_is_not_stable(monkeypatch):
    monkeypatch.setattr(_gap_gains, "_MOST_SAMPLES", 0)
    strategy = following(5, k=0.5, lag=0.1)
    found = ng.string_stability(strategy.problem, strategy, [1] * 5)
    assert found.value < 1.000001 and not found.stable and "Undecided" in found.message


def test_trucks_in_kilograms_and_newtons():
    results = []
    for unit in (1, 2e4):
        problem = ng.platoon(6, mass=(0.5 * unit, unit), drag=0.1 * unit, lag=0.1, ahead=2, behind=0)
        rows = [[-3], [1, 1.5, -3], *[[0.1, 0.1, 1, 1.5, -3]] * 4]
        strategy = ng.Strategy.from_gains(problem, {"1": 100 * unit * scipy.linalg.block_diag(*rows)})
        results.append(ng.string_stability(problem, strategy, np.linspace(0.5, 1, 6) * unit))
    assert np.isfinite(results[0].value) and results[1].gains == pytest.approx(results[0].gains, rel=1e-8)
    assert results[0].message.partition("m1")[0] == results[1].message.partition("m1")[0]


def test_an_error_that_vanishes_inside_the_set():
    """At a mass of 0.74 its numerator, m lag s² + (m + drag lag - k headway) s + drag, has no damping."""
    strategy = following(4, k=0.375, lag=0.1)
    found = ng.string_stability(strategy.problem, strategy)
    gains = dense_gains(dense_loop(strategy, found.parameters), found.frequencies[found.pair])
    assert 1e6 <= found.value == pytest.approx(gains[0, found.pair], rel=1e-3) and "no bound" in found.message
    assert found.parameters[found.pair + 1] == pytest.approx(0.74, abs=1e-5)


def test_a_design_is_judged_over_the_set(platoon_design):
    strategy, alike = following(4), np.ones(4)
    assert ng.string_stability(strategy.problem, strategy, alike).stable
    facts = dict(design_facts(replace(platoon_design, strategy=strategy, worst_parameters=alike)))
    assert "not string stable in its gap errors: peak gain 1.264 from d" in facts["Gap to gap"]
