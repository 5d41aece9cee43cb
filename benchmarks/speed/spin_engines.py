"""The speed of Monte Carlo and LLG, beside Spirit (if installed) and VAMPIRE (if named).

    python -m benchmarks.speed.spin_engines [--vampire BINARY] [PART ...]

speed    updates a second on models A, B and C, on one core and on all
samples  independent samples a second at the critical temperature
scaling  time and memory against the number of spins, up to ten million
"""

import importlib.util
import os
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.shared.command import by_name, chosen_parts, parser_of
from benchmarks.shared.engine_models import Case, body_centred, dynamics, polarized, simple_cubic, triangular
from benchmarks.shared.peers import Spirit, Vampire, add_vampire_option
from spinkkr.core.errors import AccuracyWarning
from spinkkr.core.parallel import THREADS_VARIABLE, thread_count
from spinkkr.montecarlo import ThermalResult, temperature_scan
from spinkkr.montecarlo.statistics import estimate

SCAN = np.linspace(0.86, 1.14, 8)  # relative to the model's temperature
OUR_UPDATES = {"A": 1.2e8, "B": 6e7, "C": 1e8}  # about two seconds
PEER_STEPS = {"Spirit": {"A": 50, "B": 20, "C": 70}, "VAMPIRE": {"A": 100, "B": 100, "C": 200}}


