import multiprocessing

import pytest

import netgain as ng
from netgain.parallel._runner import Runner


def echo(shared, item, allowance):
    return item


@pytest.mark.parametrize("count", [0, 1, 63, 64, 1000, 10**6])
def test_batches_cover_everything_once_and_start_on_units(count):
    spans = []
    Runner(ng.ThreadExecutor(3)).spread(
        echo, None, lambda span: span, count, 1e-4, lambda span, result: spans.append(result), 64
    )
    ends = [0, *(span.stop for span in sorted(spans, key=lambda span: span.start))]
    assert sorted(span.start for span in spans) == ends[:-1] and ends[-1] == count
    assert all(span.start % 64 == 0 for span in spans)


def test_an_error_ends_the_other_tasks():
    def task(shared, item, allowance):
        while item and not allowance.stop.due:
            pass
        raise KeyError(item)

    with pytest.raises(KeyError, match="0"):
        Runner(ng.ThreadExecutor(2)).map(task, None, range(100))


def test_threads_work_after_fork(example1_design):
    arguments = (example1_design.problem, example1_design.strategy)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(ng.worst_case, arguments).get(60).value == ng.worst_case(*arguments).value
