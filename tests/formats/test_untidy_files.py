"""Files as people save them read the same, and damaged ones never pass for the model."""

import re
from itertools import product

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from spinkkr import InputError
from spinkkr.core.text import LARGEST_TEXT_BYTES, Line
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.formats import read_model, read_spins, write_model, write_spins

# The folder, the main file, and the table of couplings.
SETS = {
    "tb2j": ("tb2j/merged", "exchange.out", "exchange.out"),
    "sprkkr": ("sprkkr/hcp", "Co_JXC_XCPLTEN_Jij.dat", "Co_JXC_XCPLTEN_Jij.dat"),
    "jukkr": ("jukkr/hcp", "Jij.atom00001", "Jij.atom00002"),
    "akaikkr": ("akaikkr/hcp", "out_j.log", "out_j.log"),
    "uppasd": (None, "inpsd.dat", "jfile"),
    "vampire": (None, "input", "model.ucf"),
    "spirit": (None, "input.cfg", "input.cfg"),
}
PROPERTY = settings(
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


class Files:
    def __init__(self, folder, code, read):
        self.main, self.table = (folder / name for name in SETS[code][1:])
        self._read, self._options = read, {"moments_muB": [1.6, 1.6]} if code == "jukkr" else {}
        self.clean = self.read()
        self.texts = {path: path.read_text(encoding="utf-8") for path in self.clean.files}

    def read(self):
        return self._read(self.main, **self._options)

    def restore(self):
        for path, text in self.texts.items():
            path.write_text(text, encoding="utf-8")

    def is_clean(self, imported):
        ours, theirs = (flat(model.to_tree()) for model in (imported.model, self.clean.model))
        return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-12, atol=1e-12)


def flat(tree):
    parts = [flat(v) if isinstance(v, dict) else np.ravel(v) for v in tree.values() if not isinstance(v, str)]
    return np.concatenate(parts)


@pytest.fixture(params=SETS)
def files(request, tmp_path, rich_model, read):
    code, folder = request.param, SETS[request.param][0]
    if folder is None:
        write_model(tmp_path, rich_model(code), format=code, flip_dm=False)
    return Files(tmp_path if folder is None else request.getfixturevalue("own_copy")(folder), code, read)


def run_together(text):
    return re.sub(r"(\d\.\d+) +(-\d+\.\d)", r"\1\2", text)


FORMS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "latin-1": lambda text: f"# Ångström\n{text}".encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "blank lines": lambda text: text.replace("\n", " \n\n").encode(),
    "comments": lambda text: text.replace("\n", "\n# a remark\n").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "D exponents": lambda text: re.sub(r"(\d)[eE]([-+]\d)", r"\1D\2", text).encode(),
    "run together": lambda text: run_together(text).encode(),
    "minus signs": lambda text: re.sub(r"(?<= )-(?=\d)", "\N{MINUS SIGN}", text).encode(),
}


def test_every_form_reads_the_same(files):
    for name, form in FORMS.items():
        for path, text in files.texts.items():
            path.write_bytes(form(text))
        imported = files.read()
        assert files.is_clean(imported) and len(imported.warnings) == len(files.clean.warnings), name


@pytest.mark.filterwarnings("error::RuntimeWarning")
@PROPERTY
@given(data=st.data())
def test_any_damage_gives_a_model_or_names_a_file(files, data):
    files.restore()
    path = data.draw(st.sampled_from(sorted(files.texts)))
    words = re.split(r"(\s+)", files.texts[path])
    junk = [
        "",
        "\n",
        "0",
        "-1",
        "1e999",
        "1e14",
        "nan",
        "99999999",
        "****",
        "1,5",
        "x",
        "\0",
        "(",
        "é",
        "1e-320",
    ]
    for _ in range(data.draw(st.integers(1, 3))):
        words[data.draw(st.integers(0, min(len(words), 700) - 1))] = data.draw(st.sampled_from(junk))
    path.write_text("".join(words), encoding="utf-8")
    try:
        model = files.read().model
    except InputError as error:
        assert str(error).startswith(str(path.parent))
    else:
        assert np.isfinite(flat(model.to_tree())).all()


