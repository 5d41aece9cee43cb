"""Which of ten ordinary crystals, films and clusters warn, and why; then the remedies that they name.

    python -m benchmarks.validation.doubts [--store DIR] [NAME ...]

Each step is printed with the errors of its map, and a star marks those beyond their limit.
"""

import argparse
import sys
import warnings
from pathlib import Path

import spinkkr
from spinkkr.mapping.doubts.findings import MEASURES


def step(task, **keys):
    return {"task": task, **keys}


def crystal(element, lattice, a_A):
    return {"bulk": {"element": element, "lattice": lattice, "a_A": a_A}, "method": {"accuracy": "quick"}}


def on(substrate, miller, vacuum_layers, **keys):
    layers = {"substrate_layers": 4, "vacuum_layers": vacuum_layers}
    return substrate | {"surface": {"miller": miller} | layers | keys}


def atoms(element, sites, spins=None):
    spins = spins or [[0, 0, 1]] * len(sites)
    return [{"element": element, "site": site, "spin": spin} for site, spin in zip(sites, spins, strict=True)]


def ferromagnet(system, *kelvin):
    thermal = step("thermal", temperatures_K=list(kelvin), sizes=[6, 9], sweeps=1500, seed=1)
    return system | {"step": [step("exchange"), step("spin-waves"), step("ordering"), thermal]}


def film(system, radius_A, *more):
    thermal = step("thermal", temperatures_K=[100, 300], sweeps=2000, seed=1)
    steps = [step("exchange", radius_A=radius_A), step("ground-state", starts=2), *more, thermal]
    return system | {"model": {"supercell": [12, 12, 1]}, "step": steps}


def cluster(system, task="exchange", **keys):
    thermal = step("thermal", temperatures_K=[10, 100, 300], seed=1, **keys)
    return system | {"step": [step(task), step("ground-state", seed=1, **keys), thermal]}


def altermagnet(radius_A):
    bulk = {"structure": str(Path(__file__).with_name("CrSb.cif")), "spins": [1, -1, 0, 0]}
    steps = [step("exchange", radius_A=radius_A), step("ordering"), step("spin-waves", path="GMKGALG")]
    return {"bulk": bulk, "method": {"accuracy": "quick"}, "step": steps}


COPPER, PLATINUM, GOLD = crystal("Cu", "fcc", 3.615), crystal("Pt", "fcc", 3.92), crystal("Au", "fcc", 4.0644)
SQUARE = [[0, 0, 1], [1, 0, 1], [0, 1, 1], [1, 1, 1]]
FE_DIMER = on(COPPER, [0, 0, 1], 4) | {"cluster": {"atoms": atoms("Fe", SQUARE[:2])}}
CO_SQUARE = on(COPPER, [0, 0, 1], 4) | {"cluster": {"atoms": atoms("Co", SQUARE)}}
FE_ADATOM = on(COPPER, [0, 0, 1], 4) | {"cluster": {"atoms": atoms("Fe", SQUARE[:1])}}
NEEL = [[-0.866025, -0.5, 0], [0, 1, 0], [0.866025, -0.5, 0]]
CR_TRIMER = on(GOLD, [1, 1, 1], 5) | {
    "cluster": {"environment_shells": 1, "atoms": atoms("Cr", [[0, 0, 1], [0, 1, 1], [1, 0, 1]], NEEL)}
}

JOBS = {
    "fe": ferromagnet(crystal("Fe", "bcc", 2.8665), 700, 800, 900, 1000),
    "co": ferromagnet(crystal("Co", "fcc", 3.544), 1000, 1100, 1200, 1300),
    "ni": ferromagnet(crystal("Ni", "fcc", 3.524), 260, 290, 320, 350),
    "crsb": altermagnet(10),
    "co-cu001": film(on(COPPER, [0, 0, 1], 3, overlayers=["Co"]), 10, step("spin-waves"), step("rotation")),
    "co-pt111": film(
        on(PLATINUM, [1, 1, 1], 3, overlayers=[{"element": "Co", "spacing_A": 2.03}]), 14, step("rotation")
    ),
    "fe1-cu001": cluster(FE_ADATOM),
    "fe2-cu001": cluster(FE_DIMER),
    "co4-cu001": cluster(CO_SQUARE),
    "cr3-au111": cluster(CR_TRIMER),
    # The remedies.
    "crsb-18": altermagnet(18),
    "cr3-fit": cluster(CR_TRIMER, "fit"),
    "cr3-abinitio": cluster(CR_TRIMER, energy="abinitio"),
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(JOBS))
    parser.add_argument("--store", default="out/validation", help="where converged stages are kept")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(JOBS):
        parser.error(f"unknown names {sorted(unknown)}; choose from {', '.join(JOBS)}")
    warnings.simplefilter("ignore", spinkkr.AccuracyWarning)  # they are printed from the results
    failures = 0
    for name in arguments.names or JOBS:
        results = spinkkr.run(JOBS[name], store=arguments.store)
        failures += not results.converged
        print(f"{name}: {len(results.warnings)} warnings")
        for task, result in results.steps.items():
            errors = [
                f"{key} {value:.2f}{'*' if value > MEASURES[key].limit else ''}"
                for key, value in result.get("map_errors", {}).items()
            ]
            if "error" in result:
                errors = [f"torques on random configurations {result['error']['torque_relative']:.2f}"]
            print(f"  {task}: {', '.join(errors)}")
        print("".join(f"  warning: {warning}\n" for warning in results.warnings), flush=True)
    return 3 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
