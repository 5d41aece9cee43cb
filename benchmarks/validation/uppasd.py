"""UppASD's energy of a random state against ours, on our exports and on inputs that use its odd rules.

python -m benchmarks.validation.uppasd PATH_TO_BINARY [FOLDER_WITH_AN_INPSD ...]
"""

import argparse
import re
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from spinkkr import InputError
from spinkkr.spinmodels import SpinModel, terms
from spinkkr.spinmodels.formats import read_model, write_model
from spinkkr.spinmodels.formats.conventions import UNITS_MEV

SAMPLES = Path(__file__).parents[2] / "tests" / "formats" / "samples" / "uppasd"
# The keywords of the model. All others give way to a step that moves nothing.
MODEL_LINE = re.compile(
    r"(ncell|bc|sym|pos\w+|momfile|exchange|dm|sa|pd|bq|\w+_scale|map\w+|\w+_jtensor|do_ralloy|"
    r"(do_)?anisotropy|mult_axis|hfield|alat|scalefac|set_landeg)\s",
    re.IGNORECASE,
)
RUN = "simid compare0\nInitmag 1\nmode S\ntemp 0\ntimestep 1e-40\nNstep 1\nplotenergy 1\ndo_prnstruct 2\n"


def their_state(binary: Path, folder: Path, model: SpinModel) -> tuple[float, np.ndarray]:
    """The energy in meV of UppASD's random start, and that start in our order of the sites."""
    text = (folder / "inpsd.dat").read_text()
    kept = [line for line in text.splitlines() if MODEL_LINE.match(line.strip())]
    cell = re.search(r"^\s*cell\s+(.*\n.*\n.*)", text, re.MULTILINE | re.IGNORECASE)[1]
    (folder / "inpsd.dat").write_text("\n".join([*kept, f"cell {cell}", RUN]))
    subprocess.run([binary.resolve()], cwd=folder, check=True, capture_output=True, timeout=300)
    spins = np.loadtxt(folder / "restart.compare0.out", ndmin=2)[:, -3:]
    alat = re.search(r"^\s*alat\s+(\S+)", text, re.MULTILINE | re.IGNORECASE)
    scale = 1 if alat is None else 1e10 * float(alat[1].lower().replace("d", "e"))
    points = scale * np.loadtxt(folder / "coord.compare0.out", ndmin=2)[:, 1:4]
    inverse = np.linalg.inv(model.cell_A * np.array(model.supercell)[:, None])
    order = KDTree(points @ inverse % 1 % 1, boxsize=1).query(model.positions_A @ inverse % 1 % 1)[1]
    per_spin = np.loadtxt(folder / "totenergy.compare0.out", ndmin=2)[0, 1]
    return UNITS_MEV["mRy"] * per_spin * len(spins), spins[order]


def compare(name: str, binary: Path, folder: Path, model: SpinModel, constant_meV: float = 0) -> None:
    theirs, spins = their_state(binary, folder, model)
    ours, theirs = model.energy(spins) / len(spins), (theirs + constant_meV) / len(spins)
    print(f"{name:40} {ours:12.7f} meV a spin; UppASD {theirs:12.7f}; off by {abs(ours - theirs):.0e}")


def exports() -> dict[str, SpinModel]:
    rng = np.random.default_rng(0)
    cell = np.diag([5.0, 6, 7]) + rng.uniform(-1, 1, (3, 3))
    bonds = [(i, j, rng.integers(-1, 2, 3)) for i in range(3) for j in range(i)] + [(2, 2, [1, 0, 0])]
    vectors = [
        terms.exchange(i, j, cell=c, J_meV=rng.normal(), D_meV=rng.normal(size=3)) for i, j, c in bonds
    ]
    tensors = [terms.exchange(i, j, cell=c, tensor_meV=rng.normal(0, 5, (3, 3))) for i, j, c in bonds]
    squares = [terms.biquadratic(i, j, cell=c, B_meV=rng.normal()) for i, j, c in bonds]
    cases = {
        "J and D": vectors,
        "tensors": tensors,
        "biquadratic terms": vectors + squares,
        "tensors and biquadratic terms": tensors + squares,
        "on-site tensors": [*vectors, terms.onsite_tensors(rng.normal(size=(3, 3, 3)))],
    }
    positions = rng.uniform(0, 1, (3, 3)) @ cell
    options = {"cell_A": cell, "supercell": (4, 3, 3), "periodic": (True, True, False), "field_T": (1, -2, 3)}
    return {name: SpinModel(positions, [1, 2, 3], parts, **options) for name, parts in cases.items()}


def main(binary: Path, inputs: list[Path]) -> None:
    for name, model in ({} if inputs else exports()).items():
        with tempfile.TemporaryDirectory() as folder:
            notes = " ".join(write_model(folder, model, format="uppasd").notes)
            constant = sum(map(float, re.findall(r"constant of (\S+) meV", notes))) * np.prod(model.supercell)
            compare(f"export with {name}", binary, Path(folder), model, constant)
    for source in inputs or sorted(SAMPLES.iterdir()):
        with tempfile.TemporaryDirectory() as folder:
            shutil.copytree(source, folder, dirs_exist_ok=True)
            try:
                compare(f"import of {source.name}", binary, Path(folder), read_model(folder).model)
            except InputError as error:
                print(f"import of {source.name} is refused: {error}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("inputs", type=Path, nargs="*")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    main(options.binary, options.inputs)
