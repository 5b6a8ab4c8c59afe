"""Models in .mat and .npz files: each is read with its one meaning, or refused."""

import json
import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import netgain as ng
from netgain.cli import main
from reference import ab13dd

A, B, C = np.array([[-0.5, 0.3], [-0.2, -0.4]]), np.array([[1, 0], [2, 1.0]]), np.array([[1, -1.0]])
D, E = np.array([[0.5, 0.2]]), np.array([[2, 0.5], [0, 25.0]])
SYSTEM, LOWER = {"A": A, "B": B, "C": C}, {"a": A, "b": B, "c": C}
SISO = {"A": A, "B": B[:, :1], "C": C}
PLAIN, WITH_D, SAMPLED = ab13dd(A, B, C, 0 * D), ab13dd(A, B, C, D), ab13dd(A, B, C, 0 * D, 0.1)
UNITS = np.array([[1e-9], [1e9]])

PLANT = {"A": A, "Bw": B, "Bu": B[:, :1] + 1, "Cz": np.eye(3, 2), "Cy": C}
FEEDTHROUGH = {"Dzw": np.ones((3, 2)), "Dzu": np.eye(3, 1, -2), "Dyw": D}
WHOLE = PLANT | FEEDTHROUGH
NUMBERED = dict(zip(["A", "B1", "B2", "C1", "C2", "D11", "D12", "D21"], WHOLE.values(), strict=True))
COMPLEIB = {{"B2": "B", "C2": "C"}.get(name, name): matrix for name, matrix in NUMBERED.items()}


@pytest.fixture(params=["mat", "compressed mat", "npz"])
def save(request, tmp_path):
    def flat(variables, prefix=""):
        for name, value in variables.items():
            if isinstance(value, dict):
                yield from flat(value, f"{prefix}{name}.")
            else:
                yield prefix + name, value.toarray() if scipy.sparse.issparse(value) else value

    def save(variables):
        path = tmp_path / f"model.{request.param[-3:]}"
        if request.param == "npz":
            np.savez(path, **dict(flat(variables)))
        else:
            scipy.io.savemat(path, variables, do_compression=request.param != "mat")
        return path

    return save


@pytest.fixture
def norm(capsys):
    def norm(path, *flags, code=0):
        assert main(["norm", str(path), "--json", *flags]) == code
        output = capsys.readouterr()
        return output.err if code else json.loads(output.out)["value"]

    return norm


