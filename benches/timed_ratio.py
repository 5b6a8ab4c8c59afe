"""The processor time of `competitive_ratio` on one thread. The release runs this file too."""

import pickle
import sys
import tempfile
import time
from pathlib import Path

import netgain as ng
import release


def processor_seconds(work):
    began = time.process_time()
    return work(), time.process_time() - began


def here(strategy, repeats=1, **options):
    """The result, and the least time."""

    def work():
        return ng.competitive_ratio(strategy.problem, strategy, executor=ng.ThreadExecutor(1), **options)

    return min((processor_seconds(work) for _ in range(repeats)), key=lambda run: run[1])


def on_release(strategy, repeats=1, **options):
    """The value, and the least time."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case"
        path.write_bytes(pickle.dumps((strategy.problem.to_dict(), dict(strategy.gains), repeats, options)))
        return tuple(map(float, release.run(__file__, path).split()))


if __name__ == "__main__":
    source, gains, repeats, options = pickle.loads(Path(sys.argv[1]).read_bytes())
    result, seconds = here(ng.Strategy.from_gains(ng.Problem.from_dict(source), gains), repeats, **options)
    print(result.value, seconds)
