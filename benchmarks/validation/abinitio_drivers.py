"""The accuracy of Monte Carlo, dynamics and paths on the band energy.

    python -m benchmarks.validation.abinitio_drivers [--store DIR] [PART ...]

Without parts, all are run. Times are CPU seconds. The exit status is 3 if two routes disagree or anything did
not converge.
"""

import sys
import tomllib
from functools import cache
from pathlib import Path

import numpy as np

import spinkkr
from benchmarks.shared.hosts import AU_111, main, require, timed
from spinkkr.abinitio import Atom, Cluster
from spinkkr.core.spins import move_along, tangent_frames
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T, GYROMAGNETIC_RAD_PER_FS_T
from spinkkr.llg import evolve
from spinkkr.mapping import fit_model
from spinkkr.montecarlo import temperature_scan
from spinkkr.montecarlo.statistics import estimate
from spinkkr.relax import gneb, newton, rotation_scan
from spinkkr.spinmodels import SpinModel, spin_waves, terms
from spinkkr.spinmodels.waves.magnons import G_FACTOR

ISLAND_JOB = Path(__file__).parents[2] / "examples" / "co16-cu001.toml"
HBAR_MEV_FS = G_FACTOR * BOHR_MAGNETON_MEV_PER_T / GYROMAGNETIC_RAD_PER_FS_T


@cache
def trimer(run):
    """The Cr trimer on Au(111), and its minimum."""
    places = {(0, 0, 1): [-0.866025, -0.5, 0], (0, 1, 1): [0, 1, 0], (1, 0, 1): [0.866025, -0.5, 0]}
    cluster = run.solve("Au", AU_111, Cluster([Atom("Cr", site, spin=s) for site, s in places.items()]))
    return cluster, newton(cluster.band_energy, cluster.band_energy.spins).spins


def curve(run):
    """M(T) of the Co island at default settings, beside the mapped model and its isotropic part."""
    job = tomllib.loads(ISLAND_JOB.read_text())
    job["step"].append(job["step"][-1] | {"name": "direct", "energy": "abinitio", "spins": "ground-state"})
    results, seconds = timed(spinkkr.run, job, store=run.store)
    direct, mapped = results.steps["direct"], results.steps["thermal"]
    model, kelvin = results.model, direct["temperatures_K"]
    bonds = [terms.exchange(pair.i, pair.j, J_meV=pair.J_meV) for pair in model.pairs()]
    isotropic = vars(temperature_scan(SpinModel(model.positions_A, model.moments_muB, bonds), kelvin, seed=1))
    print("T (K): ab initio | tensor model | Heisenberg model | proposals accepted")
    for k, temperature in enumerate(kelvin):
        cells = [
            f"{scan['magnetization'][k]:.4f} ± {scan['magnetization_error'][k]:.4f}"
            for scan in (direct, mapped, isotropic)
        ]
        print(f"{temperature:g}: {' | '.join(cells)} | {direct['surrogate_acceptance'][k]:.2f}")
    print(
        f"the whole job: {seconds:.0f} s of CPU; the ab initio step: {direct['seconds']:.0f} s on the clock"
    )
    require(run, results.converged and direct["equilibrated"].all(), "the curve is not equilibrated")


def precession(run):
    """The Cr trimer without damping: its energy, and ħω of small oscillations beside the Hessian's."""
    cluster, minimum = trimer(run)
    band, frames = cluster.band_energy, tangent_frames(minimum)
    kick = np.einsum("ia,iax->ix", np.random.default_rng(0).normal(size=(3, 2)), frames)
    large = evolve(band, move_along(minimum, 0.5 * kick), duration_fs=200, damping=0)
    excitation, drift = large.energy_meV[0] - band.energy(minimum), np.ptp(large.energy_meV)
    print(f"{excitation:.1f} meV above the minimum, the energy stays within {drift:.1e} meV for 200 fs")
    require(run, drift < 1e-5 * excitation, "the energy is not conserved")

    def after_200_fs(offsets):
        start = move_along(minimum, np.einsum("ia,iax->ix", offsets.reshape(3, 2), frames))
        end = evolve(band, start, duration_fs=200, time_step_fs=1, damping=0).spins
        return np.einsum("iax,ix->ia", frames, end).ravel()

    # The matrix that takes small offsets through a time t has the eigenvalues exp(±iωt).
    advance = [after_200_fs(offsets) - after_200_fs(-offsets) for offsets in 1e-6 * np.eye(6)]
    found = np.sort(np.angle(np.linalg.eigvals(advance)))[3:] * HBAR_MEV_FS / 200
    predicted = spin_waves(band, minimum)
    print(f"trajectories {found.round(5)} meV, Hessian {predicted.round(5)} meV")
    require(run, np.allclose(found, predicted, rtol=1e-3), "the frequencies differ")


def thermostat(run):
    """The Cr trimer's energy per spin at 300 K, by stochastic dynamics and by Monte Carlo."""
    cluster = trimer(run)[0]
    band = cluster.band_energy
    scan = temperature_scan(band, [300], surrogate=fit_model(cluster).model, sweeps=4000, seed=1)
    options = {"duration_fs": 3000, "time_step_fs": 0.2, "damping": 0.5, "temperature_K": 300}
    path = evolve(band, scan.spins[0], seed=1, **options)
    mean = estimate(path.energy_meV[:, None] / 3)
    print(
        f"dynamics, in steps of {path.time_step_fs:.2g} fs: {mean.mean:.2f} ± {mean.error:.2f} meV; "
        f"Monte Carlo: {scan.energy_meV[0]:.2f} ± {scan.energy_error_meV[0]:.2f} meV"
    )
    error = np.hypot(mean.error, scan.energy_error_meV[0])
    require(run, abs(mean.mean - scan.energy_meV[0]) < 3.5 * error, "the energies differ")


def barrier(run):
    """The barrier in meV that reversing the Cr trimer has to cross."""
    cluster, minimum = trimer(run)
    for name, energy in ("ab initio", cluster.band_energy), ("fourth-order", fit_model(cluster).model):
        start = newton(energy, minimum).spins
        path, seconds = timed(gneb, energy, start, -start)
        rigid = np.ptp(rotation_scan(energy, start, axis=[0, 0, 1], step_deg=10).energies_meV)
        print(
            f"{name}: {path.barrier_meV:.5f} after {path.iterations} iterations and {seconds:.1f} s, "
            f"curvatures {np.round(path.saddle_hessian_meV, 3)}; a rigid turn about z takes {rigid:.5f}"
        )
        require(run, path.converged, "the path did not converge")


if __name__ == "__main__":
    sys.exit(main(__doc__, (curve, precession, thermostat, barrier)))
