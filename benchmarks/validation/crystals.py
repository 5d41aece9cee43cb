"""The figures of docs/validation.md on crystals and films, beside the values that they are compared with.

    python -m benchmarks.validation.crystals [--store DIR] [PART ...]

Without parts, all are run. The exit status is 3 if any stage did not converge.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.shared.hosts import AU_111, CU_001, main
from benchmarks.shared.magnets import MAGNETS
from spinkkr.abinitio import (
    Atom,
    Cluster,
    MagneticCell,
    Surface,
    magnetic_anisotropy,
    spectral_function,
)
from spinkkr.core.errors import InputError
from spinkkr.mapping import map_lattice
from spinkkr.mapping.periodic.continuum import Reach, micromagnetics
from spinkkr.montecarlo import temperature_scan
from spinkkr.relax import newton, self_consistent_newton
from spinkkr.spinmodels import mean_field_tc, rpa_tc, spin_waves, terms

UP = [[0, 0, 1]]

# JuKKR at lmax 3, scalar, VWN; here with each pair once and J < 0 ferromagnetic.
JUKKR = {
    "Fe": -2 * np.array([11.06, 10.94, -0.26, -1.92, 0.75]),
    "Co": -2 * np.array([12.85, 0.99, 1.42, -1.43, 0.37]),
    "Ni": -2 * np.array([2.93, -0.07, 0.39, 0.13, 0.03]),
}


def shells(model, count=5):
    by_distance = {round(pair.distance_A, 4): pair for pair in model.pairs()}
    return [by_distance[distance] for distance in sorted(by_distance)[:count]]


def exchange(run):
    """Five shells of J in meV."""
    settings = {
        "lmax 3, scalar, VWN, spheres": {
            "lmax": 3,
            "relativity": "scalar",
            "xc": "vwn",
            "charge_count": "spheres",
        },
        "lmax 3, scalar, VWN": {"lmax": 3, "relativity": "scalar", "xc": "vwn"},
        "defaults": {},
    }
    for element, peer in JUKKR.items():
        print(f"{element} JuKKR: {peer}")
        for name, method in settings.items():
            mapped = map_lattice(MagneticCell(run.solve(element, **method)), radius_A=6)
            print(f"  {name}: {np.round([pair.J_meV for pair in shells(mapped.unfaded)], 2)}")
        t2g = mapped.by_orbital.orbitals.index("t2g")
        print(f"  t2g-t2g part of J1: {mapped.by_orbital.J_meV[0, t2g, t2g]:.2f}")


def within(model, reach):
    """The pairs of a ferromagnet with one site in its cell, as a map of a smaller radius has them."""
    pairs = [pair for pair in model.pairs() if pair.distance_A < reach.radius_A]
    weights = reach.weights(np.array([pair.distance_A for pair in pairs]))
    bonds = [
        terms.exchange(0, 0, cell=pair.cell, J_meV=weight * pair.J_meV)
        for pair, weight in zip(pairs, weights, strict=True)
    ]
    return model.replace(terms=bonds)


def curie(run):
    """Stiffness, sum rule and Tc against the radius (scalar, 72 divisions); then RPA with a sharp cut."""

    def rpa(model):
        try:
            return f"{rpa_tc(model, UP):.0f} K"
        except InputError:
            return "unstable"

    for element in JUKKR:
        cell = MagneticCell(run.solve(element, relativity="scalar", bulk_kmesh=72))
        mapped = map_lattice(cell, radius_A=30)
        rule, gap = mapped.sum_rule, spin_waves(mapped.model, UP, [[0, 0, 0]]).max()
        print(
            f"{element}: sum {rule.faded_meV[0]:.2f} against {rule.onsite_meV[0]:.2f} meV, gap {gap:.0e} meV"
        )
        for radius in (12, 16, 20, 30):
            reach = Reach(radius / 2, radius)
            model, found = within(mapped.unfaded, reach), micromagnetics(mapped.unfaded, np.ones(1), reach)
            print(
                f"  {radius} Å: stiffness {found.stiffness_meV_A2[0, 0]:.0f} ± "
                f"{found.stiffness_error_meV_A2:.0f} meV Å², mean field {mean_field_tc(model):.0f} K, "
                f"RPA {rpa(model)}; {rpa(within(mapped.unfaded, Reach(radius, radius)))}"
            )


def monte_carlo(run):
    """Tc from the crossing of Binder's cumulants (scalar, 72 divisions, pairs within 12 Å)."""
    for element in JUKKR:
        model = map_lattice(MagneticCell(run.solve(element, relativity="scalar", bulk_kmesh=72))).model
        kelvin = mean_field_tc(model) * np.linspace(0.7, 1, 4)
        scan = temperature_scan(model, kelvin, sizes=[12, 20], replicas=1, seed=1)
        run.failures += not (scan.equilibrated.all() and scan.critical_temperature_K)
        print(
            f"{element}: {scan.critical_temperature_K or np.nan:.0f} ± "
            f"{scan.critical_temperature_error_K or np.nan:.0f} K; "
            f"mean field {mean_field_tc(model):.0f} K, RPA {rpa_tc(model, UP):.0f} K"
        )