def load_plant(path, more=""):
    path.with_suffix(".toml").write_text(f'[plant]\nfile = "{path.name}"\n{more}')
    return ng.load_problem(path.with_suffix(".toml"))


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        (SYSTEM | {"D": 0}, PLAIN),
        (SYSTEM | {"D": [], "E": [], "Ts": 0}, PLAIN),
        (SYSTEM | {"Ts": 0.1}, SAMPLED),
        (SYSTEM | {"Ts": -1}, SAMPLED),
        (SYSTEM | {"DT": 0.1}, SAMPLED),
        (SYSTEM | {"Ts": 0.1, "dt": 0.1}, SAMPLED),
        ({"A": E @ A, "B": E @ B, "C": C, "E": scipy.sparse.csc_array(E)}, PLAIN),
        ({"A": UNITS * E @ A, "B": UNITS * E @ B, "C": C, "E": UNITS * E}, PLAIN),
        (LOWER | {"d": D}, WITH_D),
        ({"A": A, "b": B, "c": C, "d": D}, WITH_D),
        (SYSTEM | {"D": D, "a": 1, "b": "text", "c": C + 1, "d": 2 * D}, WITH_D),
        (SYSTEM | {"d": 20, "e": 2.7, "ts": np.arange(5), "options": {"tol": 1}}, PLAIN),
        ({"sys": SYSTEM | {"D": D, "Name": "mine"}, "A": 3}, WITH_D),
        ({"sys": LOWER | {"d": 0, "e": [], "Ts": 0.1, "InputDelay": [1, 2]}}, SAMPLED),
        ({"sys": {"a": E @ A, "b": E @ B, "c": C, "d": D, "e": E}}, WITH_D),
        ({"results": {"best": SYSTEM, "count": 3}, "a": 1, "b": 2, "c": 3}, PLAIN),
        (SYSTEM | {"K": LOWER | {"d": D}}, PLAIN),
    ],
)
def test_systems(variables, expected, save, norm):
    assert norm(save(variables)) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"A": A, "B": B, "Cd": C}, "C is missing"),
        ({"G": SYSTEM, "K": SYSTEM}, "more than one model, in G and K"),
        (LOWER | {"K": SYSTEM}, "more than one model"),
        (SISO | {"d": 20}, "d may or may not be the model's D"),
        (SYSTEM | {"ts": 4}, "ts may or may not"),
        (LOWER | {"d": D, "D": 2 * D}, "D and d differ"),
        (SYSTEM | {"Ts": 0.1, "dt": 0.2}, "dt and Ts differ"),
        ({"sys": SYSTEM, "Ts": 0.1}, "move it into the struct"),
        (SYSTEM | {"Ts": -2}, "Ts: must be at least 0"),
        (SYSTEM | {"Ts": [1, 2]}, "one number"),
        (SYSTEM | {"Ts": "0.1"}, "Ts: is not a real matrix"),
        (SYSTEM | {"E": np.diag([1, 0])}, "singular"),
        (SYSTEM | {"E": [[0.1, 0.3], [0.2, 0.6]]}, "singular"),
        (SYSTEM | {"E": 210e9}, "square like A"),
        ({"sys": SYSTEM | {"InternalDelay": 0.5}}, "delay"),
    ],
)
def test_doubtful_systems(variables, cause, save, norm):
    message = norm(save(variables), code=2)
    said, _, listed = message.partition("The file holds")
    assert cause in said
    assert all(name in listed for name in variables)


def test_a_given_sample_time_settles_the_doubt(save, norm):
    assert norm(save(SYSTEM | {"Ts": 0.1, "dt": 0.2}), "--dt", "0") == pytest.approx(PLAIN)


def test_a_text_file_takes_the_same_parts(tmp_path, norm):
    system = {"A": (E @ A).tolist(), "B": (E @ B).tolist(), "C": C.tolist(), "E": E.tolist(), "Ts": 0.1}
    (tmp_path / "model.json").write_text(json.dumps(system))
    assert norm(tmp_path / "model.json") == pytest.approx(SAMPLED)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        (NUMBERED | {"D22": 0, "Ts": 0, "E": np.eye(2)}, WHOLE),
        (NUMBERED | {"B": np.ones((2, 3)), "C": np.ones((4, 2)), "D": np.ones((4, 3))}, WHOLE),
        (COMPLEIB | {"nx": 2}, WHOLE),
        ({"P": {name.lower(): matrix for name, matrix in NUMBERED.items()}}, WHOLE),
        (PLANT | {"dzw": WHOLE["Dzw"], "D12": WHOLE["Dzu"], "DYW": D}, WHOLE),
        (PLANT | {"Dzw": 0, "Dzu": [], "Dyu": [], "b1": 5, "c2": 0.3, "d12": 10}, PLANT),
        (PLANT | {"E": E} | {name: E @ PLANT[name] for name in ("A", "Bw", "Bu")}, PLANT),
    ],
)
def test_plants(variables, expected, save):
    found = load_plant(save(variables)).plant()
    for name, matrix in vars(ng.Problem.from_matrices(**expected).plant()).items():
        assert getattr(found, name) == pytest.approx(matrix, abs=1e-14), name


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"P": WHOLE | {"InputDelay": [0, 0, 0.1]}}, "delay"),
        (WHOLE | {"D12": 2 * WHOLE["Dzu"]}, "Dzu and D12 differ"),
        (PLANT | {"Du": WHOLE["Dzu"]}, "Du may or may not be the model's Dzu"),
        (PLANT | {"D": np.ones((4, 3))}, "D may be the plant's feedthrough"),
        ({name.replace("Cy", "C"): matrix for name, matrix in PLANT.items()}, "model's Cy"),
        (SYSTEM, r"Bw \(or B1\), Bu \(or B2\), Cz \(or C1\) are missing"),
    ],
)
def test_doubtful_plants(variables, cause, save):
    with pytest.raises(ng.InputError, match=f"plant.file: model.*{cause}.*The file holds"):
        load_plant(save(variables))


