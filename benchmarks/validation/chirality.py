"""The rotational energies of Cr trimers and monolayers on Au(111), and a check of the sign of D.

    python -m benchmarks.validation.chirality [--store DIR] [PART ...]

Published values are from Balogh, First principles simulations of magnetic nanostructures (2015), table 5.4.
Without parts, all are run. The exit status is 3 if any stage did not converge.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.shared.hosts import AU_111, main
from spinkkr.abinitio import Atom, Bulk, Cluster, Layer, MagneticCell, Surface
from spinkkr.mapping import fourier_components, map_lattice
from spinkkr.relax import rotation_scan

X = np.sqrt(3) / 2
# Sites, and spins of chirality +1.
UP = [[0, 0, 1], [0, 1, 1], [1, 0, 1]], [[X, -0.5, 0], [0, 1, 0], [-X, -0.5, 0]]
DOWN = [[0, 1, 1], [1, 1, 1], [1, 0, 1]], [[X, 0.5, 0], [-X, 0.5, 0], [0, -1, 0]]
TRIMERS = {
    "fcc up": (UP, "-0.128 -0.077 -0.629 -0.018"),
    "fcc down": (DOWN, "0.050 0.242 -0.714 1.110"),
    "hcp up": (UP, "0.048 0.276 -0.711 1.288"),
    "hcp down": (DOWN, "-0.118 -0.401 -0.625 -1.730"),
}
NEEL_CELL = [[1, 1], [-1, 2]]
# Chirality +1 on the triangles that point up.
NEEL_SPINS = [[X, -0.5, 0], [-X, -0.5, 0], [0, 1, 0]]


def cosines(band, spins, axis, step_deg=30):
    scan = rotation_scan(band, spins, axis=axis, step_deg=step_deg)
    return fourier_components(scan.angles_deg, scan.energies_meV).cos_meV


def print_trimers(run, **method):
    print(method or "defaults")
    for name, ((sites, spins), published) in TRIMERS.items():
        cluster = Cluster([Atom("Cr", site, spin=spin) for site, spin in zip(sites, spins, strict=True)])
        band = run.solve("Au", replace(AU_111, stacking=name[:3]), cluster, **method).band_energy
        p = cosines(band, np.multiply(spins, [-1, 1, 1]), [0, 0, 1])[2] / 3
        about_y = cosines(band, spins, [0, 1, 0])
        dz, q = (about_y[1] + 1.5 * p) / (3 * X), 16 / 9 * (about_y[2] - 3 / 8 * p)
        difference = band.energy(spins) - band.energy(np.multiply(spins, [-1, 1, 1]))
        ripple = np.ptp(rotation_scan(band, spins, axis=[0, 0, 1], step_deg=10).energies_meV)
        print(f"  {name}: {p:.3f} {dz:.3f} {q:.3f} {difference:.3f} | {published} | {1000 * ripple:.1f}")


def trimers(run):
    """P, Dz, Q and ΔE in meV | the published ones | the ripple in µeV of chirality +1 turned in its plane."""
    for method in ({}, {"surface_kmesh": 108}, {"contour_points": 24}):
        print_trimers(run, **method)


def truncation(run):
    """The same with the charge beyond lmax left out, and with f waves (quick)."""
    for lmax in (2, 3):
        for charge_count in ("lloyd", "spheres"):
            print_trimers(run, accuracy="quick", lmax=lmax, charge_count=charge_count)


def monolayers(run):
    """Cr on Au(111) (quick); published for fcc and hcp: 3.70 μB; Dz -1.086, 2.972; Q -0.469, -0.482 meV."""
    for charge_count in ("lloyd", "spheres"):
        for stacking in ("fcc", "hcp"):
            layer = Layer("Cr", spin=NEEL_SPINS)
            face = replace(AU_111, stacking=stacking, cell=NEEL_CELL, overlayers=[layer], vacuum_layers=3)
            cell = MagneticCell(run.solve("Au", face, accuracy="quick", charge_count=charge_count))
            about_y = cosines(cell.band_energy, NEEL_SPINS, [0, 1, 0], step_deg=45)
            print(
                f"{stacking}, {charge_count}: {cell.sites[0].spin_moment_muB:.3f} μB, "
                f"Dz {about_y[1] / (3 * X):.3f}, Q {about_y[2] * 16 / 9:.3f} meV"
            )


def handedness(run):
    """Co on Pt(111) (quick), whose Néel walls are measured to be left-handed: up, left, down along +x."""
    film = Surface(miller=[1, 1, 1], substrate_layers=3, overlayers=["Co"], vacuum_layers=2)
    host = run.solve(Bulk(element="Pt", lattice="fcc", a_A=3.924), film, accuracy="quick")
    model = map_lattice(MagneticCell(host), radius_A=3).model
    pair = next(pair for pair in model.pairs() if pair.cell[1] == 0)
    # D·(s_i × s_j) with s_i along z, and s_j along -x on the side of +x, is -D_y.
    towards_x = pair.D_meV * np.sign(pair.cell[0])
    print(f"D of the bond along +x: {towards_x.round(2) + 0} meV;", "left" if towards_x[1] > 0 else "right")


if __name__ == "__main__":
    sys.exit(main(__doc__, (trimers, truncation, monolayers, handedness)))
