"""The electronic-structure figures of docs/validation.md, beside the values that they are compared with.

    python -m benchmarks.validation.electrons [--store DIR] [PART ...]

Without parts, all are run. The exit status is 3 if any stage did not converge.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.shared.hosts import AU_111, CU_001, CU_111, main
from spinkkr.abinitio import Atom, Cluster
from spinkkr.mapping import map_exchange
from spinkkr.relax import newton


def bulk(run):
    """Bulk moments in μB (VWN), then those of JuKKR and AkaiKKR."""
    peers = {
        "Fe": ("2.259 2.244", "0.054 0.051", "2.292"),
        "Co": ("1.648 1.644", "none  0.081", "1.579"),
        "Ni": ("0.652 0.639", "0.048 0.050", "0.581"),
    }
    for element, (spin, orbital, truncated) in peers.items():
        (scalar,) = run.solve(element, xc="vwn", relativity="scalar", lmax=3).sites
        (dirac,) = run.solve(element, xc="vwn").sites
        (spheres,) = run.solve(element, xc="vwn", relativity="scalar", charge_count="spheres").sites
        print(f"{element} scalar, lmax 3: spin {scalar.spin_moment_muB:.3f} | {spin}")
        print(
            f"{element} Dirac, lmax 2: spin {dirac.spin_moment_muB:.3f}, "
            f"orbital {dirac.orbital_moment_muB:.3f} | {orbital}"
        )
        print(
            f"{element} scalar, lmax 2, charge in spheres: spin {spheres.spin_moment_muB:.3f} | {truncated}"
        )


def work_functions(run):
    """Work functions in eV for (substrate, vacuum) layers; measured: Cu(001) 4.59, Cu(111) 4.94."""
    for name, face in (("Cu(001)", CU_001), ("Cu(111)", CU_111), ("Au(111)", AU_111)):
        for substrate, vacuum in ((face.substrate_layers, face.vacuum_layers), (8, 5), (12, 7)):
            surface = run.solve(name[:2], replace(face, substrate_layers=substrate, vacuum_layers=vacuum))
            excess = sum(site.electrons for site in surface.sites) - substrate * (
                29 if name[0] == "C" else 79
            )
            print(
                f"{name} ({substrate}, {vacuum}): {surface.work_function_eV:.3f}, "
                f"excess electrons {excess:+.1e}"
            )


def adatoms(run):
    """3d adatoms at default settings: iterations, spin and orbital moment in μB."""
    for host, face in (("Cu", CU_001), ("Au", AU_111)):
        for element in ("Ti", "V", "Cr", "Mn", "Fe", "Co", "Ni"):
            cluster = run.solve(host, face, Cluster([Atom(element, [0, 0, 1])]))
            atom = cluster.sites[0]
            print(
                f"{element} on {host}: {cluster.iterations}, {atom.spin_moment_muB:.3f}, "
                f"{atom.orbital_moment_muB:.3f}"
            )


def trimer(run):
    """The Cr trimer on Au(111); published moments: spin 4.18 to 4.22, orbital 0.021 to 0.038 in size."""
    spins = [[-0.866025, -0.5, 0], [0, 1, 0], [0.866025, -0.5, 0]]
    atoms = [
        Atom("Cr", site, spin=s) for site, s in zip([[0, 0, 1], [0, 1, 1], [1, 0, 1]], spins, strict=True)
    ]
    for accuracy in ("quick", "standard"):
        cluster = run.solve("Au", AU_111, Cluster(atoms), accuracy=accuracy)
        mapped, atom = map_exchange(cluster), cluster.sites[0]
        print(f"{accuracy}: spin {atom.spin_moment_muB:.3f}, orbital {atom.orbital_moment_muB:.3f} μB")
        for pair in mapped.model.pairs():
            print(f"  pair {pair.i}-{pair.j}: J {pair.J_meV:.4f}, D {pair.D_meV.round(4) + 0} meV")
        print(f"  the model misses {mapped.error.torque_relative:.0%} of the torques")
        minimum = newton(cluster.band_energy, cluster.band_energy.spins)
        angles = np.degrees(np.arccos((minimum.spins @ minimum.spins.T)[np.triu_indices(3, 1)]))
        tilt = np.degrees(np.arcsin(np.abs(minimum.spins[:, 2]).max()))
        print(
            f"  ab initio minimum: angles {angles.round(3)}, tilt {tilt:.2f}°, "
            f"torque {minimum.max_torque_meV:.0e} meV"
        )


def island(run):
    """The 4 x 4 Co island on Cu(001); published corner, edge and inner moments: 1.74, 1.82, 1.87 μB."""
    atoms = [Atom("Co", [i, j, 1]) for j in range(4) for i in range(4)]
    cluster = run.solve("Cu", CU_001, Cluster(atoms, environment_shells=0))
    print("corner, edge, inner:", *(f"{cluster.sites[index].spin_moment_muB:.3f}" for index in (0, 1, 5)))
    bonds = {(0, 1): "corner-edge", (1, 2): "edge-edge", (1, 5): "edge-inner", (5, 6): "inner-inner"}
    for pair in map_exchange(cluster).model.pairs():
        if (pair.i, pair.j) in bonds:
            print(f"J {bonds[pair.i, pair.j]}: {pair.J_meV:.1f} meV")


if __name__ == "__main__":
    sys.exit(main(__doc__, (bulk, work_functions, adatoms, trimer, island)))
