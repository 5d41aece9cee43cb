"""The figures of docs/validation.md on maps and the Rashba gas, beside the values to compare with.

python -m benchmarks.validation.maps [--store DIR] [PART ...]
"""

import sys
import time
import warnings
from itertools import combinations, product

import numpy as np
from scipy.optimize import minimize_scalar

from benchmarks.shared.hosts import AU_111, CU_001, main
from spinkkr.abinitio import Atom, Cluster
from spinkkr.abinitio.rashba import Impurity, RashbaCluster, RashbaGas, dimer_couplings
from spinkkr.abinitio.rashba.gas import PAULI, green, onsite_change
from spinkkr.abinitio.rashba.impurity import inverse_t
from spinkkr.core.errors import AccuracyWarning
from spinkkr.core.spins import move_along
from spinkkr.mapping import fit_model, map_exchange, map_local_exchange
from spinkkr.mapping.tensors import cartesian_hessian
from spinkkr.relax import ground_state, newton
from spinkkr.spinmodels import SpinModel, terms
from spinkkr.spinmodels.tables import dm_vector

SPACING = 10.42
RING = SPACING * np.cumsum([[0, 0], *([np.cos(a), np.sin(a)] for a in np.arange(5) * np.pi / 3)], axis=0)
# Impurity 1 lies from impurity 0 along +x. The heptamer is listed twice, for its two kinds of bond.
SHAPES = {
    "dimer": RING[:2],
    "trimer": np.vstack([RING[:2], RING.mean(axis=0)]),
    "hexagon": RING,
    "heptamer, centre": np.vstack([RING.mean(axis=0), RING[[2, 3, 4, 5, 0, 1]]]),
    "heptamer, ring": np.vstack([RING, RING.mean(axis=0)]),
}
# J, D and I in meV of Bouaziz, Table 3.1; he gives no I for the dimer.
PUBLISHED = {
    "dimer": (3.45, 0.96, 0.0),
    "trimer": (3.51, 1.00, 0.13),
    "hexagon": (5.64, 1.67, 0.23),
    "heptamer, centre": (4.69, 1.37, 0.18),
    "heptamer, ring": (4.62, 1.36, 0.12),
}


def timed_map(name, function, cluster, **options):
    start = time.process_time()
    mapped = function(cluster, **options)
    error = mapped.error
    print(
        f"{name}: energy {error.energy_meV:.2f} meV, torque {error.torque_meV:.2f} meV "
        f"({error.torque_relative:.1%}), total torque {error.total_torque_relative:.0%}; "
        f"{time.process_time() - start:.1f} s; {mapped.reference}"
    )
    return mapped


def trimer(run):
    """The Cr trimer on Au(111): held-out errors, and the couplings of the pair along x."""
    radial = np.array([[-(0.75**0.5), -0.5, 0], [0, 1, 0], [0.75**0.5, -0.5, 0]])
    sites = [[0, 0, 1], [0, 1, 1], [1, 0, 1]]
    spins = radial.round(6).tolist()
    cluster = run.solve(
        "Au", AU_111, Cluster([Atom("Cr", at, spin=s) for at, s in zip(sites, spins, strict=True)])
    )

    def chirality(energy):
        return newton(energy, radial * [-1, 1, 1]).energy_meV - newton(energy, radial).energy_meV

    print(f"band energy: E(+) − E(−) = {chirality(cluster.band_energy):.3f} meV")
    for name, function, options in [
        ("torque method", map_exchange, {}),
        ("fit, order 2", fit_model, {"order": 2}),
        ("fit, order 4", fit_model, {}),
        ("fit, order 4, 20° around the ground state", fit_model, {"around": radial, "spread_deg": 20}),
    ]:
        model = timed_map(name, function, cluster, **options).model
        pair = model.pairs()[1]
        print(f"  J {pair.J_meV:.2f}, D {pair.D_meV.round(3) + 0}; E(+) − E(−) = {chirality(model):.3f} meV")
    found = []
    for seed in range(6):
        model = fit_model(cluster, seed=seed).model
        quartets, pair = model.terms["quartets"], model.pairs()[1]
        rows = [quartets.sites.tolist().index(row) for row in ([0, 1, 0, 1], [0, 1, 1, 2])]
        found.append([pair.J_meV, *pair.D_meV[1:], *np.einsum("taa->t", quartets.values[rows, 0]) / 3])
    print("J, Dy, Dz, biquadratic, three-spin over 6 seeds:", np.mean(found, axis=0).round(3))
    print("  their standard deviations:", np.std(found, axis=0, ddof=1).round(3))
    print(f"local J of the 120° state: {map_local_exchange(cluster, radial).model.pairs()[1].J_meV:.1f} meV")


