"""What each way of sampling the band energy costs, and whether they agree.

    python -m benchmarks.speed.samplers [--store DIR]

Times are CPU seconds. The exit status is 3 if two samplers disagree or anything did not converge.
"""

import sys
import warnings
from itertools import combinations

import numpy as np

import spinkkr
from benchmarks.shared.hosts import CU_001, main, require, timed
from spinkkr.abinitio import Atom, Cluster
from spinkkr.mapping import fit_model, map_exchange
from spinkkr.montecarlo import temperature_scan


def island(run):
    atoms = [Atom("Co", [i, j, 1]) for j in range(4) for i in range(4)]
    return run.solve("Cu", CU_001, Cluster(atoms, environment_shells=0))


def samplers(run):
    """The Co island at 400 K by each sampler, and what a trial and an independent sample cost."""
    cluster = island(run)
    band, model = cluster.band_energy, map_exchange(cluster).model
    start = temperature_scan(model, [100, 400, 1200], seed=1).spins
    band.walker(start[0]).propose(0, start[0, 1])  # compiles
    settings = {
        "recompute": {"sampler": "recompute", "sweeps": 400, "equilibration_sweeps": 20},
        "low-rank": {"sampler": "metropolis", "sweeps": 3000, "equilibration_sweeps": 60},
        "surrogate, mapped": {"surrogate": model},
        "surrogate, fitted": {"surrogate": fit_model(cluster).model},
    }
    scans, per_sweep = {}, {}
    for seed, (name, options) in enumerate(settings.items()):
        scan, seconds = timed(temperature_scan, band, [400], spins=start[1], seed=seed, **options)
        scans[name], per_sweep[name] = scan, seconds / (scan.sweeps + scan.equilibration_sweeps)
        kept = "" if scan.surrogate_acceptance is None else f", {scan.surrogate_acceptance[0]:.2f} accepted"
        print(
            f"{name}: m {scan.magnetization[0]:.4f} ± {scan.magnetization_error[0]:.4f}, "
            f"energy {scan.energy_meV[0]:.2f} ± {scan.energy_error_meV[0]:.2f} meV, "
            f"{scan.independent_samples[0]:.0f} samples in {scan.sweeps} sweeps "
            f"of {1e3 * per_sweep[name]:.1f} ms{kept}"
        )
    for first, second in combinations(scans.values(), 2):
        for key, error in ("magnetization", "magnetization_error"), ("energy_meV", "energy_error_meV"):
            gap = abs(getattr(first, key) - getattr(second, key))
            require(
                run, gap < 3.5 * np.hypot(getattr(first, error), getattr(second, error)), f"{key} differs"
            )
    # The first two are the same Markov chain, so the longer run tells how fast both decorrelate.
    sweeps = {name: scan.sweeps / scan.independent_samples[0] for name, scan in scans.items()}
    sweeps["recompute"] = sweeps["low-rank"]
    for name in scans:
        cost = sweeps[name] * per_sweep[name]
        gain = sweeps["recompute"] * per_sweep["recompute"] / cost
        print(f"{name}: {cost:.3g} s an independent sample, {gain:.0f} times as fast")
    for kelvin, spins in (100, start[0]), (1200, start[2]):
        options = {"sampler": "metropolis", "sweeps": 160, "equilibration_sweeps": 40, "seed": 1}
        with warnings.catch_warnings(action="ignore", category=spinkkr.AccuracyWarning):  # only timed
            seconds = timed(temperature_scan, band, [kelvin], spins=spins, **options)[1]
        print(f"low-rank at {kelvin} K: {per_sweep['recompute'] / (seconds / 200):.0f} times as fast a trial")


if __name__ == "__main__":
    sys.exit(main(__doc__, [samplers]))
