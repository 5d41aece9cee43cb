"""How the time to read other codes' files grows with their size.

python -m benchmarks.speed.readers
"""

import tempfile
import time
import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.shared.command import by_name, run_parts
from spinkkr.spinmodels import SpinModel, terms
from spinkkr.spinmodels.formats import read_model, read_spins, write_model

A = 3.0
REACHES = (8, 18)  # of a cube of neighbours: the second has ten times the bonds


def neighbours(reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The cells around the origin of a simple cubic lattice, and a J for each."""
    cells = np.array([cell for cell in product(range(-reach, reach + 1), repeat=3) if any(cell)])
    return cells, 10 / np.linalg.norm(cells, axis=1)


def exported(code: str) -> Callable[[Path, int], Path]:
    def write(folder: Path, reach: int) -> Path:
        cells, J = (part[: len(part) // 2] for part in neighbours(reach))
        pairs = terms.exchange_tensors(0 * J, 0 * J, -J[:, None, None] * np.eye(3), cells=cells)
        model = SpinModel([[0, 0, 0]], [2], [pairs], cell_A=A * np.eye(3), supercell=[100] * 3)
        return write_model(folder, model, format=code).files[0]

    return write


def tb2j(folder: Path, reach: int) -> Path:
    head = f"Cell (Angstrom):\n{A} 0 0\n0 {A} 0\n0 0 {A}\nAtoms:\nFe1 0 0 0 8 2\nExchange:\n"
    blocks = (
        f"---\nFe1 Fe1 ({x}, {y}, {z}) {J:.4f} ({A * x}, {A * y}, {A * z}) {10 * A / J:.3f}\nJ_iso: {J:.4f}\n"
        for (x, y, z), J in zip(*neighbours(reach), strict=True)
    )
    (folder / "exchange.out").write_text(head + "".join(blocks))
    return folder


def sprkkr(folder: Path, reach: int) -> Path:
    (folder / "a.pot").write_text(
        "NQ 1\nNT 1\nALAT 5\nA(1) 1 0 0\nA(2) 0 1 0\nA(3) 0 0 1\nCARTESIAN T\nIQ QBAS(X)\n1 0 0 0\n"
        "IQ IREFQ\n1 1 1 1 1 1.0\nMOMENTS QEL\nTYPE 1\n26 8 2 0 0\n"
    )
    rows = (
        f"1 1 1 1 {x} {y} {z} {x} {y} {z} {10 / J:.3f} {J}\n"
        for (x, y, z), J in zip(*neighbours(reach), strict=True)
    )
    (folder / "a_Jij.dat").write_text("IT IQ JT JQ N1 N2 N3 DRX DRY DRZ DR J_ij [meV]\n" + "".join(rows))
    return folder


def jukkr(folder: Path, reach: int) -> Path:
    (folder / "inputcard").write_text("ALATBASIS= 5\nBRAVAIS\n1 0 0\n0 1 0\n0 0 1\nNAEZ=1\n<RBASIS>\n0 0 0\n")
    (folder / "out_kkr").write_text(
        "Atom 1 charge in wigner seitz cell = 26\nspin moment in wigner seitz cell = 2\n"
    )
    rows = (f"{10 / J} {J} 0 0 0 {x} {y} {z} 1 1\n" for (x, y, z), J in zip(*neighbours(reach), strict=True))
    (folder / "Jij.atom00001").write_text(
        "# off-diagonal exchange\n# for atom IT = 1 on site\n" + "".join(rows)
    )
    return folder


def akaikkr(folder: Path, reach: int) -> Path:
    """It lists one bond of each set, so the cube is taken smaller."""
    cells, J = neighbours(reach // 2)
    shells, first, counts = np.unique(np.sort(np.abs(cells)), axis=0, return_index=True, return_counts=True)
    rows = (
        f"{n} 1 1 1 1 {x} {y} {z} {10 / value} {value / 13605.693} {value} {count}\n"
        for n, ((x, y, z), value, count) in enumerate(zip(shells, J[first], counts, strict=True), 1)
    )
    (folder / "out_j").write_text(
        "bravais=sc a= 5\nprimitive translation vectors\na=(1 0 0)\nb=(0 1 0)\nc=(0 0 1)\ntype=Fe\n"
        "component= 1 conc= 1\nposition= 0 0 0 type=Fe\n*** type-Fe\nspin moment= 2\nJ_ij\n"
        f"{''.join(rows)}Tc (in mean field approximation) = 0K\n"
    )
    return folder


def seconds(task: Callable[..., object], *arguments: object) -> float:
    start = time.process_time()
    task(*arguments)
    return time.process_time() - start


def scaling() -> None:
    writers = {"tb2j": tb2j, "sprkkr": sprkkr, "jukkr": jukkr, "akaikkr": akaikkr}
    writers |= {code: exported(code) for code in ("uppasd", "vampire", "spirit")}
    print("format     pairs  seconds    pairs  seconds  time per pair, large over small")
    for code, write in writers.items():
        found = []
        for reach in REACHES:
            with tempfile.TemporaryDirectory() as folder:
                path = write(Path(folder), reach)
                count = len(read_model(path).model.terms["pairs"])
                found.append((count, min(seconds(read_model, path) for _ in range(2))))
        report(code, found)
    found = []
    for count in (50_000, 500_000):
        with tempfile.TemporaryDirectory() as folder:
            head = f"# OOMMF OVF 2.0\n# valuedim: 3\n# xnodes: {count}\n# ynodes: 1\n# znodes: 1\n"
            path = Path(folder, "a.ovf")
            path.write_text(head + "# Begin: Data Text\n" + "0.6 0.0 0.8\n" * count + "# End: Data Text\n")
            model = SpinModel([[0, 0, 0]], [2], cell_A=np.eye(3), supercell=[count, 1, 1])
            found.append((count, min(seconds(read_spins, path, model) for _ in range(2))))
    report("ovf text", found)


def report(name: str, found: list[tuple[int, float]]) -> None:
    (few, short), (many, long) = found
    print(f"{name:8} {few:7} {short:8.3f} {many:8} {long:8.3f}  {long / many / (short / few):.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, by_name(scaling))
