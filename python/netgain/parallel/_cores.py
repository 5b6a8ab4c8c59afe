"""How many cores this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path


def _groups(root: Path) -> Iterator[Path]:
    """This process's control groups and those above them. In a container, the top one is its own."""
    mount = root / "sys/fs/cgroup"
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(name.lstrip("/"))
                top = mount / "cpu" if controllers else mount
                yield from (top / group for group in (own, *own.parents))


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """In cores, as a container or a Linux service is given one; infinite if there is none."""
    quota = math.inf
    for group in _groups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            # No quota reads "max" in version 2 of the control groups, and -1 in version 1.
            with suppress(OSError, ValueError):
                allowed, period = map(int, " ".join((group / name).read_text() for name in names).split())
                if allowed > 0:
                    quota = min(quota, allowed / period)
    return quota


def available_cores() -> int:
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(int(min(visible, cpu_quota())), 1)