def metropolis(case: Case, sweeps: int, factors: Any = (1.0,)) -> ThermalResult:
    """A whole call of the public function, with a fifth of the sweeps to equilibrate."""
    counts = {"sweeps": sweeps - sweeps // 5, "equilibration_sweeps": sweeps // 5, "replicas": 1}
    kelvin, start = case.temperature_K * np.array(factors), polarized(case.model)
    return temperature_scan(case.model, kelvin, spins=start, sampler="metropolis", seed=1, **counts)


def seconds_of(call: Callable[[], object], threads: int = 1) -> tuple[float, float]:
    """CPU and wall-clock time. The runs that are timed are too short to equilibrate."""
    before = os.environ.get(THREADS_VARIABLE, "")
    os.environ[THREADS_VARIABLE] = str(threads)
    try:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            start = time.process_time(), time.perf_counter()
            call()
            return time.process_time() - start[0], time.perf_counter() - start[1]
    finally:
        os.environ[THREADS_VARIABLE] = before


def compile_kernels() -> None:
    seconds_of(lambda: (metropolis(simple_cubic(4), 10), dynamics(simple_cubic(4), 10)))


def peers_for(case: Case, folder: Path, vampire: Path | None) -> list[Any]:
    peers: list[Any] = [Spirit(case, folder)] if importlib.util.find_spec("spirit") else []
    return peers + ([Vampire(case, folder, vampire)] if vampire else [])


def speed(folder: Path, vampire: Path | None, repeats: int) -> None:
    threads = thread_count()
    print(f"Millions of updates per CPU second on one core, best of {repeats}; ratios to a peer's best.")
    print(
        "spinkkr: the whole call, with set-up, measurements and analysis. Peers: a long run less a short one."
    )
    for case in simple_cubic(), body_centred(), triangular():
        count, peers = case.model.site_count, peers_for(case, folder, vampire)
        steps = int(OUR_UPDATES[case.name] / count) // 16 * 16
        ours = {
            ("metropolis", "8 temperatures"): (partial(metropolis, case, steps // 4, SCAN), 2 * steps),
            ("metropolis", "one system"): (partial(metropolis, case, steps), steps),
            ("llg", "heun"): (partial(dynamics, case, steps // 2), steps // 2),
        }
        # Repeats are interleaved, so that a change in the machine's load meets all codes alike.
        times: dict[Any, list[tuple[float, ...]]] = {}
        for _ in range(repeats):
            for method, (call, _) in ours.items():
                team = seconds_of(call, threads)[1] if threads > 1 else np.nan
                times.setdefault(method, []).append((*seconds_of(call), team))
            for peer in peers:
                for method in peer.methods:
                    extra = PEER_STEPS[peer.name][case.name]
                    pair = peer.seconds(method, 10 + extra), peer.seconds(method, 10)
                    times.setdefault((peer.name, method), []).append(pair)
        best = {key: np.min(values, axis=0) for key, values in times.items()}
        print(f"\nModel {case.name}, {count} spins")
        fastest: dict[tuple[str, str], float] = {}
        for peer in peers:
            for method in peer.methods:
                long, short = best[peer.name, method]
                rate = PEER_STEPS[peer.name][case.name] * count / (long - short) / 1e6
                fastest[peer.name, method[0]] = max(rate, fastest.get((peer.name, method[0]), 0))
                print(f"  {peer.name:8} {', '.join(method):27} {rate:7.1f}")
        for method, (_, passes) in ours.items():
            cpu, wall, team = best[method]
            rate = passes * count / cpu / 1e6
            notes = [f"{rate / fastest[peer.name, method[0]]:5.1f} × {peer.name}" for peer in peers]
            notes += [f"{wall / team:.2f} × faster on {threads} threads"] if threads > 1 else []
            print(f"  spinkkr  {', '.join(method):27} {rate:7.1f}   {'   '.join(notes)}", flush=True)


def samples(folder: Path, vampire: Path | None, repeats: int) -> None:
    case = simple_cubic(12)
    print(f"Independent samples of m² per CPU second: model A with 12³ spins at {case.temperature_K} K")

    def report(name: str, count: float, sweeps: int, seconds: float) -> None:
        # The sum of autocorrelations that gives the count is itself this uncertain.
        rate, spread = count / seconds, np.sqrt(12 / count)
        print(
            f"  {name:36} {rate:7.0f} ± {rate * spread:<4.0f} one in {sweeps / count:.1f} sweeps", flush=True
        )

    for sampler, sweeps in {"metropolis": 30_000, "heat-bath": 10_000, "auto": 4000}.items():
        options = {
            "sampler": sampler,
            "sweeps": sweeps,
            "replicas": 8,
            "spins": polarized(case.model),
            "seed": 1,
        }
        start = time.process_time()
        result = temperature_scan(case.model, [case.temperature_K], **options)
        seconds = time.process_time() - start
        relative = 2 * result.magnetization_error[0] / result.magnetization[0]
        count = (3 * (1 - result.binder[0]) - 1) / relative**2
        report(f"spinkkr, {sampler}, 8 replicas", count, 8 * sweeps, seconds)
    if vampire:
        peer, sweeps = Vampire(case, folder, vampire), 30_000
        for method in peer.methods[:2]:
            start = sum(os.times()[2:4])
            series = peer.series(method, sweeps, 20, case.temperature_K)[sweeps // 120 :, 1:]
            report(
                f"VAMPIRE, {method[1]}",
                estimate(series**2).samples,
                20 * len(series),
                sum(os.times()[2:4]) - start,
            )


def _cost_at(engine: Callable[[Case, int], object], length: int, steps: int) -> tuple[float, float]:
    """Nanoseconds for an update, set-up included, and this process's peak memory in GB."""
    compile_kernels()
    case = body_centred(length)
    seconds = seconds_of(lambda: engine(case, steps))[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds / (steps * case.model.site_count) * 1e9, peak / 1e9


def scaling(folder: Path, vampire: Path | None, repeats: int, steps: int = 40) -> None:
    print(f"Model B, {steps} sweeps or steps on one core, set-up included; best of {repeats} processes")
    for engine in metropolis, dynamics:
        for length in 37, 80, 171:
            with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
                cost, peak = min(
                    pool.submit(_cost_at, engine, length, steps).result() for _ in range(repeats)
                )
            print(
                f"  {engine.__name__:10} {2 * length**3:9} spins {cost:6.1f} ns each {peak:5.2f} GB",
                flush=True,
            )


def main() -> None:
    parser = parser_of(__doc__)
    add_vampire_option(parser)
    parser.add_argument("--repeats", type=int, default=2, help="of each timing")
    arguments, parts = chosen_parts(parser, by_name(speed, samples, scaling))
    if arguments.repeats < 1:
        parser.error("--repeats must be 1 or more")
    if speed in parts and not importlib.util.find_spec("spirit"):
        print("Spirit is not installed, so it is left out: pip install spirit")
    compile_kernels()
    with tempfile.TemporaryDirectory() as folder:
        for part in parts:
            part(Path(folder), arguments.vampire, arguments.repeats)
            print()


if __name__ == "__main__":
    main()