@PROPERTY
@given(data=st.data())
def test_a_damaged_line_of_couplings_never_passes_unnoticed(files, data):
    lines = files.texts[files.table].splitlines()
    rows = [n for n, line in enumerate(lines) if len(re.findall(r"\d+", line)) > 5 and "_normal" not in line]
    row = data.draw(st.sampled_from(rows))
    words = lines[row].split()
    at = data.draw(st.integers(0, len(words) - 1))
    damaged = [[], [lines[row]] * 2, [" ".join(words[:at])]]
    damaged += [[" ".join([*words[:at], *new, *words[at + 1 :]])] for new in ([], ["*****"], ["1,25"])]
    lines[row : row + 1] = data.draw(st.sampled_from(damaged))
    files.table.write_text("\n".join(lines), encoding="utf-8")
    try:
        imported = files.read()
    except InputError as error:
        assert str(error).startswith(str(files.table.parent))
    else:
        assert files.is_clean(imported) or len(imported.warnings) > len(files.clean.warnings)


@pytest.mark.filterwarnings("ignore::spinkkr.AccuracyWarning")
@PROPERTY
@given(start=st.integers(0, 1000), length=st.integers(1, 9), insert=st.binary(max_size=3))
def test_a_damaged_ovf_file(tmp_path, start, length, insert):
    model = SpinModel([[0, 0, 0]], [1], cell_A=np.eye(3), supercell=(3, 2, 2))
    spins = np.tile(np.eye(3), (4, 1))
    write_spins(path := tmp_path / "s.ovf", model, spins, overwrite=True)
    data = path.read_bytes()
    path.write_bytes(data[:start] + insert + data[start + length :])
    try:
        found = read_spins(path, model)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert len(insert) == length or np.array_equal(found, spins)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1d-3 +2.D0 .5E1", [1e-3, 2, 5]),
        ("-0.500-10.500 -1-12", [-0.5, -10.5, -1, -12]),
        ("0.25-101 0.1E-02-0.2E-02", [0.25e-101, 1e-3, -2e-3]),
        ("1,2,0.5", [1, 2, 0.5]),
        ("1, 2, 3", [1, 2, 3]),
    ],
)
def test_numbers_as_fortran_writes_them(text, values):
    assert Line("f", 1, text).numbers(len(values), "") == values


@pytest.mark.parametrize(
    "text", ["1 0,5", "1,5", "1 nan", "1 1_0", "1 2 3", "10.50012.500", "1 1e999", "1 ٣", "1"]
)
def test_what_is_not_two_numbers(text):
    with pytest.raises(InputError, match="f, line 7"):
        Line("f", 7, text).numbers(2, "two numbers")


UPPASD = {
    "inpsd.dat": "simid a\nncell 4 4 4\nBC P P P\ncell 1 0 0\n0 1 0\n0 0 1\nalat 3e-10\nexchange jfile\n",
    "posfile": "1 1 0 0 0\n2 2 0.5 0 0\n",
    "momfile": "1 1 2 0 0 1\n2 1 2 0 0 1\n",
    "jfile": "1 2 0.5 0 0 1.0\n2 1 -0.5 0 0 1.0\n1 1 0 1 0 0.2\n1 1 0 -1 0 0.2\n",
}


@pytest.fixture
def uppasd(tmp_path, read):
    def with_changes(settings="", **changes):
        texts = UPPASD | {"inpsd.dat": UPPASD["inpsd.dat"] + settings}
        options = {"drop_unsupported": changes.pop("drop_unsupported", False)}
        for name, text in (texts | changes).items():
            (tmp_path / name).write_text(text)
        return read(tmp_path, **options)

    return with_changes


def test_one_direction_of_each_bond_is_the_same_model(uppasd, energies):
    both, one = uppasd(), uppasd(jfile="2 1 -0.5 0 0 1.0\n1 1 0 1 0 0.2\n")
    assert energies(one.model) == pytest.approx(energies(both.model))
    assert not both.warnings and "one direction only" in one.warnings[0]


