"""The norm beside SLICOT's AB13DD, one core each, through the public calls."""

import numpy as np
import slycot

import netgain as ng
from common import geometric_mean, print_table, race, reference


def compare(name, systems, own, repeats=5):
    """A row of the table, and the speed-up. The peer's arguments are made ready beforehand."""
    calls = [
        (len(A), B.shape[1], len(C), *map(np.asfortranarray, (A, np.eye(len(A)), B, C, D)), 1e-10)
        for A, B, C, D in systems
    ]
    (expected, peer_seconds), (values, seconds) = race(
        lambda: [slycot.ab13dd("C", "I", "S", "D", *call)[0] for call in calls], own, repeats=repeats
    )
    error = np.abs(np.divide(values, expected) - 1).max()
    assert error < 1e-7, f"{name}: off by {error}"
    return name, f"{1e6 * seconds / len(systems):,.1f}", f"{peer_seconds / seconds:.1f}", f"{error:.0e}"


def summarize(title, rows):
    print_table([title, "µs for each", "Times faster", "Largest difference"], rows)
    print(f"Geometric mean: {geometric_mean([float(row[2]) for row in rows]):.1f} times faster")


def one_by_one(name, systems):
    return compare(name, systems, lambda: [ng.hinf_norm(*system).value for system in systems])


def main():
    rng, rows = np.random.default_rng(0), []
    for vehicles in (3, 5, 10, 25, 50, 100):
        problem = ng.platoon(vehicles)
        plants = (problem.plant(rng.uniform(0.5, 1, vehicles)) for _ in range(max(4, 5000 // vehicles**2)))
        loops = [reference.close_loop(plant, reference.platoon_gain(vehicles, rng)) for plant in plants]
        stacks = [np.array(matrices) for matrices in zip(*loops, strict=True)]
        rows.append(
            compare(
                vehicles,
                loops,
                lambda stacks=stacks: ng.hinf_norms(*stacks, threads=1).value,
                5 if vehicles < 50 else 2,
            )
        )
    summarize("Vehicles", rows)
    summarize(
        "Dense, states",
        [
            one_by_one(n, [reference.random_system(rng, n) for _ in range(300)])
            for n in (1, 2, 4, 8, 12, 16, 24)
        ],
    )
    summarize(
        "Dense, states",
        [
            one_by_one(n, [reference.random_system(rng, n, 0.1) for _ in range(400 // n)])
            for n in (50, 100, 200, 400)
        ],
    )
    if folder := reference.data_folder():
        files = {path.stem: np.load(path) for path in sorted((folder / "large_systems").glob("*.npz"))}
        summarize(
            "Model (states)",
            [
                one_by_one(f"{name} ({len(file['A'])})", [[file[key] for key in "ABCD"]])
                for name, file in files.items()
            ],
        )


if __name__ == "__main__":
    main()
