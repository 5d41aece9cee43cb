"""The domain wall of examples/co-nanocontact.toml at several stretches, beside the published values.

    python -m benchmarks.validation.nanocontact [OPTION ...] [STRETCH ...]

Published values are from Balogh, First principles simulations of magnetic nanostructures (2015), section 5.2.
An interrupted run goes on under the same command. The exit status is 3 if anything did not converge.
"""

import argparse
import resource
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit

import spinkkr

JOB = Path(__file__).parents[2] / "examples" / "co-nanocontact.toml"
NEIGHBOUR_A, CENTRE, ATOMS = 2.506, 14, 29
HARMONICS = [(1, 0), (2, 0), (2, 2), (3, 0), (3, 2), (4, 0), (4, 2), (4, 4)]
# K2, K4 and K6, then the coefficients of HARMONICS, in meV.
PUBLISHED = {
    0.9: ("-10.0 0.36 0.499", "-247 -30.0 2.54 3.06 -0.093 1.72 0.125 -0.005"),
    1.0: ("-15.2 2.17 -0.040", "-212 -32.4 0.51 0.71 0.108 4.94 0.108 -0.041"),
    1.1: ("-14.4 2.24 -0.083", "-176 -28.4 -0.92 -1.43 0.267 4.85 0.001 -0.187"),
}


def contact(factor, accuracy, variant):
    job = tomllib.loads(JOB.read_text(encoding="utf-8"))
    job["method"]["accuracy"] = accuracy
    if variant == "spheres":
        job["method"]["charge_count"] = "spheres"
    elif variant == "open":
        without_small_spheres(job)
    for layer in job["surface"]["overlayers"]:
        if isinstance(layer, dict) and "spacing_A" in layer:
            layer["spacing_A"] *= factor
    return job


def without_small_spheres(job):
    """Seven layers, of which the three in the middle lie straight above each other and overlap by 24%."""
    moved = [{"element": "Vac", "spacing_A": NEIGHBOUR_A, "shift": [by, by]} for by in (0.5, -0.5)]
    job["surface"]["overlayers"] = ["Vac", "Vac", "Vac", *moved, "Vac", "Vac"]
    for atom in job["cluster"]["atoms"]:
        atom["site"][2] -= (atom["site"][2] > 4) + (atom["site"][2] > 6)
    corners = [(2, 1), (1, 4), (2, 7)]
    job["cluster"]["environment"] = [
        [i, j, n] for far, n in corners for i in (-far, far) for j in (-far, far)
    ]


def tanh_width(heights, spins):
    """d_w of θ(z) = -(π/2) tanh(2z/d_w), with θ from the wall's centre towards the lower lead's moment."""
    layers, members = np.unique((heights - heights[CENTRE]).round(3), return_inverse=True)
    angles = np.bincount(members, np.arctan2(spins[:, 0], spins @ spins[CENTRE])) / np.bincount(members)
    return curve_fit(lambda z, width: -np.pi / 2 * np.tanh(2 * z / width), layers, angles, [5.0])[0][0]


def print_figures(results, factor):
    steps, (fourier, harmonics) = results.steps, PUBLISHED.get(factor, ("none", "none"))
    sites, cycloidal = steps["self-consistent"]["sites"], steps["cycloidal"]
    print(f"  moves between renewals: {steps['self-consistent']['moves_deg'].round(2)}°")
    print(
        f"  central atom: spin {sites['spin_moment_muB'][CENTRE]:.3f}, "
        f"orbital {sites['orbital_moment_muB'][CENTRE]:.3f} μB | 2.35 to 2.49"
    )
    for name in ("cycloidal", "helical", "off-the-saddle"):
        wall, above = steps[name], steps[name]["total_energy_meV"] - cycloidal["total_energy_meV"]
        print(
            f"  {name}: {above:z.3f} meV, lowest Hessian eigenvalue {wall['lowest_hessian_meV']:.2f} meV, "
            f"central spin {wall['spins'][CENTRE].round(3) + 0}"
        )
    width = tanh_width(sites["position_A"][:ATOMS, 2], cycloidal["spins"])
    print(f"  d_w: {width / NEIGHBOUR_A:.3f} neighbour distances | about {2.34 * factor:.2f}")
    print(f"  barrier: {np.ptp(steps['rotation']['energies_meV']):.2f} meV | 32.0 at stretch 1")
    print("  K2, K4, K6:", *steps["rotation"]["fourier"]["cos_meV"][2:7:2].round(3), "|", fourier)
    series = steps["central-atom"]
    found = dict(zip(zip(series["l"], series["m"], strict=True), series["coefficients_meV"], strict=True))
    print(f"  {HARMONICS}:", *(f"{found[each]:.3f}" for each in HARMONICS), "|", harmonics)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("stretches", nargs="*", type=float, default=[1.0, 0.9, 1.1], metavar="STRETCH")
    parser.add_argument(
        "--out", type=Path, default="out/nanocontact", help="a folder for each stretch goes here"
    )
    parser.add_argument("--store", default="out/validation", help="where converged stages are kept")
    parser.add_argument("--accuracy", choices=["quick", "standard"], default="quick")
    parser.add_argument(
        "--variant",
        choices=["open", "spheres"],
        help="open: no small empty spheres; spheres: that charge_count",
    )
    arguments, status = parser.parse_args(), 0
    for factor in arguments.stretches:
        name = "-".join(filter(None, [f"{factor:.2f}", arguments.accuracy, arguments.variant]))
        start, job = time.perf_counter(), contact(factor, arguments.accuracy, arguments.variant)
        with spinkkr.show_progress():
            results = spinkkr.run(job, out=arguments.out / name, store=arguments.store)
        used = resource.getrusage(resource.RUSAGE_SELF)
        print(
            f"Stretch {factor:.2f}: {(time.perf_counter() - start) / 60:.0f} minutes; so far "
            f"{(used.ru_utime + used.ru_stime) / 60:.0f} core minutes and {used.ru_maxrss / 1e6:.1f} GB"
        )
        if results.converged:
            print_figures(results, factor)
        else:
            status = 3
            print("  NOT CONVERGED:", *results.warnings, sep="\n  ")
    return status


if __name__ == "__main__":
    sys.exit(main())
