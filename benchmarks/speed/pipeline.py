"""Time the main job from nothing stored, compiling included, on one core and on two.

    python -m benchmarks.speed.pipeline [--accuracy quick standard] [--job examples/cr3-au111.toml]

Each run is a fresh process with no stored stage. The first, on two cores, also has an empty compiler cache.
Two more, once compiled, give the speed-up from one core to two. A fourth, sampled by py-spy (the extra
`bench`), gives the share of time in BLAS, LAPACK and compiled kernels. Run it on an otherwise idle machine.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

AIM_SECONDS = {"quick": 180, "standard": 600}
AIM_BYTES = 2e9
# The function that tells in which stage a sample was taken.
STAGE_CALLS = {
    "solve_bulk": "bulk",
    "solve_surface": "surface",
    "solve_cluster": "cluster",
    "_take_steps": "steps",
}


def run(job, folder, threads, cache, prefix=()):
    """Seconds by stage, and the peak memory in bytes."""
    command = [
        *prefix,
        sys.executable,
        "-m",
        "spinkkr",
        "run",
        job,
        "--out",
        folder,
        "--store",
        folder,
        "--quiet",
    ]
    environment = os.environ | {"SPINKKR_THREADS": str(threads), "NUMBA_CACHE_DIR": str(cache)}
    start = time.perf_counter()
    with (log := folder.with_suffix(".log")).open("w") as output:
        process = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
    whole = time.perf_counter() - start
    written = folder / "summary.json"
    summary = json.loads(written.read_text()) if written.exists() else {}
    if not summary.get("converged") or (status and not prefix):
        sys.exit(f"The job failed:\n{log.read_text()}")
    seconds = {name: stage["seconds"] for name, stage in summary["scf"].items()}
    seconds["steps"] = sum(step["seconds"] for step in summary["steps"].values())
    return seconds | {"whole": whole}, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def compiled_shares(samples):
    """By stage, the share of samples that end in BLAS, LAPACK or code that numba made."""
    total, compiled = Counter(), Counter()
    for line in samples.read_text().splitlines():
        stack, count = line.rsplit(" ", 1)
        frames = stack.split(";")
        stage = next(
            (
                STAGE_CALLS[name]
                for frame in frames
                if (name := frame.split(" ")[0].split(".")[-1]) in STAGE_CALLS
            ),
            None,
        )
        last_python = max((i for i, frame in enumerate(frames) if ".py" in frame), default=-1)
        native = " ".join(frames[last_python + 1 :])
        # Compiled kernels belong to no library, so they show as bare addresses or under numba's dispatcher.
        inside = re.search(
            r"openblas|mkl|lapack|_dispatcher|call_cfunc|0x[0-9a-f]+ \(\?\)", native, re.IGNORECASE
        )
        for key in (stage, "whole"):
            total[key] += int(count)
            compiled[key] += int(count) * bool(inside)
    return {stage: compiled[stage] / total[stage] for stage in total}


def measure(job_text, accuracy, scratch):
    job = scratch / "job.toml"
    job.write_text(re.sub(r'accuracy = "\w+"', f'accuracy = "{accuracy}"', job_text))
    cache = scratch / "cache"
    first, peak = run(job, scratch / "first", 2, cache)
    (one, _), (two, _) = (run(job, scratch / f"threads-{threads}", threads, cache) for threads in (1, 2))
    shares = {}
    if profiler := shutil.which(
        "py-spy", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    ):
        samples = scratch / "samples.txt"
        prefix = [
            profiler,
            "record",
            "--native",
            "--rate",
            "20",
            "--format",
            "raw",
            "--output",
            samples,
            "--",
        ]
        run(job, scratch / "sampled", 1, cache, prefix)
        shares = compiled_shares(samples)
    print(f"\n{accuracy:10} first run  one core  two cores  speed-up  BLAS or compiled")
    for stage in two:
        share = f"{shares[stage]:.0%}" if stage in shares else "not measured"
        times = f"{first[stage]:7.1f} s {one[stage]:7.1f} s {two[stage]:8.1f} s"
        print(f"{stage:10} {times} {one[stage] / two[stage]:9.2f} {share:>17}")
    if accuracy in AIM_SECONDS:
        print(f"time over its aim of {AIM_SECONDS[accuracy]} s: {first['whole'] / AIM_SECONDS[accuracy]:.2f}")
    print(f"peak memory {peak / 1e9:.2f} GB, over its aim: {peak / AIM_BYTES:.2f}", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--accuracy", nargs="+", default=list(AIM_SECONDS))
    parser.add_argument("--job", type=Path, default=Path(__file__).parents[2] / "examples" / "cr3-au111.toml")
    arguments = parser.parse_args()
    for accuracy in arguments.accuracy:
        with tempfile.TemporaryDirectory() as scratch:
            measure(arguments.job.read_text(), accuracy, Path(scratch))


if __name__ == "__main__":
    main()