@pytest.mark.parametrize(
    ("settings", "changes", "expected"),
    [
        ("", {"jfile": UPPASD["jfile"] + "2 2 0 1 0 0.3\n"}, "jfile, line 5: this bond has no reverse"),
        ("", {"jfile": "2 2 0 0.5 0 0.3\n"}, "jfile, line 1: this bond reaches no atom.* nor does any other"),
        ("", {"jfile": "1 2 0.5 0 0 1.0\n2 1 -0.5 0 0 -1.0\n"}, "jfile, line 2: .*reverse in .*line 1"),
        (
            "",
            {
                "posfile": "1 1 0 0 0\n2 1 0.3 0 0\n",
                "jfile": "1 2 0.3 0 0 1\n2 1 -0.3 0 0 1\n1 2 -0.7 0 0 2\n",
            },
            "no reverse",
        ),
        ("dm dmfile", {"dmfile": "1 2 0.5 0 0 0 0 0.01\n2 1 -0.5 0 0 0 0 0.01\n"}, "opposite DM vectors"),
        ("dm dmfile", {}, "line 9: the file 'dmfile' is missing"),
        ("dmfile ./dmfile", {}, "passes over dmfile. Write dm"),
        ("chir ./chirfile", {}, "line 9: chir changes the model"),
        ("anisotropy kfile", {"kfile": "1 1 -1 0.5 0 0 1 0\n2 0 0 0 0 0 0 0"}, "kfile, line 1: .*disagree"),
        ("", {"momfile": "1 1 2 0 0 1\n"}, "1 of 2 sites"),
        ("simid Unamed\ncell\nSym 0", {}, "TB2J's export.*exchange.out"),
    ],
)
def test_faults_of_uppasd_inputs(uppasd, settings, changes, expected):
    with pytest.raises(InputError, match=expected):
        uppasd(settings, **changes)


@pytest.mark.parametrize(
    ("settings", "changes", "expected"),
    [
        ("anisotropi kfile", {}, "anisotropi was ignored. Was anisotropy meant"),
        ("chir ./chirfile", {"drop_unsupported": True}, "chir .* dropped"),
        (
            "",
            {"posfile": "1 1 0 0 0\n2 1 0.3 0 0\n", "jfile": "1 2 0.3 0 0 1\n2 1 -0.3 0 0 1\n"},
            "same type",
        ),
        ("", {"jfile": "1 2 0.5 0 0 1.0\n2 1 -0.5 0 0 1.02\n"}, "averaged"),
        (
            "",
            {"jfile": "1 2 0.5 0 0 7\n" + UPPASD["jfile"]},
            "line 1: line 2 gives the same bond another value",
        ),
        ("", {"momfile": "1 1 2 0 0 1\n2 1 0 0 0 1\n"}, "site 1 .*no moment"),
        ("", {"momfile": "1 1 2 0 0 1 0\n2 1 1 0 1 0\n"}, "line 2: this line has fewer numbers"),
        ("", {"jfile": UPPASD["jfile"] + "2 2 0 0.5 0 0.3\n"}, "line 5: this bond reaches no atom.*1 of 5"),
        ("maptype 2", {}, "line 1: maptype 2 counts cells, but these are not whole"),
        ("map_multiple Y", {}, "takes T or F"),
        ("bq jfile", {}, "line 1: UppASD loses a biquadratic line"),
        ("set_landeg 1", {"momfile": "1 1 2 0 0 1 2.0\n2 1 2 0 0 1 2.2\n"}, "line 2: the g-factor 2.2"),
        ("ncell 4 2 4", {}, "ncell is given more than once"),
    ],
)
def test_doubts_about_uppasd_inputs(uppasd, settings, changes, expected):
    assert re.search(expected, uppasd(settings, **changes).warnings[0])


def test_uppasd_expands_by_symmetry_and_folds_its_sites(uppasd):
    hexagon = "Sym 3\ncell 1 0 0\n0.5 0.866025 0\n0 0 5\n"
    honeycomb = uppasd(
        hexagon, posfile="1 1 0 0 0\n2 2 0.5 0.288675 0", jfile="1 2 0.5 0.288675 0 1\n2 1 0 0.57735 0 1"
    )
    assert [pair.distance_A for pair in honeycomb.model.pairs()] == pytest.approx([3**0.5] * 3, abs=1e-4)
    outside = {"posfile": "1 1 0 0 0\n2 2 -0.25 0 0\n", "jfile": "1 2 0 0 0 1\n2 1 0 0 0 1\n"}
    distances = [uppasd(f"maptype {n}", **outside).model.pairs()[0].distance_A for n in (2, 3)]
    assert distances == pytest.approx([2.25, 0.75])


SPIRIT = (
    "hamiltonian heisenberg_pairs\nbravais_lattice sc\nmu_s 2\n"
    "n_interaction_pairs {}\ni j da db dc Jij Dijx Dijy Dijz\n"
)


def test_spirit_adds_both_directions_and_says_so(tmp_path, read):
    (tmp_path / "a.cfg").write_text(SPIRIT.format(2) + "0 0 1 0 0 5 0 1 0\n0 0 -1 0 0 5 0 -1 0\n")
    (tmp_path / "b.cfg").write_text(SPIRIT.format(1) + "0 0 1 0 0 10 0 2 0\n")
    both, one = read(tmp_path / "a.cfg"), read(tmp_path / "b.cfg")
    assert np.array_equal(both.model.terms["pairs"].values, one.model.terms["pairs"].values)
    assert "counts twice" in both.warnings[0] and not one.warnings