def island(run):
    """The 4 x 4 Co island on Cu(001): held-out errors."""
    atoms = [Atom("Co", [i, j, 1]) for j in range(4) for i in range(4)]
    cluster = run.solve("Cu", CU_001, Cluster(atoms, environment_shells=0))
    print(f"{len(cluster.band_energy.spins)} spins")
    timed_map("torque method", map_exchange, cluster)
    timed_map("fit, order 2", fit_model, cluster, order=2)
    timed_map("fit, order 4", fit_model, cluster)


def known(run):
    """A fit to a square of spins with random couplings of about 1 meV: the largest error of a parameter."""
    rng = np.random.default_rng(0)
    tensors, chiral, (b, y, k) = rng.normal(size=(6, 3, 3)), rng.normal(size=3), rng.normal(size=3)
    parts = [
        terms.exchange_tensors(*np.triu_indices(4, 1), tensors),
        terms.biquadratic(0, 1, B_meV=b),
        terms.chiral_biquadratic(1, 2, C_meV=chiral),
        terms.three_spin([0, 1, 2], Y_meV=y),
        terms.four_spin([0, 1, 2, 3], K_meV=k),
    ]
    model = fit_model(SpinModel([[0, 0, 0], [2, 0, 0], [2, 2, 0], [0, 2, 0]], [1] * 4, parts)).model
    isotropic = {(0, 1, 0, 1): b, (0, 1, 1, 2): y, (0, 1, 2, 3): k, (0, 3, 1, 2): k, (0, 2, 1, 3): -k}
    errors = [model.terms["pairs"].values - tensors, model.onsite_meV, model.terms["polynomials"].values]
    table = model.terms["quartets"]
    for sites, (factor, _) in zip(map(tuple, table.sites.tolist()), table.values, strict=True):
        errors.append(np.trace(factor) / 3 - isotropic.get(sites, 0))
        errors.append(dm_vector(factor) - chiral * (sites == (1, 2, 1, 2)))
    print(f"{max(np.abs(error).max() for error in errors):.0e} meV")


def angle(a, b):
    return np.degrees(np.arccos(np.clip(a @ b, -1, 1)))


def rashba_angles(run):
    """Ground states of the published nearest-neighbour couplings, then the published angles."""
    published = {
        "dimer": "164",
        "trimer": "117, polar 81",
        "hexagon": "polar 16, 164",
        "heptamer, ring": "120, 142",
    }
    for name, expected in published.items():
        places, bonds = np.pad(SHAPES[name], ((0, 0), (0, 1))), {}
        for i, j in combinations(range(len(places)), 2):
            if np.isclose(np.linalg.norm(arm := places[j] - places[i]), SPACING):
                kind = "heptamer, centre" if j == 6 else name
                (J, D, I), across = PUBLISHED[kind], np.cross([0, 0, 1], arm) / SPACING
                term = terms.exchange(
                    i, j, J_meV=J, D_meV=-D * across, tensor_meV=I * np.outer(across, across)
                )
                bonds.setdefault(kind, {})[i, j] = term
        parts = [term for shell in bonds.values() for term in shell.values()]
        spins = ground_state(SpinModel(places, np.ones(len(places)), parts), starts=32).best.spins
        for kind, shell in bonds.items():
            angles = [angle(spins[i], spins[j]) for i, j in shell]
            print(f"{kind}: mean angle {np.mean(angles):.1f}, each {np.round(angles, 1)}")
        print(f"  polar angles {np.round([angle(s, [0, 0, 1]) for s in spins], 1)} | {expected}")


def from_three_axes(element):
    """J, D and I of the pair (0, 1), from `element(axis, a, b)` = J_ab with all spins along that axis."""
    tensor = np.zeros((3, 3))
    for axis, a, b in product(range(3), repeat=3):
        if axis not in (a, b):
            tensor[a, b] += element(axis, a, b) / (2 if a == b else 1)
    exchange = (tensor[0, 0] + tensor[2, 2]) / 2
    return np.array([exchange, -dm_vector(tensor)[1], tensor[1, 1] - exchange])


