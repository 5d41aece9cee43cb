"""The search for the critical temperature over many seeds, and its speed on iron.

    python -m benchmarks.validation.curie seeds [--models NAME ...] [--seeds 20] [--sweeps N]
    python -m benchmarks.validation.curie films
    python -m benchmarks.validation.curie speed --baseline PYTHON

seeds   whether every seed ends as it should, and whether the scatter is that of the error bars
films   how the crossing of an easy-axis film moves with its size
speed   examples/fe-bcc.toml and dynamics on its model, beside the spinkkr of another Python
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from scipy import stats

import spinkkr
from spinkkr.montecarlo import temperature_scan
from spinkkr.spinmodels import SpinModel, terms

IRON = Path(__file__).parents[2] / "examples" / "fe-bcc.toml"
DYNAMICS = """
import sys, time, numpy, spinkkr, spinkkr.llg
model = spinkkr.load(sys.argv[1]).model.replace(supercell=[int(sys.argv[2])] * 3)
spins = numpy.tile([0.0, 0.0, 1.0], (model.site_count, 1))
for steps in 2, int(sys.argv[3]):  # the first run compiles
    start = time.perf_counter()
    run = spinkkr.llg.evolve(
        model, spins, duration_fs=steps / 50, time_step_fs=0.02, temperature_K=300, record_every_fs=1, seed=1
    )
print(time.perf_counter() - start, run.energy_meV[-1] / model.site_count)
"""


def nearest_neighbours(J_meV: float, dimension: int, K_meV: float = 0) -> SpinModel:
    parts = [terms.exchange(0, 0, cell=cell, J_meV=J_meV) for cell in np.eye(3, dtype=int)[:dimension]]
    parts.append(terms.onsite_tensors([np.diag([0, 0, K_meV])]))
    return SpinModel([[0, 0, 0]], [2.0], parts, cell_A=2.5 * np.eye(3), periodic=np.arange(3) < dimension)


def iron() -> tuple[SpinModel, list[float], list[int]]:
    job = tomllib.loads(IRON.read_text(encoding="utf-8"))
    exchange, thermal = job["step"]
    return spinkkr.run(job | {"step": [exchange]}).model, thermal["temperatures_K"], thermal["sizes"]


MODELS = {
    "cubic": lambda: (nearest_neighbours(-10, 3), [50, 150, 250, 350], [6, 12]),
    "antiferromagnet": lambda: (nearest_neighbours(10, 3), [50, 150, 250, 350], [6, 12]),
    "easy-axis": lambda: (nearest_neighbours(-10, 2, -4), [40, 80, 120, 160], [12, 24]),
    "isotropic": lambda: (nearest_neighbours(-10, 2), [10, 20, 40, 60, 80, 100], [8, 16]),
    "iron": iron,
}


def seeds(names: list[str], count: int, sweeps: int | None) -> bool:
    """Whether every model has passed."""
    passed = True
    for name in names:
        (model, kelvin, sizes), start = MODELS[name](), time.process_time()
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            runs = [
                temperature_scan(model, kelvin, sizes=sizes, sweeps=sweeps, seed=seed)
                for seed in range(1, count + 1)
            ]
        settled = sum(bool(run.search_converged and run.equilibrated.all()) for run in runs)
        found = [(run.critical_temperature_K, run.critical_temperature_error_K) for run in runs]
        found = np.array([pair for pair in found if pair[0] is not None])
        seconds = (time.process_time() - start) / count
        print(f"{name}: {len(found)} of {count} find one, {settled} converge, {seconds:.1f} CPU seconds each")
        for message in sorted({str(doubt.message) for doubt in doubts}):
            print(f"  warning: {message}")
        passed &= settled == count and len(found) == (0 if name == "isotropic" else count)
        if len(found) > 1:
            values, errors = found.T
            mean = np.average(values, weights=errors**-2)
            squares = (((values - mean) / errors) ** 2).sum()
            chance = 2 * min(stats.chi2.cdf(squares, len(found) - 1), stats.chi2.sf(squares, len(found) - 1))
            print(
                f"  mean {mean:.2f} K, scatter {values.std(ddof=1):.2f} K, error bar {errors.mean():.2f} K; "
                f"χ² = {squares:.1f} for {len(found) - 1} degrees of freedom, p = {chance:.2f}",
                flush=True,
            )
            passed &= chance > 0.002
    return passed


def films() -> None:
    warnings.simplefilter("ignore", spinkkr.AccuracyWarning)
    for K_meV, sizes in (-2, [4, 8, 16]), (-0.5, [8, 16, 32]):
        for size in sizes:
            model = nearest_neighbours(-10, 2, K_meV)
            run = temperature_scan(
                model, [60, 100], sizes=[size, 2 * size], sweeps=2000, precision=0.005, seed=1
            )
            found = f"{run.critical_temperature_K:.1f} ± {run.critical_temperature_error_K:.1f} K"
            print(f"K = {K_meV} meV, sizes {size} and {2 * size}: {found}", flush=True)


def speed(baseline: str) -> None:
    pythons = {"baseline": baseline, "this": sys.executable}
    with tempfile.TemporaryDirectory() as folder:
        seconds = {}
        for name, python in pythons.items():
            start, out = time.perf_counter(), Path(folder) / name
            done = subprocess.run(
                [python, "-m", "spinkkr", "run", IRON, "--out", out], capture_output=True, cwd=folder
            )
            seconds[name], thermal = time.perf_counter() - start, spinkkr.load(out).steps["thermal"]
            print(
                f"{name}: {seconds[name]:.0f} s, of which {thermal['seconds']:.0f} s are Monte Carlo; "
                f"{thermal['critical_temperature_K']:.1f} ± {thermal['critical_temperature_error_K']:.1f} K, "
                f"exit status {done.returncode}",
                flush=True,
            )
        print(f"The job is {seconds['baseline'] / seconds['this']:.1f} times as fast.")
        for (length, steps), threads in product([(20, 1500), (40, 300)], ["1", "2"]):
            for name, python in pythons.items():
                command = [python, "-c", DYNAMICS, Path(folder) / "baseline", str(length), str(steps)]
                environment = os.environ | {"SPINKKR_THREADS": threads}
                output = subprocess.check_output(command, text=True, cwd=folder, env=environment)
                seconds[name], energy = map(float, output.split())
                print(
                    f"{name}: {steps} steps of {length}³ spins in {seconds[name]:.2f} s, to {energy:.9f} meV"
                )
            gain = seconds["baseline"] / seconds["this"]
            print(f"On {threads} of the cores, the dynamics is {gain:.1f} times as fast.", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["seeds", "films", "speed"])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--sweeps", type=int, help="in place of the default of a scan")
    parser.add_argument(
        "--baseline", metavar="PYTHON", help="one that has an earlier spinkkr, already compiled"
    )
    arguments = parser.parse_args()
    if arguments.part == "seeds":
        return int(not seeds(arguments.models, arguments.seeds, arguments.sweeps))
    if arguments.part == "films":
        films()
    elif arguments.baseline is None:
        parser.error("speed needs --baseline")
    else:
        speed(arguments.baseline)
    return 0


if __name__ == "__main__":
    sys.exit(main())
