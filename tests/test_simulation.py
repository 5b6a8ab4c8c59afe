"""`simulate`, against integrations of the vehicles' own equations."""

import csv

import control as ct
import numpy as np
import pytest
import scipy.integrate

import netgain as ng
import reference

GAINS = (0.2, 0.7, 1.0)
LAW = {"all": dict(zip(("e", "de", "u_ahead"), GAINS, strict=True))}
BRAKING = np.array([[0, 20], [1, 20], [3, 14]])


def slope(profile, time):
    place = np.searchsorted(profile[:, 0], time, side="right")
    return np.r_[0, np.diff(profile[:, 1]) / np.diff(profile[:, 0]), 0][place]


def on_the_road(lags, headway, link_delay, actuator_delay, duration, sample_time=None, step=2e-3):
    """The times, speeds and gaps, by Heun's method on the positions, with the delays as they are."""
    count, delays = round(duration / step), [round(delay / step) for delay in (link_delay, actuator_delay)]
    states = np.zeros((count + 1, 4, len(lags)))
    states[0, :2] = -20 * headway * np.arange(len(lags)), np.full(len(lags), 20)

    def controls(k):
        (position, speed, acceleration, _), heard = states[k], states[max(k - delays[0], 0), 3]
        error = -np.diff(position) - headway * speed[1:]
        return np.dot(GAINS, [error, -np.diff(speed) - headway * acceleration[1:], heard[:-1]])

    def rates(k, first):
        (_, speed, acceleration, command), drive = states[k], states[max(k - delays[1], 0), 3]
        sampled = first - first % round(sample_time / step) if sample_time else k
        wanted = np.r_[slope(BRAKING, (first + 0.5) * step), controls(sampled)]
        return np.array([speed, acceleration, (drive - acceleration) / lags, (wanted - command) / headway])

    for k in range(count):
        states[k + 1] = states[k] + step * (first := rates(k, k))
        states[k + 1] = states[k] + step * (first + rates(k + 1, k)) / 2
    return step * np.arange(count + 1), states[:, 1], -np.diff(states[:, 0])


def resampled(time, values, at):
    return np.column_stack([np.interp(at, time, column) for column in values.T])


@pytest.mark.parametrize(
    ("vehicles", "link_delay", "actuator_delay", "sample_time"),
    [(4, 0, 0, None), (4, 0.15, 0.2, None), (4, 0.1, 0, 0.1), (30, 0.1, 0, None)],
)
def test_the_leader_brakes(vehicles, link_delay, actuator_delay, sample_time):
    problem = ng.cacc(
        vehicles, lag=(0.1, 0.5), headway=0.8, link_delay=link_delay, actuator_delay=actuator_delay
    )
    lags = np.random.default_rng(0).uniform(0.1, 0.5, vehicles)
    strategy = ng.Strategy.from_gains(problem, {"1": np.kron(np.eye(vehicles - 1), GAINS)})
    run = ng.simulate(problem, strategy, lags, duration=10, sample_time=sample_time)
    time, speeds, gaps = on_the_road(lags, 0.8, link_delay, actuator_delay, 10, sample_time)
    assert run.stable
    assert np.abs(run.speeds - resampled(time, speeds, run.time)).max() < 1e-3
    assert np.abs(run.gaps - resampled(time, gaps, run.time)).max() < 1e-3


def test_the_papers_platoon_follows_its_leader(platoon_design):
    problem, alpha = platoon_design.problem, platoon_design.worst_parameters
    run = ng.simulate(problem, platoon_design, duration=8)
    A = reference.close_loop(problem.plant(alpha), platoon_design.strategy(alpha))[0]
    exact = scipy.integrate.solve_ivp(
        lambda time, x: np.r_[slope(BRAKING, time), (A @ x)[1:]],
        (0, 8),
        np.zeros(5),
        t_eval=run.time,
        rtol=1e-9,
        atol=1e-9,
    )
    assert run.parameters == pytest.approx(alpha)
    assert np.abs(run.speeds - 20 - exact.y[::2].T).max() < 1e-3
    assert np.abs(run["d23"] - exact.y[3]).max() < 1e-3


@pytest.mark.parametrize("dt", [0, 0.1])
def test_any_plant_gets_a_step(dt):
    A, B = ([[0.9]], [[0.1]]) if dt else ([[-1]], [[1]])
    problem = ng.Problem.from_matrices(A, B, B, [[1]], Cy=[[1]], Dyu=[[0.3]], controller="pi", dt=dt)
    judged = ng.evaluate(problem, {"P1": {"kp": -0.7, "ki": -0.4}})
    run = ng.simulate(problem, judged, duration=5)
    loop = ct.ss(*reference.close_loop(problem.plant(), judged.strategy()), dt)
    assert run["z1"] == pytest.approx(ct.step_response(loop, run.time).outputs, abs=1e-8)


def test_slow_sampling_is_unstable():
    problem = ng.Problem.from_matrices([[0]], [[1]], [[1]], [[1]])
    judged = ng.evaluate(problem, {"P1": {"x1": -2}})
    runs = [ng.simulate(problem, judged, sample_time=period, duration=3) for period in (0.99, 1.01)]
    assert [run.stable for run in runs] == [True, False]
    assert "modulus 1.02" in runs[1].message


@pytest.fixture(scope="module")
def three():
    return ng.evaluate(ng.cacc(3), LAW)


@pytest.mark.parametrize(
    "content",
    [
        b"time,speed\n0,20\n1,20\n3,14\n",
        b"0 20\n1 20\n3 14",
        b"Run 7,,,\n# by GPS\nt,,v,note\ns,,km/h,-\n0,,72,ok\n1,,72,\n3,,50.4,ok\n",
        b"\xef\xbb\xbfSpeed (km/h);Time (s)\r\n72;10\r\n72;11\r\n50,4;13\r\n\r\n",
        "t\tlane\tv\n0\t1\t20\n1\t1\t20\n3\t2\t14\n".encode("utf-16"),
    ],
)
def test_a_profile_as_people_save_it(three, content, tmp_path):
    (tmp_path / "profile.csv").write_bytes(content)
    run = ng.simulate(three.problem, three, profile=tmp_path / "profile.csv")
    assert run.speeds == pytest.approx(ng.simulate(three.problem, three).speeds)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "two rows"),
        ("0,1\n0,2", "must rise"),
        ("0,1\n1,x", "row 2"),
        ("0,1,2\n1,2,3", "3 columns"),
        ("0,1\n1", "row 2"),
        ("t,v\n0,1\n#DIV/0!,2\n2,3", "row 2"),
        ("t,v\n0,1,5\n1,2,5", "decimals with a point"),
    ],
)
def test_a_bad_profile_names_its_cause(three, content, cause, tmp_path):
    (tmp_path / "profile.csv").write_text(content)
    with pytest.raises(ng.InputError, match=f"profile.csv.*{cause}"):
        ng.simulate(three.problem, three, profile=tmp_path / "profile.csv")


def test_the_table_and_the_picture(three, tmp_path):
    run = ng.simulate(three.problem, three)
    run.save_csv(tmp_path / "run.csv")
    rows = list(csv.DictReader((tmp_path / "run.csv").read_text().splitlines()))
    assert all(np.array_equal([float(row[name]) for row in rows], run[name]) for name in run)
    speeds = ng.figures(run)["simulation"].axes[0]
    assert np.array_equal(speeds.lines[-1].get_ydata(), run["v3"])