def magnets(run):
    """Iterations, and the spin (orbital) moments in μB of each kind of atom, at default settings."""
    for name, bulk in MAGNETS.items():
        solution = run.solve(bulk)
        axis = max(solution.sites, key=lambda site: site.spin_moment_muB).spin
        kinds = {}
        for site in solution.sites:
            sign = -1 if np.dot(site.spin, axis) < -0.99 else 1
            moments = (
                f"{site.element} {sign * site.spin_moment_muB:z.2f} ({sign * site.orbital_moment_muB:z.2f})"
            )
            kinds.setdefault(moments.split(" (")[0], moments)
        total = np.linalg.norm(sum(site.spin_moment_muB * np.array(site.spin) for site in solution.sites))
        print(f"| {name} | {solution.iterations} | {', '.join(kinds.values())} | {total:.2f} |")


def anisotropy(run):
    """E(x) - E(z) in meV by torque and by the force theorem. FePt: 2 to 4; Co on Cu(001): -0.310."""
    film = replace(CU_001, overlayers=["Co"], vacuum_layers=3)
    for name, system in (("FePt", [MAGNETS["FePt"]]), ("Co on Cu(001)", ["Cu", film])):
        for accuracy in ("quick", "standard"):
            found = magnetic_anisotropy(run.solve(*system, accuracy=accuracy))
            print(f"{name}, {accuracy}: {found.torque_meV[1]:.3f}, {found.force_theorem_meV[1]:.3f}")


def surface_state(run):
    """The two branches of the Au(111) surface state in eV; measured: bottom -0.49 eV, alpha 0.33 eV Å."""
    for charge_count in ("lloyd", "spheres"):
        surface, energies = run.solve("Au", AU_111, charge_count=charge_count), np.arange(-1, 0.8, 0.004)
        found = spectral_function(surface, [[0, 0, 0], [0.1, 0, 0]], energies, broadening_eV=0.004)
        bottom, spin = energies[found.states_per_eV[:, 0, 4].argmax()], found.spin_per_eV[:, 1, 4, 1]
        first, second = sorted(energies[[spin.argmax(), spin.argmin()]])
        print(
            f"{charge_count}: bottom {bottom:.3f}; at 0.1/Å {first:.3f} and {second:.3f}, so alpha is "
            f"{(second - first) / 0.2:.2f} eV Å"
        )


def dm_strength(run):
    """|D| in meV of neighbours in Fe on Cu(001) (quick), against the strength of spin-orbit coupling."""
    film = Surface(miller=[0, 0, 1], substrate_layers=2, overlayers=["Fe"], vacuum_layers=2)
    for strength in (0.25, 0.5, 1.0):
        host = run.solve("Cu", film, accuracy="quick", spin_orbit_strength=strength)
        size = np.linalg.norm(shells(map_lattice(MagneticCell(host), radius_A=3).model)[0].D_meV)
        print(f"{strength}: {size:.4f}, or {size / strength:.4f} per unit")


def dimer(run):
    """The Mn dimer on Ni(001) (quick): each moment's angle to the Ni magnetisation; published 72.6°."""
    atoms = [Atom("Mn", [0, 0, 1], spin=[0, 1, 0.5]), Atom("Mn", [1, 0, 1], spin=[0, -1, 0.5])]
    face = Surface(miller=[0, 0, 1], substrate_layers=3, vacuum_layers=3)
    cluster = run.solve("Ni", face, Cluster(atoms), accuracy="quick")
    frozen, renewed = newton(cluster.band_energy, cluster.band_energy.spins), self_consistent_newton(cluster)
    run.failures += not renewed.converged
    for name, spins in (("frozen potentials", frozen.spins), ("self-consistent", renewed.relaxation.spins)):
        print(f"{name}: {np.degrees(np.arccos(spins[:, 2])).round(1)}")
    print(f"{len(renewed.moves_deg) - 1} renewals; moment {renewed.system.sites[0].spin_moment_muB:.2f} μB")


if __name__ == "__main__":
    parts = (
        exchange,
        curie,
        monte_carlo,
        magnets,
        anisotropy,
        surface_state,
        dm_strength,
        dimer,
    )
    sys.exit(main(__doc__, parts))
