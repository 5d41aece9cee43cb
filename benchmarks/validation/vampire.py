"""VAMPIRE's energy of our exports, and our energy of its crystals.

python -m benchmarks.validation.vampire BINARY
"""

import re
import subprocess
import tempfile
import warnings
from itertools import accumulate
from pathlib import Path

import numpy as np

from benchmarks.shared.command import parser_of
from spinkkr.core.spins import random_spins
from spinkkr.core.units import JOULE_MEV
from spinkkr.spinmodels import SpinModel, remove_sites, terms
from spinkkr.spinmodels.formats import read_model, write_model

A = 3.0


def vampire_energy(binary: Path, folder: Path, directions: np.ndarray) -> float:
    """With each material's spins along one of `directions`, after a step that moves nothing."""
    starts = (
        f"\nmaterial[{n}]:initial-spin-direction = {x},{y},{z}" for n, (x, y, z) in enumerate(directions, 1)
    )
    with next(folder.glob("*.mat")).open("a") as file:
        file.writelines(starts)
    kept = [line for line in (folder / "input").read_text().splitlines() if not line.startswith("output")]
    kept += ["sim:program = time-series", "sim:total-time-steps = 1", "sim:time-steps-increment = 1"]
    kept += ["sim:time-step = 1e-20", "sim:temperature = 0", "output:total-energy", "output:precision = 12"]
    (folder / "input").write_text("\n".join(kept) + "\n")
    subprocess.run([binary.resolve()], cwd=folder, check=True, capture_output=True, timeout=60)
    return JOULE_MEV * np.loadtxt(folder / "output", ndmin=1)[0]


def vampire(binary: Path) -> None:
    """Five sites with different moments are five materials, each of which can be given its own direction."""
    rng, count = np.random.default_rng(0), 5
    cell = np.diag([5.0, 6, 7]) + rng.uniform(-1, 1, (3, 3))
    bonds = [(i, j, rng.integers(-1, 2, 3)) for i in range(count) for j in range(i)]
    cases = {
        "tensors": [terms.exchange(i, j, cell=c, tensor_meV=rng.normal(0, 5, (3, 3))) for i, j, c in bonds],
        "on-site tensors": [terms.onsite_tensors(rng.normal(size=(count, 3, 3)))],
        "cubic": [
            terms.cubic_anisotropy(n, K1_meV=rng.normal(), K2_meV=rng.normal(0, 9)) for n in range(count)
        ],
        "biquadratic": [terms.biquadratic(i, j, cell=c, B_meV=rng.normal()) for i, j, c in bonds],
    }
    positions = rng.uniform(0, 1, (count, 3)) @ cell
    options = {"cell_A": cell, "supercell": (4, 3, 3), "periodic": (True, True, False), "field_T": (1, -2, 3)}
    models = {
        name: SpinModel(positions, 1 + np.arange(count), parts, **options)
        for name, parts in zip(cases, accumulate(cases.values()), strict=True)
    }
    models["vacancies"] = remove_sites(models["biquadratic"], [3, 77])
    for name, model in models.items():
        with tempfile.TemporaryDirectory() as folder:
            notes = " ".join(write_model(folder, model, format="vampire").notes)
            constant = sum(map(float, re.findall(r"constant of (\S+) meV", notes))) * np.prod(model.supercell)
            compare(f"export with {name}", model, binary, Path(folder), constant)
    for lattice, extra in {
        "sc": "",
        "bcc": "exchange:ab-initio = true\n",
        "fcc": "create:periodic-boundaries\n",
    }.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "a.mat").write_text(
                "material:num-materials = 1\nmaterial[1]:atomic-spin-moment = 2 !muB\n"
                "material[1]:exchange-matrix[1] = 10 !meV\nmaterial[1]:uniaxial-anisotropy-constant = 1e-22\n"
            )
            settings = (
                "dimensions:unit-cell-size = 3 !A\ndimensions:system-size = 1.19 !nm\nmaterial:file = a.mat\n"
            )
            Path(folder, "input").write_text(f"create:crystal-structure = {lattice}\n{extra}{settings}")
            compare(f"import of its {lattice}", read_model(folder).model, binary, Path(folder), 0)


def compare(name: str, model: SpinModel, binary: Path, folder: Path, constant_meV: float) -> None:
    kinds, material = np.unique(model.moments_muB, return_inverse=True)
    directions = random_spins(len(kinds), np.random.default_rng(1))
    ours, theirs = (
        model.energy(directions[material]),
        vampire_energy(binary, folder, directions) + constant_meV,
    )
    print(f"{name:28} {ours:13.5f} meV; VAMPIRE {theirs:13.5f} meV; relative {abs(theirs / ours - 1):.1e}")


if __name__ == "__main__":
    parser = parser_of(__doc__)
    parser.add_argument("binary", type=Path, help="the serial VAMPIRE program")
    warnings.simplefilter("ignore")
    vampire(parser.parse_args().binary)
