"""Kill a job at random moments, run it again, and compare with the run that was left alone.

    python -m benchmarks.validation.kills [--kills 20] [--signal KILL] [--seed 0]

The job is an Fe dimer on Cu(001), far too coarse for physics. The kills fall in turn on its self-consistency,
its Monte Carlo and its LLG, and checkpoints are written every few hundredths of a second, so that some kills
fall on the writing. Every run is a fork of this process, which saves starting Python each time. The exit
status is 1 unless every number of every result is the same to the last bit.
"""

import argparse
import multiprocessing
import os
import random
import shutil
import signal
import tempfile
import time
from pathlib import Path

import spinkkr
from benchmarks.shared.results import differences
from spinkkr._cli import main as command

JOB = """
bulk = { element = "Cu", lattice = "fcc", a_A = 3.615 }
surface = { miller = [0, 0, 1], substrate_layers = 2, vacuum_layers = 2 }
cluster.environment_shells = 0
cluster.atoms = [{ element = "Fe", site = [0, 0, 1] }, { element = "Fe", site = [1, 0, 1] }]
step = [
  { task = "exchange" },
  { task = "thermal", temperatures_K = [100, 300, 900], sweeps = 15000, seed = 1 },
  { task = "dynamics", temperature_K = 50, duration_fs = 100000, observables = OBSERVABLES, seed = 2 },
]
[method]
accuracy = "quick"
relativity = "scalar"
contour_points = 8
bulk_kmesh = 8
surface_kmesh = 8
tolerance_Ry = 1e-4
""".replace("OBSERVABLES", "{ structure_factor = { q_per_A = [[0.3, 0, 0]] } }")
PARTS = "self-consistency", "Monte Carlo", "LLG"  # during which 0, 1 and 2 steps have finished


def start(job, out):
    def run():
        raise SystemExit(command(["run", str(job), "--out", str(out), "--quiet"]))

    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    return process


def finished_steps(out):
    return len(list(out.glob("checkpoints/*.h5"))) if not (out / "results.h5").exists() else len(PARTS)


def finish(job, out):
    """The exit status and the seconds taken."""
    began, process = time.perf_counter(), start(job, out)
    process.join()
    return process.exitcode, time.perf_counter() - began


def kill_during(part, delay, number, job, out):
    """Whether the signal came while that part was running."""
    process = start(job, out)
    while finished_steps(out) < part and process.is_alive():
        time.sleep(0.005)
    time.sleep(delay)
    is_hit = finished_steps(out) == part and process.is_alive()
    if process.is_alive():
        os.kill(process.pid, number)
    process.join()
    return is_hit and process.exitcode != 0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--signal", choices=["KILL", "TERM", "INT"], default="KILL")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    os.environ["SPINKKR_CHECKPOINT_SECONDS"] = "0.04"
    os.environ.pop("SPINKKR_STORE", None)
    generator, number, failures = random.Random(options.seed), signal.Signals[f"SIG{options.signal}"], 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (job := folder / "job.toml").write_text(JOB)
        expected = spinkkr.run(job, out=folder / "whole")
        seconds = [sum(stage["seconds"] for stage in expected.scf.values())]
        seconds += [expected.steps[name]["seconds"] for name in ("thermal", "dynamics")]
        files = sorted(path.relative_to(folder / "whole") for path in (folder / "whole").rglob("*"))
        print(f"{'during':18}{'after s':>8}{'files kept':>12}{'resumed in s':>14}  result")
        for kill in range(options.kills):
            part = kill % len(PARTS)
            while True:
                out, delay = Path(tempfile.mkdtemp(dir=folder)), generator.uniform(0, seconds[part])
                if part:  # the stages have been through kills of their own
                    shutil.copytree(folder / "whole" / "stages", out / "stages")
                if kill_during(part, delay, number, job, out):
                    break
                seconds[part] = delay  # the first run had to load the kernels too
            kept = len(list(out.glob("checkpoints/**/*.h5" if part else "stages/**/*.h5")))
            status, taken = finish(job, out)
            faults = {"exit status": status} if status else {}
            faults = faults or differences(expected._tree, spinkkr.load(out)._tree)
            left = {path.relative_to(out) for path in out.rglob("*")}.symmetric_difference(files)
            faults |= {str(path): "left or lost" for path in left}
            failures += bool(faults)
            print(f"{PARTS[part]:18}{delay:8.2f}{kept:12}{taken:14.1f}  {faults or 'the same'}", flush=True)
    print(f"{options.kills - failures} of {options.kills} resumed to the uninterrupted result")
    return int(failures > 0)


if __name__ == "__main__":
    raise SystemExit(main())
