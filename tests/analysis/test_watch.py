"""Progress, time limits and Ctrl-C in `worst_case` and `competitive_ratio`."""

import json
import signal

import numpy as np
import pytest

import netgain as ng
from netgain.cli import main
from reference import cost, platoon_gain, ratio

CALLS = [(ng.worst_case, cost, 3), (ng.competitive_ratio, ratio, 3), (ng.competitive_ratio, ratio, 5)]


def strategy_for(vehicles):
    gain = platoon_gain(vehicles, np.random.default_rng(0))
    return ng.Strategy.from_gains(ng.platoon(vehicles), {"1": gain})


@pytest.mark.parametrize(("call", "reference", "vehicles"), CALLS)
def test_no_time_still_gives_a_value_that_is_attained(call, reference, vehicles):
    strategy = strategy_for(vehicles)
    found = call(strategy.problem, strategy, time_limit=0)
    assert found.status == "time_limit" and "may have been missed" in found.message
    assert found.value == pytest.approx(reference(strategy, found.parameters), rel=1e-6)
    with pytest.raises(ng.InputError, match="time_limit"):
        call(strategy.problem, strategy, time_limit=-1)


@pytest.mark.parametrize(("call", "reference", "vehicles"), CALLS)
def test_ctrl_c_keeps_the_best_so_far(call, reference, vehicles):
    strategy, calls = strategy_for(vehicles), []

    def interrupt(done, total):
        calls.append(done)
        if len(calls) == 1:
            signal.raise_signal(signal.SIGINT)

    found = call(strategy.problem, strategy, executor=ng.ThreadExecutor(1), progress=interrupt)
    assert found.status == "interrupted"
    assert found.value == pytest.approx(reference(strategy, found.parameters), rel=1e-6)
    if getattr(found, "method", "") == "grid":
        assert len(found.grid) == len(found.cost) == calls[-1]
        assert found.value == pytest.approx((found.cost / found.optimum).max(), rel=1e-8)
        assert found.cost[-1] == pytest.approx(cost(strategy, found.grid[-1]), rel=1e-8)


def test_progress_rises_to_its_total_and_changes_nothing():
    strategy, calls = strategy_for(3), []
    found = ng.worst_case(strategy.problem, strategy, progress=lambda *call: calls.append(call))
    assert (found.status, found.value) == ("found", ng.worst_case(strategy.problem, strategy).value)
    done, total = np.array(calls).T
    assert (np.diff(done) > 0).all() and (done[:-1] < total[:-1]).all() and done[-1] == total[-1]


def test_the_command_takes_a_time_limit(tmp_path, capsys):
    strategy, path = strategy_for(3), tmp_path / "design.json"
    ng.evaluate(strategy.problem, strategy).save(path)
    assert main(["ratio", str(path), "--time-limit", "0", "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert shown["status"] == "time_limit"
    assert shown["value"] == pytest.approx(ratio(strategy, np.array(shown["parameters"])), rel=1e-6)
