"""Thermal energies of models A, B and C, beside VAMPIRE's (if named).

    python -m benchmarks.validation.spin_engines [--vampire BINARY] [PART ...]

energies    by Monte Carlo
thermostat  by LLG, at each model's time step and at the default one
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.shared.command import by_name, chosen_parts, parser_of
from benchmarks.shared.engine_models import Case, body_centred, dynamics, polarized, simple_cubic, triangular
from benchmarks.shared.peers import Vampire, add_vampire_option
from spinkkr.montecarlo import temperature_scan
from spinkkr.montecarlo.statistics import estimate


def _report_energy(case: Case, name: str, mean: float, error: float) -> None:
    print(
        f"  {case.name} {case.model.site_count:6} spins  {name:28} {mean:9.4f} ± {error:.4f} meV", flush=True
    )


def _report_series(case: Case, name: str, energies_meV: np.ndarray) -> None:
    found = estimate(energies_meV[len(energies_meV) // 5 :, None] / case.model.site_count)
    _report_energy(case, f"{name} ({found.samples:.0f})", found.mean, found.error)


def _report_scan(case: Case, sampler: str, sweeps: int) -> None:
    options = {"spins": polarized(case.model), "sampler": sampler, "sweeps": sweeps, "seed": 1}
    result = temperature_scan(case.model, [case.temperature_K], **options)
    _report_energy(case, f"Monte Carlo, {sampler}", result.energy_meV[0], result.energy_error_meV[0])


def energies(folder: Path, vampire: Path | None) -> None:
    print("Energy per spin, with the independent samples of short series in brackets")
    for case, sweeps in (simple_cubic(), 60_000), (body_centred(), 30_000), (triangular(), 20_000):
        _report_scan(case, "auto", sweeps // 10)
        _report_scan(case, "metropolis", sweeps)
        if vampire:
            peer = Vampire(case, folder, vampire)
            _report_series(case, "VAMPIRE", peer.series(peer.methods[1], 3000, 10, case.temperature_K)[:, 0])


def thermostat(folder: Path, vampire: Path | None) -> None:
    print("Energy per spin by LLG, on lattices small enough for it to equilibrate")
    for case, steps in (simple_cubic(8), 3_000_000), (body_centred(8), 700_000), (triangular(32), 500_000):
        _report_scan(case, "auto", 3000)
        default_fs = dynamics(case, 1000, time_step_fs=None).time_step_fs
        for step_fs in case.time_step_fs, default_fs:
            run = dynamics(case._replace(time_step_fs=step_fs), steps, record_every_fs=100 * step_fs)
            _report_series(case, f"LLG, {step_fs:.3f} fs", run.energy_meV)


if __name__ == "__main__":
    parser = parser_of(__doc__)
    add_vampire_option(parser)
    arguments, parts = chosen_parts(parser, by_name(energies, thermostat))
    with tempfile.TemporaryDirectory() as folder:
        for part in parts:
            part(Path(folder), arguments.vampire)
