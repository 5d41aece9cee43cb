"""The times that `spinkkr check` estimates, beside those that jobs take on one core.

    python -m benchmarks.speed.estimates [--out DIR] JOB.toml ...

Each job runs from nothing stored. Run it twice after installing, since the first run also compiles.
"""

import argparse
import os
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

os.environ |= {"SPINKKR_THREADS": "1", "OMP_NUM_THREADS": "1"}

import spinkkr
from spinkkr._check.step_times import estimates
from spinkkr._job.geometry import ElectronGeometry
from spinkkr._plan import make_plan


def compare(job, out):
    plan = make_plan(job)
    estimated = estimates(plan, plan.electrons and ElectronGeometry.of(plan.electrons))
    # Processor time, which other work on the machine hardly changes.
    with tempfile.TemporaryDirectory() as store, mock.patch("time.perf_counter", time.process_time):
        results = spinkkr.run(job, out=out and out / job.stem, store=store)
    taken = [part["seconds"] for part in (*results.scf.values(), *results.steps.values())]
    for (name, guess, _), seconds in zip(estimated, taken, strict=True):
        print(f"{job.stem:18} {name:20} {seconds:8.1f} s {guess:8.1f} s  {guess / seconds:5.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", type=Path, nargs="+")
    parser.add_argument("--out", type=Path, help="keep the results in this folder")
    options = parser.parse_args()
    warnings.simplefilter("ignore", spinkkr.AccuracyWarning)
    print(f"{'job':18} {'stage or step':20} {'taken':>10} {'estimated':>10}  ratio")
    for job in options.jobs:
        compare(job, options.out)