def test_spirits_shells_in_an_oblique_layered_cell(tmp_path, read):
    cell = np.array([[3, 0, 0], [1.9, 2.6, 0], [0.4, 0.7, 7]])
    fractions = np.array([[0, 0, 0], [0.4, 0.3, 0.2], [0.7, 0.9, 0.45]])
    rows = ["\n".join(" ".join(map(str, row)) for row in block) for block in (cell, fractions)]
    text = (
        "bravais_vectors\n{}\nbasis\n3\n{}\nn_basis_cells 9 9 9\nn_shells_exchange 4\njij 4 3 2 1\n".format(
            *rows
        )
    )
    (main := tmp_path / "a.cfg").write_text(text + "mu_s 1 2 3")
    images = (np.array(list(product(range(-3, 4), repeat=3)))[:, None] + fractions).reshape(-1, 3) @ cell
    distances = np.sort(np.linalg.norm(images[:, None] - fractions @ cell, axis=2).ravel())[3:]
    radii, counts = np.unique(distances.round(6), return_counts=True)
    pairs = sorted(read(main).model.pairs(), key=lambda pair: pair.distance_A)
    assert [pair.distance_A for pair in pairs] == pytest.approx(np.repeat(radii[:4], counts[:4] // 2))
    assert [pair.J_meV for pair in pairs] == pytest.approx(np.repeat([-4, -3, -2, -1], counts[:4] // 2))
    main.write_text(text + "mu_s 1 2")
    assert read(main).model.basis_moments_muB.tolist() == [1, 2, 1]
    assert "mu_s has 2 values for 3 atoms" in read(main).warnings[-1]


@pytest.mark.parametrize(
    ("name", "line", "expected"),
    [
        ("input", "create:sphere", "create:sphere is misspelt, or changes the model"),
        ("input", "sim:demagnetisation-factor = 0,0,1", "demagnetisation-factor"),
        ("model.mat", "material[1]:dmi-constant[1] = 1e-22", "dmi-constant"),
        ("model.mat", "material[1]:maximum-height = 0.5", "maximum-height"),
        ("model.mat", "material[1]:atomic-spin-moment = 2.2", "lacks its unit"),
        ("model.mat", "material[1]:atomic-spin-moment = 2,2 !muB", "decimals with a point"),
        ("model.mat", "material[2]:unit-cell-category = 1", "2 materials have the unit-cell-category 1"),
    ],
)
def test_faults_of_vampire_inputs(tmp_path, rich_model, name, line, expected):
    write_model(tmp_path / "input", rich_model("vampire"))
    with (tmp_path / name).open("a") as file:
        file.write(line)
    with pytest.raises(InputError, match=expected):
        read_model(tmp_path)


def test_vampire_doubles_its_constants_only_if_told_in_time(tmp_path, read):
    (tmp_path / "a.mat").write_text(
        "material[1]:atomic-spin-moment=2!muB\nmaterial[1]:exchange-matrix[1]=5!meV"
    )
    lines = ["exchange:ab-initio = true", "material:file = a.mat", "create:crystal-structure = bcc"]
    for order, J_meV in ((1, -10), (-1, -5)):
        (tmp_path / "input").write_text("\n".join(lines[::order]))
        imported = read(tmp_path)
        assert [pair.J_meV for pair in imported.model.pairs()] == pytest.approx([J_meV] * 8)
        assert ("no effect" in " ".join(imported.warnings)) == (order < 0)


def test_limits_on_size(tmp_path, uppasd):
    with (tmp_path / "huge.cfg").open("wb") as file:
        file.truncate(LARGEST_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="larger than 200 MB"):
        read_model(tmp_path / "huge.cfg")
    (tmp_path / "huge.cfg").unlink()
    count = 500
    many = {
        "posfile": "".join(f"{n + 1} 1 {n} 0 0\n" for n in range(count)),
        "momfile": "".join(f"{n + 1} 1 2 0 0 1\n" for n in range(count)),
        "jfile": "".join(f"1 1 0 {n + 1} 0 1\n" for n in range(count)),
    }
    with pytest.raises(InputError, match="more than 10,000,000 bonds"):
        uppasd(f"Sym 1\ncell {count} 0 0\n0 1 0\n0 0 1", **many)
