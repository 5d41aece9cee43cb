"""Runs a benchmark model in Spirit or in VAMPIRE, after checking that they give it the same energy."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy import constants

from benchmarks.shared.engine_models import DAMPING, MOMENT_MUB, Case, polarized
from spinkkr.core.arrays import FloatArray
from spinkkr.core.spins import random_spins

JOULE_PER_MEV = constants.e / 1000


def _line(*values: Any) -> str:
    return " ".join(str(item) for value in values for item in np.ravel(value).tolist())


def _require_same_energy(peer: str, theirs_meV: float, ours_meV: float, spins: int) -> None:
    if abs(theirs_meV - ours_meV) > 1e-5 * abs(ours_meV) + 1e-6 * spins:
        raise RuntimeError(f"{peer} gives {theirs_meV} meV and spinkkr {ours_meV} meV: the models differ")


@contextmanager
def _silenced() -> Iterator[None]:
    """Spirit prints from C++, which Python's own redirection does not reach."""
    sys.stdout.flush()
    saved = os.dup(1)
    with open(os.devnull, "w") as sink:
        os.dup2(sink.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(saved, 1)
            os.close(saved)


class Spirit:
    name = "Spirit"
    methods = (("metropolis", "cone"), ("llg", "heun"))

    def __init__(self, case: Case, folder: Path) -> None:
        model, self._case, self._config = case.model, case, folder / "spirit.cfg"
        pairs = [_line(pair.i, pair.j, pair.cell, -pair.J_meV, -pair.D_meV) for pair in model.pairs()]
        lines = [
            *(f"{key} 0" for key in ("log_to_console", "log_to_file", "llg_output_any", "mc_output_any")),
            "lattice_constant 1\nbravais_vectors",
            *map(_line, model.cell_A),
            f"basis\n{model.basis_count}",
            *map(_line, model.basis_positions_A @ np.linalg.inv(model.cell_A)),
            _line("n_basis_cells", model.supercell),
            _line("mu_s", model.basis_moments_muB),
            "hamiltonian heisenberg_pairs",
            _line("boundary_conditions", np.array(model.periodic, dtype=int)),
            f"external_field_magnitude {model.field_T[2]}\nexternal_field_normal 0 0 1",
            f"anisotropy_magnitude {-model.onsite_meV[0, 2, 2]}\nanisotropy_normal 0 0 1",
            f"mc_temperature {case.temperature_K}\nllg_temperature {case.temperature_K}",
            f"llg_damping {DAMPING}\nllg_dt {case.time_step_fs / 1000}",
            "llg_force_convergence 0\nllg_n_iterations_amortize 10",
            f"n_interaction_pairs {len(pairs)}\ni j da db dc Jij Dijx Dijy Dijz",
            *pairs,
        ]
        self._config.write_text("\n".join(lines) + "\n")
        self._check_model()

    @contextmanager
    def _state(self, spins: FloatArray) -> Iterator[Any]:
        from spirit import state, system

        model = self._case.model
        with _silenced(), state.State(str(self._config), quiet=True) as handle:
            # Spirit runs fastest over the first lattice direction, and we over the last.
            ordered = spins.reshape(*model.supercell, model.basis_count, 3).transpose(2, 1, 0, 3, 4)
            system.get_spin_directions(handle)[:] = ordered.reshape(-1, 3)
            system.update_data(handle)
            yield handle

    def _check_model(self) -> None:
        from spirit import system

        model = self._case.model
        spins = random_spins(model.site_count, np.random.default_rng(0))
        with self._state(spins) as handle:
            energy = system.get_energy(handle)
        _require_same_energy(self.name, energy, model.energy(spins), model.site_count)

    def seconds(self, method: tuple[str, str], steps: int) -> float:
        from spirit import simulation

        kind = (
            (simulation.METHOD_LLG, simulation.SOLVER_HEUN) if method[0] == "llg" else (simulation.METHOD_MC,)
        )
        with self._state(polarized(self._case.model)) as handle:
            start = time.process_time()
            done = simulation.start(handle, *kind, n_iterations=steps).total_iterations
            seconds = time.process_time() - start
        if done != steps:
            raise RuntimeError(f"Spirit made {done} steps of {steps}")
        return seconds


class Vampire:
    name = "VAMPIRE"
    methods = (("metropolis", "adaptive"), ("metropolis", "hinzke-nowak"), ("llg", "heun"))

    def __init__(self, case: Case, folder: Path, binary: Path) -> None:
        model, self._case, self._folder, self._binary = case.model, case, folder, binary.resolve()
        bonds = [(pair.i, pair.j, np.array(pair.cell), pair.tensor_meV) for pair in model.pairs()]
        bonds += [(j, i, -cell, tensor.T) for i, j, cell, tensor in bonds]
        isotropic = not any(pair.D_meV.any() for pair in model.pairs())
        fractions = model.basis_positions_A @ np.linalg.inv(model.cell_A)
        # Its cells are boxes, but bonds go by cell index, so an oblique lattice keeps its energy.
        cell = [
            "3 3 3\n1 0 0\n0 1 0\n0 0 1",
            f"{model.basis_count} 1",
            *(_line(site, fraction, 0, 0, 0) for site, fraction in enumerate(fractions)),
            f"{len(bonds)} {'isotropic' if isotropic else 'tensorial'}",
            *(
                _line(index, i, j, offset, -JOULE_PER_MEV * (tensor[0, 0] if isotropic else tensor))
                for index, (i, j, offset, tensor) in enumerate(bonds)
            ),
        ]
        material = [
            "material:num-materials = 1",
            f"material[1]:damping-constant = {DAMPING}",
            f"material[1]:atomic-spin-moment = {MOMENT_MUB} !muB",
            "material[1]:initial-spin-direction = 0,0,1",
        ]
        if easy_axis := -JOULE_PER_MEV * model.onsite_meV[0, 2, 2]:
            material.append(f"material[1]:uniaxial-anisotropy-constant = {easy_axis}")
        (folder / "model.ucf").write_text("\n".join(cell) + "\n")
        (folder / "model.mat").write_text("\n".join(material) + "\n")
        cold = self.series(self.methods[2], steps=1, every=1, temperature_K=0)[0, 0]
        _require_same_energy(self.name, cold, model.energy(polarized(model)), model.site_count)

    def series(self, method: tuple[str, str], steps: int, every: int, temperature_K: float) -> FloatArray:
        """Rows of the total energy in meV and the length of the magnetisation."""
        model, is_llg = self._case.model, method[0] == "llg"
        settings = [
            *(
                f"create:periodic-boundaries-{axis}"
                for axis, on in zip("xyz", model.periodic, strict=True)
                if on
            ),
            *(
                f"dimensions:system-size-{axis} = {3 * n} !A"
                for axis, n in zip("xyz", model.supercell, strict=True)
            ),
            "material:file = model.mat\nmaterial:unit-cell-file = model.ucf",
            f"sim:program = time-series\nsim:temperature = {temperature_K}",
            f"sim:total-time-steps = {steps}\nsim:time-steps-increment = {every}",
            f"sim:time-step = {self._case.time_step_fs}e-15",
            f"sim:integrator = {'llg-heun' if is_llg else 'monte-carlo'}",
            *([] if is_llg else [f"montecarlo:algorithm = {method[1]}"]),
            *([f"sim:applied-field-strength = {model.field_T[2]} !T"] if model.field_T.any() else []),
            "output:total-energy\noutput:magnetisation-length\noutput:precision = 10",
        ]
        (self._folder / "input").write_text("\n".join(settings) + "\n")
        subprocess.run([self._binary], cwd=self._folder, check=True, capture_output=True)
        return np.loadtxt(self._folder / "output", ndmin=2) / [JOULE_PER_MEV, 1]

    def seconds(self, method: tuple[str, str], steps: int) -> float:
        start = sum(os.times()[2:4])
        self.series(method, steps, steps, self._case.temperature_K)
        return sum(os.times()[2:4]) - start


def add_vampire_option(parser: argparse.ArgumentParser) -> None:
    def existing_file(name: str) -> Path:
        if not Path(name).is_file():
            parser.error(f"{name} is not a file")
        return Path(name)

    parser.add_argument("--vampire", type=existing_file, metavar="BINARY", help="the serial VAMPIRE program")
