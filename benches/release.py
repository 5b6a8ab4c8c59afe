"""The latest release as a peer, built once from git history outside the checkout."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

COMMIT = "dd33739"
ROOT = Path(__file__).parent.parent


def folder():
    """Where its package is. NETGAIN_RELEASE may name a folder that has it already."""
    target = Path(os.environ.get("NETGAIN_RELEASE") or Path(tempfile.gettempdir()) / f"netgain-{COMMIT}")
    if not (target / "netgain").is_dir():
        print("Building the release; this takes a few minutes, once.", file=sys.stderr)
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", target]
        subprocess.run([*install, f"git+{ROOT.resolve().as_uri()}@{COMMIT}"], check=True)
    return target


def run(*arguments):
    """What Python prints for these arguments, with the release in place of this checkout."""
    environment = os.environ | {"PYTHONPATH": str(folder())}
    return subprocess.run(
        [sys.executable, *arguments], env=environment, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def seconds_for_a_hundred_vehicles():
    """The unit T of the benchmarks on long networks."""
    return float(run("-c", "import netgain as ng; print(ng.design(ng.platoon(100, gain_limit=15)).seconds)"))


def own_benchmark(name, *arguments):
    """Today's benchmarks use more than the release has."""
    with tempfile.TemporaryDirectory() as checkout:
        archive = subprocess.run(
            ["git", "archive", COMMIT, "benches", "tests"], cwd=ROOT, check=True, stdout=subprocess.PIPE
        )
        subprocess.run(["tar", "-x"], cwd=checkout, input=archive.stdout, check=True)
        return run(Path(checkout) / "benches" / f"{name}.py", *arguments)


if __name__ == "__main__":
    print(own_benchmark(*sys.argv[1:]), end="")