def structure_couplings(places):
    """From the Hessian, from differences of the energy, and by Bouaziz's (3.40) along the real axis."""
    gas, count, unit = RashbaGas(), len(places), np.eye(3)
    band = RashbaCluster(gas, [Impurity(place) for place in places]).band_energy

    def by_hessian(axis, a, b):
        return cartesian_hessian(band, np.tile(unit[axis], (count, 1)))[0, 1, a, b]

    def by_differences(axis, a, b, step=1e-3):
        total = 0.0
        for first, second in product((1, -1), repeat=2):
            tangents = np.zeros((count, 3))
            tangents[0, a], tangents[1, b] = first * step, second * step
            total += first * second * band.energy(move_along(np.tile(unit[axis], (count, 1)), tangents))
        return total / (2 * step) ** 2

    nodes, weights = np.polynomial.legendre.leggauss(400)
    crossing = abs(gas.k_so_per_A)
    spans = [(0, crossing), (crossing, gas.k_fermi_per_A)]
    k = np.concatenate([low + (high - low) * (nodes + 1) / 2 for low, high in spans]) + 1e-14j
    steps = np.concatenate([(high - low) / 2 * weights for low, high in spans])
    steps = steps * 2 * k * (gas.fermi_energy_meV - gas.bottom_meV) / gas.k_fermi_per_A**2
    up, down = 1 / (
        inverse_t(gas, Impurity([0, 0]), k) + onsite_change(gas, k)
    )  # his t, from the phase shift
    blocks, (i, j) = np.zeros((len(k), count, count, 2, 2), complex), np.nonzero(1 - np.eye(count))
    blocks[:, i, j] = green(gas, k, places[i] - places[j])
    free = blocks.swapaxes(2, 3).reshape(len(k), 2 * count, -1)

    def by_formula(axis, a, b):
        t = np.multiply.outer((up + down) / 2, np.eye(2 * count))
        t += np.multiply.outer((up - down) / 2, np.kron(np.eye(count), PAULI[axis]))
        full = np.linalg.solve(np.eye(2 * count) - free @ t, free)
        loops = np.einsum("kpp->k", PAULI[a] @ full[:, :2, 2:4] @ PAULI[b] @ full[:, 2:4, :2])
        return -((steps * ((up - down) / 2) ** 2) @ loops).imag / np.pi

    return [from_three_axes(element) for element in (by_hessian, by_differences, by_formula)]


def rashba_couplings(run):
    """J, D and I in meV between nearest Fe adatoms on Au(111), with Bouaziz's sign of D."""
    for name, places in SHAPES.items():
        ours, differences, formula = structure_couplings(places)
        print(
            f"{name}: {ours.round(3)}, D/J {ours[1] / ours[0]:.3f}; differences agree to "
            f"{np.abs(ours - differences).max():.0e}; with his t {formula.round(3)} | {PUBLISHED[name]}"
        )
    limit = dimer_couplings(RashbaGas(), SPACING, rkky=True)
    print("dimer, RKKY limit:", np.round([limit.J_meV[0], -limit.D_meV[0], limit.I_meV[0]], 3))
    band = RashbaCluster(RashbaGas(), [Impurity(place) for place in SHAPES["dimer"]]).band_energy
    canted = newton(band, [[0.1, 0, 1], [0.1, 0, -1]], pinned=[0])
    excess = canted.energy_meV - band.energy(np.array([[0.0, 1, 0], [0, -1, 0]]))
    print(f"dimer in the xz plane: {angle(*canted.spins):.1f}°, {excess:.4f} meV above the state along y")
    band = RashbaCluster(RashbaGas(), [Impurity(place) for place in SHAPES["trimer"]]).band_energy
    outward = (SHAPES["trimer"] - SHAPES["trimer"].mean(axis=0)) * 3**0.5 / SPACING
    radial = minimize_scalar(
        lambda polar: band.energy(np.column_stack([np.sin(polar) * outward, np.full(3, np.cos(polar))])),
        bounds=(1, 2),
    )
    lowest = ground_state(band).best
    print(
        f"trimer, radial: polar angle {np.degrees(min(radial.x, np.pi - radial.x)):.1f}°, "
        f"{radial.fun - lowest.energy_meV:.3f} meV above the ground state, whose polar angles are "
        f"{np.round([angle(spin, [0, 0, 1]) for spin in lowest.spins], 1)}"
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The .* spin model misses", AccuracyWarning)  # the errors are printed
    sys.exit(main(__doc__, (known, trimer, island, rashba_angles, rashba_couplings)))