def test_a_plant_keeps_its_feedthrough_and_its_sample_time(save):
    for variables in (WHOLE | {"Dyu": -2}, NUMBERED | {"D22": -2}, COMPLEIB | {"D": -2}):
        assert load_plant(save(variables)).plant().Dyu.tolist() == [[-2]]
    for variables in (WHOLE | {"Ts": 0.1}, {"P": WHOLE | {"dt": 0.1}}):
        assert load_plant(save(variables)).dt == 0.1
    with pytest.raises(ng.InputError, match=r"plant\.E: the descriptor matrix is singular"):
        load_plant(save(WHOLE | {"E": np.ones((2, 2))}))


def test_the_table_replaces_and_completes_the_file(save):
    path = save(
        {name: matrix for name, matrix in PLANT.items() if name != "A"} | {"B1": B + 1, "s": {"A0": A}}
    )
    table = f'A = {{ file = "{path.name}", name = "s.a0" }}\nBw = [[1, 0], [2, 1]]'
    assert load_plant(path, table) == ng.Problem.from_matrices(**PLANT)
    with pytest.raises(ng.InputError, match=r"has no matrix 's\.a1'.*s\.A0 \(2×2\)"):
        load_plant(path, table.replace("a0", "a1"))
    descriptor = load_plant(save(PLANT | {"E": E}), "A = [[1, 0], [0, 1]]")
    assert pytest.approx(np.linalg.inv(E)) == descriptor.plant().A


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def test_objects_and_other_versions_get_advice(tmp_path, norm):
    path = tmp_path / "model.mat"
    # As MATLAB writes an object: flags, name, type system, class, and a reference to its insides.
    parts = [element(6, struct.pack("<II", 17, 0)), *(element(1, word) for word in (b"G", b"MCOS", b"ss"))]
    opaque = element(14, b"".join(parts) + element(14, b""))
    scipy.io.savemat(path, SYSTEM)
    path.write_bytes(path.read_bytes() + opaque)
    assert norm(path) == pytest.approx(PLAIN)
    scipy.io.savemat(path, {"a": 1, "b": 2, "c": 3})
    path.write_bytes(path.read_bytes() + opaque)
    assert "dssdata(G)" in norm(path, code=2)
    older = np.array([[(A, B, C)]], [(name, object) for name in "abc"])
    scipy.io.savemat(path, {"G": scipy.io.matlab.MatlabObject(older, "ss")})
    assert "dssdata(G)" in norm(path, code=2)
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(126) + b"IM" + bytes(400))
    assert "version 7.3" in norm(path, code=2)
    scipy.io.savemat(path, SYSTEM, format="4")
    assert "-v7" in norm(path, code=2)


def test_damaged_structs_give_input_errors(tmp_path):
    rng, path, refused = np.random.default_rng(0), tmp_path / "model.mat", 0
    scipy.io.savemat(path, {"P": {"inner": WHOLE | {"E": scipy.sparse.csc_array(E), "Ts": 0, "name": "P"}}})
    content = np.frombuffer(path.read_bytes(), np.uint8)
    for _ in range(400):
        damaged = content.copy()
        damaged[rng.integers(128, len(content), size=2)] = rng.integers(256, size=2)
        path.write_bytes(damaged.tobytes())
        try:
            load_plant(path)
        except ng.InputError:
            refused += 1
    assert refused > 100
