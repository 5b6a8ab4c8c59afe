"""Tasks for Ray's workers, which import them from here."""

import os
import signal
import time

from threadpoolctl import threadpool_info

from netgain.parallel._runner import Runner
from netgain.study._case import run_case


def case_that_dies(base, job, allowance):
    """As the system ends a process that takes too much memory."""
    if job.case.settings["gain_limit"] == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return run_case(base, job, allowance)


def blas_threads(shared, item, allowance):
    import scipy.linalg  # noqa: F401

    return [pool["num_threads"] for pool in threadpool_info()]


def sleep(shared, seconds, allowance):
    time.sleep(seconds)
    return seconds


def _signed(shared, item, allowance):
    time.sleep(0.1)
    return item, os.getpid()


def with_tasks_of_its_own(shared, processes, allowance):
    """Maps until so many processes have taken part."""
    while True:
        results = Runner.inside(allowance).map(_signed, None, range(30))
        allowance.post("mapped")
        if len({process for _, process in results}) >= processes:
            return allowance.threads, [item for item, _ in results]
