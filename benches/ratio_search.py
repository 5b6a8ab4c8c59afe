"""`competitive_ratio` of long platoons' worst-case designs, beside the release, on one thread.

Arguments: the lengths, or design files.
"""

import sys

import netgain as ng
from common import print_table, reference
from timed_ratio import here, on_release

#: Past this the release takes too long to wait for.
LONGEST_ON_RELEASE = 30


def row(case):
    design = ng.design(ng.platoon(int(case), gain_limit=15)) if case.isdigit() else ng.load_design(case)
    result, seconds = here(design.strategy)
    error = abs(reference.ratio(design.strategy, result.parameters) / result.value - 1)
    assert error < 1e-6, f"{case}: off by {error}"
    beside = "", ""
    if len(result.parameters) <= LONGEST_ON_RELEASE:
        value, before = on_release(design.strategy)
        assert result.value >= value * (1 - 1e-7), f"{case}: the release finds {value}"
        beside = f"{value:.7f}", f"{before / seconds:.1f}"
    return case, f"{result.value:.7f}", f"{seconds:.1f}", *beside, f"{error:.0e}"


if __name__ == "__main__":
    head = ["Design", "Ratio found", "Seconds", "The release's ratio", "Times faster", "Off the reference"]
    print_table(head, [row(case) for case in sys.argv[1:] or ("10", "30", "100")])
