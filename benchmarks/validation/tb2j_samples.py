"""Have TB2J write known tensors, as the samples that tests/formats/test_tb2j.py reads.

python -m benchmarks.validation.tb2j_samples tests/formats/samples/tb2j

It needs TB2J, and not spinkkr. The samples in the repository were written by TB2J 0.9.22.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from ase import Atoms
from TB2J.io_exchange import SpinIO, set_anisotropy
from TB2J.io_merge import Merger
from TB2J.Jtensor import decompose_J_tensor

CELL = np.array([[3.0, 0, 0.2], [-1.4, 2.7, 0], [0.3, 0.5, 4.1]])
ATOMS = Atoms(
    "FeOCo", scaled_positions=[[0.1, 0.1, 0.1], [0.8, 0.2, 0.3], [0.45, 0.6, 0.5]], cell=CELL, pbc=True
)
MOMENTS = np.array([2.2, 0, -1.5])
BONDS = [((0, 0, 0), 0, 1), ((1, 0, 0), 0, 0), ((-1, 0, -1), 0, 1)]
RANDOM = np.random.default_rng(0)
TENSORS_MEV = [J * np.eye(3) + RANDOM.normal(0, 0.2, (3, 3)) for J in (-6, 4, 1.5)]


def run(spins: np.ndarray, *, has_spin_orbit: bool = True, **more: object) -> SpinIO:
    """What one calculation finds: the tensors across the moments, and an entry of −2 J along them."""
    units = spins[[0, 2]] / np.linalg.norm(spins[[0, 2]], axis=1, keepdims=True)
    J, D, anisotropic, distances = {}, {}, {}, {}
    for (cell, i, j), tensor in zip(BONDS, TENSORS_MEV, strict=True):
        vector = cell @ CELL + ATOMS.positions[2 * j] - ATOMS.positions[2 * i]
        along = np.outer(units[i], units[j]) + np.outer(units[j], units[i])
        for key, sign in (((cell, i, j), 1), ((tuple(-n for n in cell), j, i), -1)):
            J[key], D[key], anisotropic[key] = decompose_J_tensor((tensor if sign > 0 else tensor.T) / 1000)
            anisotropic[key] -= J[key] * along * np.sign(units[i] @ units[j])
            distances[key] = sign * vector, np.linalg.norm(vector)
    if has_spin_orbit:
        more |= {"dmi_ddict": D, "Jani_dict": anisotropic}
    options = {"colinear": not has_spin_orbit, "exchange_Jdict": J, "distance_dict": distances}
    return SpinIO(ATOMS, spins, [8, 6, 9], [0, -1, 1], **options, **more)


def merged(runs: list[SpinIO]) -> SpinIO:
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{number}" for number in range(len(runs))]
        for one, path in zip(runs, paths, strict=True):
            one.write_pickle(path=path)
        merger = Merger(*paths)
    for step in (merger.merge_Jiso, merger.merge_DMI, merger.merge_Jani, merger.standardize):
        step()
    return merger.main_dat


def main(folder: Path) -> None:
    x, y, z = (np.outer(MOMENTS, axis) for axis in np.eye(3))
    canted = np.array([[0, 0, 2.2], [0, 0, 0], [1.2, 0, -0.9]])
    anisotropic = run(z, has_spin_orbit=False, k1=[1e-3, 0], k1dir=[[0, 0.6, 0.8], [0, 0, 1]])
    set_anisotropy(anisotropic, "Co", k1=-2e-3, k1dir=[1, 0, 0])
    results = {
        "collinear": ("wann2J.py", run(z, has_spin_orbit=False)),
        "anisotropy": ("edit.py", anisotropic),
        "single": ("siesta2J.py --fdf_fname siesta.fdf", run(z)),
        "single-along-x": ("run.py", run(x)),
        "single-canted": ("run.py", run(canted)),
        "merged": ("TB2J_merge.py x y z", merged([run(x), run(y), run(z)])),
        "merged-by-script": ("run.py", merged([run(x), run(y), run(z)])),
    }
    for name, (command, result) in results.items():
        sys.argv = command.split()
        result.write_txt(path=str(folder / name))
        if name in ("collinear", "single", "merged"):
            result.write_vampire(path=str(folder / name / "Vampire"))
    known = [
        {"i": i, "j": j, "cell": cell, "tensor_meV": tensor.round(8).tolist()}
        for (cell, i, j), tensor in zip(BONDS, TENSORS_MEV, strict=True)
    ]
    (folder / "known.json").write_text("[\n" + ",\n".join(map(json.dumps, known)) + "\n]\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
