"""The time to load a problem file as it grows, beside the time that its parser alone takes."""

import json
import tempfile
from pathlib import Path

import netgain as ng
from common import print_table, race


def dense(states):
    return {
        "parameters": {"a": [1, 2]},
        "plant": {
            "A": [[f"{i}.{j} / a" for j in range(states)] for i in range(states)],
            "Bw": [[1]] * states,
            "Bu": [[1]] * states,
            "Cz": [[1] * states],
        },
    }


def many_names(count):
    names = [f"p{k}" for k in range(count)]
    return {
        "parameters": dict.fromkeys(names, (0, 1)),
        "constants": {f"c{k}": k for k in range(count)},
        "plant": {"A": [[-1]], "Bw": [names], "Bu": [[1]], "Cz": [[1]]},
    }


def main():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.json")
        for make, size in [
            (dense, 50),
            (dense, 158),
            (dense, 500),
            (many_names, 50),
            (many_names, 500),
            (many_names, 5000),
        ]:
            path.write_text(json.dumps(make(size)))
            (_, seconds), (_, parser) = race(
                lambda: ng.load_problem(path), lambda: json.loads(path.read_text()), repeats=3
            )
            rows.append(
                (
                    f"{make.__name__} {size}",
                    f"{path.stat().st_size / 1e3:.0f}",
                    f"{1e3 * seconds:.1f}",
                    f"{seconds / parser:.0f}",
                )
            )
    print_table(["File", "kB", "ms", "Over the parser alone"], rows)


if __name__ == "__main__":
    main()
