"""How far time limits are overrun, and how soon Ctrl-C is heeded."""

import os
import signal
import threading
import time

import numpy as np

import netgain as ng
from common import print_table, reference, timed

INTERRUPT_SECONDS = 3


def dense_plant(states):
    A, B, C, _ = reference.random_system(np.random.default_rng(0), states, 0.1)
    Cz, Dzu = np.vstack([C, np.zeros(states)]), np.eye(len(C) + 1, 1, -len(C))
    return ng.Problem.from_matrices(A, B, B[:, :1], Cz, Dzu=Dzu, Cy=C)


def after_ctrl_c(work):
    threading.Timer(INTERRUPT_SECONDS, os.kill, (os.getpid(), signal.SIGINT)).start()
    began = time.perf_counter()
    try:
        outcome = work().status
    except KeyboardInterrupt:
        outcome = "KeyboardInterrupt"
    return f"{time.perf_counter() - began - INTERRUPT_SECONDS:.2f}", outcome


def main():
    lagging = ng.platoon(30, gain_limit=15, lag=0.3, headway=1)
    cases = [
        ("30 vehicles with lag and headway", lagging, "worst_case", 2),
        ("the same", lagging, "worst_case", 8),
        ("the ratio of 10 vehicles", ng.platoon(10, gain_limit=15), "ratio", 4),
        ("500 vehicles", ng.platoon(500, gain_limit=15), "worst_case", 10),
        ("a dense plant of 270 states", dense_plant(270), "worst_case", 10),
    ]
    rows = []
    for name, problem, objective, limit in cases:
        design, seconds = timed(
            lambda own=(problem, objective, limit): ng.design(own[0], objective=own[1], time_limit=own[2])
        )
        rows.append((name, limit, f"{seconds:.2f}", design.status, f"{design.value:.4g}"))
    print_table(["Problem", "Limit", "Seconds", "Status", "Value"], rows)
    large = reference.random_system(np.random.default_rng(0), 1200, 0.1)
    interrupted = [
        ("design, 100 vehicles", *after_ctrl_c(lambda: ng.design(ng.platoon(100, gain_limit=15)))),
        ("hinf_norm, 1200 states", *after_ctrl_c(lambda: ng.hinf_norm(*large))),
    ]
    print_table(["Call", "Seconds after Ctrl-C", "Ends with"], interrupted)
    assert all(float(seconds) <= 1.1 * limit + 1 for _, limit, seconds, *_ in rows)


if __name__ == "__main__":
    main()
