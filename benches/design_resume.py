"""`netgain design -o` on a long platoon: undisturbed, then killed half way and run again. In CPU seconds.

Argument: the number of vehicles.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import netgain as ng
from common import print_table


def run(command, kill_after=float("inf")):
    """Its CPU seconds."""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        process, seconds = psutil.Process(child.pid), 0.0
        while child.poll() is None and seconds < kill_after:
            seconds = sum(process.cpu_times()[:2])
            time.sleep(0.1)
        child.kill()
    return seconds


def main(vehicles="325"):
    with tempfile.TemporaryDirectory() as folder:
        problem, output = Path(folder, "problem.json"), Path(folder, "design.json")
        ng.platoon(int(vehicles), gain_limit=15).save(problem)
        command = [sys.executable, "-m", "netgain", "design", problem, "-o", output, "--workers", "1"]
        whole = run(command)
        undisturbed = ng.load_design(output)
        print(f"Undisturbed: {undisturbed.value:.5f} in {whole:.0f} s", file=sys.stderr)
        output.unlink()
        run(command, whole / 2)
        assert not output.exists()
        rest = run(command)
        resumed = ng.load_design(output)
    print_table(
        ["Run", "Value", "Status", "CPU seconds"],
        [
            ("Undisturbed", f"{undisturbed.value:.5f}", undisturbed.status, f"{whole:.0f}"),
            (
                "After a kill half way",
                f"{resumed.value:.5f}",
                resumed.status,
                f"{rest:.0f}, or {rest / whole:.0%}",
            ),
        ],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
