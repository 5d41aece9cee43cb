"""The integrator holds the arrays of one run, and calls the kernel that advances them."""

import numpy as np

from spinkkr.core import ranks
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.energy import energy_and_gradient
from spinkkr.core.engine.lanes import WIDTH, aligned_zeros
from spinkkr.core.engine.team import ROWS_PER_CALL, run_teams
from spinkkr.core.errors import InputError
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T, BOLTZMANN_MEV_PER_K
from spinkkr.llg.stepping import StageArrays, StageBatch, StepEquation, run_stages
from spinkkr.llg.system import DividedEnergy
from spinkkr.llg.torques import TorqueFields, repeated
from spinkkr.spinmodels.convolution import threads_for
from spinkkr.spinmodels.packed.split import RankSplit, part_count
from spinkkr.spinmodels.packed.transforms import Transforms

_ROWS_PER_CHUNK = 256
_TRANSFORM_COST = 10  # of a stage with a convolution, relative to one without


def thermal_variance(damping: FloatArray, moments_muB: FloatArray, gyromagnetic: float) -> FloatArray:
    """Return the D in T² fs/K of each component of the thermal field, ⟨B(t) B(t')⟩ = D T δ(t − t')."""
    return 2 * damping * BOLTZMANN_MEV_PER_K / (gyromagnetic * BOHR_MAGNETON_MEV_PER_T * moments_muB)


