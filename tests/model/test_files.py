import io
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import netgain as ng
from goal_reference import assert_goals_are_true
from problems import scalar
from reference import cost

SAMPLES = Path(__file__).parent.parent / "samples"
MATRICES = {"A": np.array([[-1, 2], [0, -3.0]]), "Bw": np.eye(2), "Bu": np.ones((2, 1)), "Cz": np.eye(2)}

SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be without a mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: (text.replace("[-1", "[–1") + "# café").encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "minus": lambda text: text.replace("[-1", "[−1").encode(),
    "letter case": lambda text: re.sub(
        r"(?m)^(?!a\d)(\w+ =|\[+\w+\]+)", lambda key: key[0].swapcase(), text
    ).encode(),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_files_as_people_save_them(way, starters, example1, tmp_path):
    path = tmp_path / "my plant (1).toml"
    path.write_bytes(SAVED_AS[way]((starters / "two_subsystems.toml").read_text()))
    assert ng.load_problem(path) == example1


def test_greek_names(starters, example1, tmp_path):
    (tmp_path / "greek.toml").write_text(
        (starters / "two_subsystems.toml").read_text().replace("a1", "α₁").replace("a2", "ϱ"), "utf-8"
    )
    problem = ng.load_problem(tmp_path / "greek.toml")
    assert np.array_equal(problem.plant({"α₁": 0.2, "ϱ": 0.4}).A, example1.plant([0.2, 0.4]).A)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("gain_limit = 1,5", "line 1.*point"),
        ('{"gain_limit": 1, "gain_limit": 2}', "given twice"),
        ('{"plant": {"A": [[1', "truncated"),
        ("a = " + "[" * 10**5, "nested"),
        ("a." * 10**5 + "a = 1", "nested"),
        ("gain_limit = " + "9" * 10**4, "digits|finite"),
        ('a = """' + '\\"' * 10**5, "truncated"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_files(content, cause, tmp_path):
    (tmp_path / "bad.toml").write_text(content)
    with pytest.raises(ng.InputError, match=f"bad.toml: .*({cause})"):
        ng.load_problem(tmp_path / "bad.toml")


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(2**36)
    with pytest.raises(ng.InputError, match="limit of 100 MB"):
        ng.load_problem(tmp_path / "huge.toml")


def write_matrices(path, compressed=False):
    if path.suffix == ".npz":
        (np.savez_compressed if compressed else np.savez)(path, **MATRICES)
    else:
        scipy.io.savemat(
            path,
            MATRICES | {"A": scipy.sparse.csc_array(MATRICES["A"]), "note": {"unused": "text"}},
            do_compression=compressed,
        )
    problem = path.with_suffix(".toml")
    problem.write_text(f'[plant]\nfile = "{path.name}"\nDzu = {{ file = "{path.name}", name = "Bu" }}')
    return problem


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_matrices_from_a_file(suffix, compressed, tmp_path):
    assert ng.load_problem(
        write_matrices(tmp_path / f"plant.{suffix}", compressed)
    ) == ng.Problem.from_matrices(**MATRICES, Dzu=MATRICES["Bu"])


def test_pickles_and_false_sizes_are_never_loaded(tmp_path):
    path = tmp_path / "plant.npz"
    problem = write_matrices(path)
    np.savez(path, A=np.array([print], object))
    with pytest.raises(ng.InputError, match="pickled"):
        ng.load_problem(problem)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    with pytest.raises(ng.InputError, match="limit"):
        ng.load_problem(problem)


def test_a_design_reads_back_exactly(example1_design, platoon_design, tmp_path):
    for design in (example1_design, platoon_design):
        design.save(tmp_path / "first.json")
        loaded = ng.load_design(tmp_path / "first.json")
        assert (loaded.strategy, loaded.value, loaded.history) == (
            design.strategy,
            design.value,
            design.history,
        )
        loaded.save(tmp_path / "second.json")
        assert (tmp_path / "first.json").read_bytes() == (tmp_path / "second.json").read_bytes()
    assert len(list(tmp_path.iterdir())) == 2


def test_sorted_keys_leave_the_parameters_in_order(tmp_path):
    design = ng.design(scalar("b - 2*a", {"b": (0, 1), "a": (2, 3)}, gain_limit=5))
    design.save(tmp_path / "design.json")
    (tmp_path / "design.json").write_text(
        json.dumps(json.loads((tmp_path / "design.json").read_text()), sort_keys=True)
    )
    assert ng.load_design(tmp_path / "design.json").strategy == design.strategy


def test_a_newer_or_truncated_design(tmp_path):
    content = (SAMPLES / "design-1.json").read_text()
    for damaged, cause in (
        (json.dumps(json.loads(content) | {"format_version": 2, "new": 1}), "newer"),
        (content[:900], "truncated"),
    ):
        (tmp_path / "design.json").write_text(damaged)
        with pytest.raises(ng.InputError, match=cause):
            ng.load_design(tmp_path / "design.json")


def test_format_1_opens_whole(tmp_path):
    for name in ("design-1.json", "design-1-platoon.json"):
        design = ng.load_design(SAMPLES / name)
        assert design.value == pytest.approx(cost(design.strategy, design.worst_parameters), rel=1e-8)
        design.save(tmp_path / name)
        stored, again = (
            json.loads((folder / name).read_text()) | {"netgain_version": None}
            for folder in (SAMPLES, tmp_path)
        )
        assert again == stored | {"largest_gain": pytest.approx(stored["largest_gain"])}
    assert ng.load_problem(SAMPLES / "problem-1.toml") == ng.load_design(SAMPLES / "design-1.json").problem
    stored, fresh = ng.load_study(SAMPLES / "table-1.json"), ng.run_study(SAMPLES / "study-1.toml", tmp_path)
    assert [row["file"] for row in fresh.rows] == [row["file"] for row in stored.rows]
    assert [row["value"] for row in fresh.rows] == pytest.approx(
        [row["value"] for row in stored.rows], rel=1e-2
    )


def test_format_1_with_goals_opens_whole(tmp_path):
    design = ng.load_design(SAMPLES / "design-1-goals.json")
    assert [goal.kind for goal in design.goals] == ["hinf", "margin"]
    assert_goals_are_true(design, points=3)
    design.save(tmp_path / "again.json")
    stored, again = (
        json.loads(path.read_text()) | {"netgain_version": None}
        for path in (SAMPLES / "design-1-goals.json", tmp_path / "again.json")
    )
    assert again == stored


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at, source = rng.integers(len(content), size=2)
        content[at : at + rng.integers(3)] = [
            b"",
            bytes([rng.integers(256)]),
            content[source : source + rng.integers(9)],
        ][rng.integers(3)]
    return bytes(content)


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("problem-1.toml", ng.load_problem),
        ("design-1.json", ng.load_design),
        ("table-1.json", ng.load_study),
        ("plant.npz", ng.load_problem),
        ("plant.mat", ng.load_problem),
    ],
)
def test_damaged_bytes_give_input_errors(name, load, tmp_path):
    rng, path, refused = np.random.default_rng(0), tmp_path / name, 0
    entry = write_matrices(path) if name.startswith("plant") else path
    content = (path if name.startswith("plant") else SAMPLES / name).read_bytes()
    for _ in range(500):
        path.write_bytes(mutated(content, rng))
        try:
            load(entry)
        except ng.InputError:
            refused += 1
    assert refused > 100


def test_wrong_values_give_input_errors(tmp_path):
    """Every place in a design file, with some kinds of value."""

    def places(node):
        for key in (
            node if isinstance(node, dict) else range(min(len(node), 2)) if isinstance(node, list) else ()
        ):
            yield node, key
            yield from places(node[key])

    wrong = [None, True, -1, 1e308, 10**400, "", "x", [], [[]], [[None]], [1, [2]], {}, {"x": 1}]
    refused, rng = 0, np.random.default_rng(0)
    for name in ("design-1.json", "design-1-platoon.json", "design-1-goals.json"):
        document = json.loads((SAMPLES / name).read_text())
        for node, key in list(places(document)):
            proper = node[key]
            for node[key] in (wrong[k] for k in rng.permutation(len(wrong))[:4]):
                (tmp_path / name).write_text(json.dumps(document))
                try:
                    ng.load_design(tmp_path / name)
                except ng.InputError:
                    refused += 1
            node[key] = proper
    assert refused > 600