class Integrator:
    """An integrator advances one configuration by steps of `step_fs`, with the Runge–Kutta `tableau`."""

    def __init__(
        self,
        system: DividedEnergy,
        spins: FloatArray,
        damping: FloatArray,
        torques: TorqueFields,
        tableau: FloatArray,
        step_fs: float,
        gyromagnetic: float,
        key: int,
    ) -> None:
        self._system, self._step_fs, self._gyromagnetic = system, step_fs, gyromagnetic
        model = system.model
        self._grid = grid = system.local.grid(fold=True, least_reach=(torques.cells_per_fs != 0).astype(int))
        self._terms, visits = system.local.couplings(grid), len(grid.rows.row)

        count = max(len(damping), len(torques.field_like_T), len(torques.damping_like_T))
        alpha, moments = repeated(damping, count), repeated(model.basis_moments_muB, count)
        thermal_T = np.sqrt(thermal_variance(alpha, moments, gyromagnetic) / step_fs)
        constants = np.column_stack([alpha, gyromagnetic * step_fs / (1 + alpha**2), thermal_T])
        values = np.stack([constants, *(repeated(field, count) for field in torques[:2])], axis=1)
        if count == model.basis_count:
            site_values, site_set = values[..., None].repeat(WIDTH, axis=3), self._terms.basis[grid.rows.kind]
        else:
            site_values = np.stack([grid.per_visit(values[:, part]) for part in range(3)], axis=1)
            site_set = np.arange(visits, dtype=np.uint32)

        # Beyond an open edge the missing neighbour counts as the spin itself, which exerts no torque.
        ahead = np.eye(3, dtype=np.int64)[torques.cells_per_fs != 0]
        cells = np.vstack([ahead, -ahead]).repeat(model.basis_count, axis=0)
        owner = np.resize(np.arange(model.basis_count), len(cells))
        self._equation = StepEquation(
            site_values,
            site_set,
            torques.strength_T(gyromagnetic) > 0,
            grid.links(owner, owner[:, None], cells[:, None]),
            cells @ torques.cells_per_fs / (2 * gyromagnetic),
            torques.nonadiabaticity,
            tableau,
            key,
        )
        chunks = int(np.clip(visits // _ROWS_PER_CHUNK // 2 * 2, 1, 128))
        self._state = StageArrays(
            aligned_zeros(3, grid.row_count, 3),
            aligned_zeros(visits, 3),
            aligned_zeros(visits, 3),
            aligned_zeros(0, 3),
            np.arange(chunks + 1) * visits // chunks,
        )
        self._transforms = None
        if system.convolution is not None and model.site_count > model.basis_count:
            self._transforms = Transforms(system.convolution, grid)
        grid.pack(spins, self._state.spins[0])
        self._stage_cost = visits * self._terms.row_cost
        steps = ROWS_PER_CALL / (self._stage_cost * len(tableau))
        if system.has_outside_terms:
            steps = 5 if system.is_general else steps / _TRANSFORM_COST
        self.longest_batch = int(np.clip(steps, 1, 20_000))

        # A gradient from outside needs the whole configuration at every stage, so every rank takes it all.
        parts = part_count(grid, chunks, 1 if system.has_outside_terms else ranks.place()[1])
        self._cuts, self._is_complete = np.arange(parts + 1) * chunks // parts, True
        bounds = self._state.chunks[self._cuts]
        self._split = None if parts == 1 else RankSplit(grid, bounds, 1, self._terms, self._equation.flow)

    def packed_spins(self) -> FloatArray:
        """Return all that one step hands to the next, for a checkpoint. Writing to it restores one."""
        if self._split is not None and not self._is_complete:
            self._split.complete(self._state.spins[:1])
            self._is_complete = True
        return self._state.spins[0]

    def spins(self) -> FloatArray:
        """Return the current configuration, of shape (n, 3)."""
        return self._grid.unpack(self.packed_spins())

    def finish(self) -> FloatArray:
        """Return the spins, after freeing the buffers, which may leave no room for a second copy."""
        packed = self.packed_spins()
        del self._state, self._transforms
        return self._grid.unpack(packed)

    def advance(
        self, first_step: int, steps: int, drive: FloatArray, recorded: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """Take `steps` steps, and return the moment and the energy before each of the `recorded` ones.

        `drive` holds rows of `Drive.at` for each half step. The last of `recorded` may be the end itself.
        """
        stages = len(self._equation.tableau)
        slot = np.full(steps + 1, -1)
        slot[recorded - first_step] = np.arange(len(recorded))
        # The state at the end is measured by the first stage of one more step, which leaves the spins alone.
        count = steps * stages + int(slot[-1] >= 0)
        drive = np.ascontiguousarray(np.vstack([drive, drive[-1:]]))
        drive[:, 3] = np.sqrt(drive[:, 3])
        record = aligned_zeros(len(recorded), len(self._state.chunks) - 1, 2, 3)
        batch = StageBatch(first_step * stages, count, first_step, drive, slot, record)
        outside_meV = np.zeros(len(recorded))
        if self._split is not None:
            self._run_in_parts(self._split, batch)
        elif not self._system.has_outside_terms:
            self._run(self._state, batch)
        else:
            for index in range(count):
                step, stage = divmod(index, stages)
                is_recorded = stage == 0 and slot[step] >= 0
                source = self._state.spins[2 - stage % 2 if stage else 0]
                gradient, energy = self._outside(source, is_recorded)
                if is_recorded:
                    outside_meV[slot[step]] = energy
                state = self._state._replace(outside=gradient)
                self._run(state, batch._replace(first_stage=batch.first_stage + index, stages=1))
        sums = record.sum(axis=(1, 4))
        return sums[:, 0], sums[:, 1, 0] + outside_meV

    def _outside(self, packed: FloatArray, with_energy: bool) -> tuple[FloatArray, float]:
        """Return ∂E/∂s by visit of the terms that the kernel does not hold, and if asked their energy."""
        convolution, energy = self._system.convolution, 0.0
        if convolution is None:
            spins, source = self._grid.unpack(packed), self._system.source
            energy, gradient = (
                energy_and_gradient(source, spins) if with_energy else (0.0, source.gradient(spins))
            )
            return self._grid.per_visit(self._checked(gradient)), energy
        if (transforms := self._transforms) is None:
            field = self._grid.per_visit(convolution.gradient(self._grid.unpack(packed)))
        else:
            threads, field = threads_for(self._grid.site_count), transforms.field
            transforms.forward(packed, threads)
            transforms.multiply(convolution.spectrum)
            transforms.backward(threads)
        if with_energy:
            energy = 0.5 * float((packed[self._grid.rows.row] * field).sum())
        return field, energy

    def _run(self, state: StageArrays, batch: StageBatch) -> None:
        def work(_: int, board: IntArray, first_chunk: int) -> None:
            run_stages(self._grid.rows, self._terms, self._equation, state, batch, board, first_chunk)

        run_teams(work, 1, len(state.chunks) - 1, batch.stages * self._stage_cost / (len(self._cuts) - 1))

    def _run_in_parts(self, split: RankSplit, batch: StageBatch) -> None:
        first, stop = (0, 0) if split.is_idle else self._cuts[split.part : split.part + 2]
        state = self._state._replace(chunks=self._state.chunks[first : stop + 1])
        record, stages = aligned_zeros(len(batch.record), stop - first, 2, 3), len(self._equation.tableau)
        for index in range(batch.stages):
            if not split.is_idle:
                self._run(
                    state, batch._replace(first_stage=batch.first_stage + index, stages=1, record=record)
                )
            stage = index % stages
            split.exchange(state.spins[0 if stage == stages - 1 else 1 + stage % 2])
        batch.record[:] = np.concatenate(ranks.gather("moments", record), axis=1)
        self._is_complete = False

    def _checked(self, gradient: FloatArray) -> FloatArray:
        """Return `gradient`, unless it turns a spin too far in one step.

        The stiffness of a general energy was only sampled, so the step is watched as the run goes.
        """
        moments = self._system.model.moments_muB
        fields_T = np.linalg.norm(gradient, axis=1) / (BOHR_MAGNETON_MEV_PER_T * moments)
        if not (turn := fields_T.max() * self._gyromagnetic * self._step_fs) < 1:
            cause = f"{self._step_fs:g} fs is unstable: a spin turned by {turn:.2g} rad in a step"
            raise InputError("time_step_fs", cause, "Give a step ten times shorter")
        return gradient
