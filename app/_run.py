"""Running a job."""

import json
import os
import platform
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import spinkkr
from spinkkr._folder import OutputFolder, writable_folder, writing
from spinkkr._job.rashba import rashba_record
from spinkkr._job.schema import within
from spinkkr._plan import JobPlan, JobSource, make_plan
from spinkkr._results import Results
from spinkkr._resume import FinishedSteps, source_hash, step_keys
from spinkkr._stages import method_record, solve_stage, stage_names, stage_record
from spinkkr._tasks.judging import judged
from spinkkr._tasks.step import SeededStep, Step
from spinkkr._tasks.workspace import Workspace
from spinkkr.abinitio import MagneticCell
from spinkkr.core import interrupts, ranks
from spinkkr.core.checkpoint import given_interval
from spinkkr.core.doubts import held_back
from spinkkr.core.errors import AccuracyWarning, ConvergenceError, InputError
from spinkkr.core.parallel import blas_within_rank, thread_count
from spinkkr.core.progress import announce
from spinkkr.core.store import Tree, fingerprint
from spinkkr.core.units import CONVENTION

STORE_VARIABLE = "SPINKKR_STORE"
_LIBRARIES = "numpy", "scipy", "numba"  # those that the last digits depend on


def check(job: JobSource) -> None:
    """Raise the `InputError` that `run` would raise before it starts, and compute nothing.

    Parameters
    ----------
    job
        The path of a job file, or a dictionary with the same keys, as for `run`.
    """
    make_plan(job)


def run(
    job: JobSource, *, out: str | os.PathLike[str] | None = None, store: str | os.PathLike[str] | None = None
) -> Results:
    """Check a whole job, then run it.

    Parameters
    ----------
    job
        The path of a job file, or a dictionary with the same keys, in which arrays may stand for lists.
    out
        The folder for summary.json, results.h5 and report.html, and for the checkpoints from which the same
        job goes on if it is stopped. A job that has finished there is not run again. Without a folder,
        nothing is written.
    store
        The folder in which self-consistent stages are kept and found again. By default it is the
        environment variable SPINKKR_STORE, or else `stages` in `out`; without either, nothing is kept.

    Bad input raises `InputError`. A stage or step that does not converge raises nothing: it gives an
    `AccuracyWarning`, and `Results.converged` is false. What has finished is written whatever ends the run.
    Under `mpiexec`, every rank calls this with the same arguments, and gets the same results or error.
    """
    with interrupts.watching(), ranks.joined(), blas_within_rank(), ExitStack() as stack:
        if not ranks.is_first():
            stack.enter_context(warnings.catch_warnings(action="ignore"))
        given_interval()  # refuses a bad one
        plan = make_plan(job)
        folder = None if out is None else stack.enter_context(OutputFolder(out, inputs=plan.files))
        progress = _Run(plan, _store_folder(plan, store, None if folder is None else folder.path), folder)
        if len(set(ranks.gather("job", (progress.tree["fingerprint"], str(out))))) > 1:
            remedy = f"Give all the same, or set {ranks.MPI_VARIABLE}=0 if each is to work alone"
            raise InputError(plan.source, "the ranks have different jobs, folders or installations", remedy)
        return progress.finish() if folder is None else _run_in(folder, progress, plan)


def _run_in(folder: OutputFolder, progress: "_Run", plan: JobPlan) -> Results:
    earlier = ranks.from_first("folder", lambda: folder.prepare(progress.tree["fingerprint"], progress.keys))
    if earlier is not None:
        announce(f"This job has already finished in {folder.path}, so nothing is computed.")
        for message in earlier.warnings[len(plan.warnings) :]:
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        return earlier
    try:
        results = progress.finish()
    except BaseException:
        if progress.tree["scf"] or progress.tree["steps"]:
            with suppress(InputError):  # a full disk must not hide what has ended the run
                folder.write(progress.results())
        raise
    folder.write(results)
    return results


def _store_folder(plan: JobPlan, store: str | os.PathLike[str] | None, out: Path | None) -> Path | None:
    if plan.electrons is None:
        return None
    if store is not None:
        return writable_folder(store, "--store")
    if variable := os.environ.get(STORE_VARIABLE):
        return writable_folder(variable, STORE_VARIABLE)
    return None if out is None else writable_folder(out / "stages", "--out")


class _Run:
    """This is a job under way. `results` can be asked for at any moment."""

    def __init__(self, plan: JobPlan, store: Path | None, folder: OutputFolder | None) -> None:
        self._plan, self._store, self._start = plan, store, time.perf_counter()
        self._checkpoints, hashes = None if folder is None else folder.checkpoints, plan.file_hashes()
        self.keys = step_keys(plan.job, hashes)
        self._work = Workspace(plan.model, plan.model_options, plan.species)
        self._work.configurations |= plan.spin_files
        self.tree: Tree = {
            "version": spinkkr.__version__,
            "convention": CONVENTION,
            "job": json.dumps(plan.job),
            "sha256": hashes,
            "fingerprint": fingerprint([source_hash(), hashes, plan.job]),
            "environment": {"python": platform.python_version()}
            | {name: metadata.version(name) for name in _LIBRARIES}
            | {"ranks": ranks.place()[1], "threads": thread_count()},
            "method": None if plan.electrons is None else method_record(plan.electrons),
            "rashba": None if plan.rashba is None else rashba_record(plan.rashba),
            "species": plan.species,
            "warnings": list(plan.warnings),
            "scf": {},
            "steps": {},
        }
        if plan.rashba is not None:
            self._work.magnet = plan.rashba
            self._work.spins = np.array([site.spin for site in plan.rashba.sites])

    def finish(self) -> Results:
        try:
            if self._solve_electrons():
                self._take_steps()
        except ConvergenceError:
            pass  # `_recording` has told of it, and the results list what is missing
        return self.results()

    def results(self) -> Results:
        scf, steps, model = self.tree["scf"], self.tree["steps"], self._work.model
        missing = [f"scf.{name}" for name in stage_names(self._plan.electrons) if name not in scf]
        missing += [f"steps.{step.name}" for step in self._plan.steps if step.name not in steps]
        converged = all(part.get("converged", True) for part in (*scf.values(), *steps.values()))
        status = {"converged": converged and not missing, "missing": missing}
        rest = {
            "seconds": time.perf_counter() - self._start,
            "positions_A": self._work.spin_positions_A() if model is None else None,
            "model": None if model is None else model.to_tree(),
        }
        return Results(status | self.tree | rest)

    def _solve_electrons(self) -> bool:
        """Solve each stage, and tell whether all have converged."""
        electrons, solution = self._plan.electrons, None
        if electrons is None:
            return True
        for name in stage_names(electrons):
            with self._recording(name), writing(self._store):
                solution = solve_stage(name, electrons, solution, self._store)
                self.tree["scf"][name] = stage_record(solution)
                if not solution.converged:
                    message = (
                        f"NOT CONVERGED: the residual is {solution.residuals_Ry[-1]:.1e} Ry after "
                        f"{solution.iterations} iterations, so its numbers are not to be used and nothing is "
                        "built on them. Raise method.max_iterations, or refine the k-mesh."
                    )
                    warnings.warn(message, AccuracyWarning, stacklevel=2)
                    return False
        self._hand_over(solution)
        return True

    def _hand_over(self, solution: Any) -> None:
        """Give the steps the last stage, and its spins as their first configuration."""
        work, outline, electrons = self._work, self._plan.outline, self._plan.electrons
        if electrons is not None and electrons.cluster is not None:
            work.magnet = solution
            work.spins = np.array([site.spin for site in solution.sites[: len(electrons.cluster.atoms)]])
        else:
            assert outline is not None
            work.host, work.outline = solution, outline
            try:
                supercell = work.model_options.get("supercell", (1, 1, 1))
                work.magnet = MagneticCell(solution, elements=outline.elements, supercell=supercell)
            except InputError:  # no atom carries a spin, and the plan has no step that needs one
                return
            own = np.array([solution.sites[site].spin for site in outline.spins().sites])
            work.spins = np.tile(own, (int(np.prod(supercell)), 1))

    def _take_steps(self) -> None:
        finished, work = FinishedSteps(self._checkpoints), self._work
        folders = " or ".join(str(path) for path in (self._checkpoints, self._store) if path is not None)
        for index, (step, key) in enumerate(zip(self._plan.steps, self.keys, strict=True)):
            place = f"{self._plan.source}: step[{index}]"
            with self._recording(step.name) as doubts, writing(folders or place), within(place):
                result = finished.recall(key, step.name, work)
                result = result or finished.take(key, partial(self._compute, step), work, doubts)
                self.tree["steps"][step.name] = result
            if result.get("spins") is not None:
                work.spins = work.configurations[step.name] = result["spins"]

    def _compute(self, step: Step) -> Tree:
        start = time.perf_counter()
        result: Tree = {"task": step.task, "energy": step.energy} | step.run(self._work)
        if "equilibrated" in result and step.must_equilibrate:
            result["converged"] = result.get("converged", True) and bool(result["equilibrated"].all())
        result["map_errors"] = judged(step, result, self._work, self.tree["steps"].values())
        result["seed"] = step.seed if isinstance(step, SeededStep) else None
        result["seconds"] = time.perf_counter() - start
        verdict = "done in" if result.get("converged", True) else "NOT CONVERGED after"
        announce(f"{step.name}: {verdict} {result['seconds']:.0f} s")
        return result

    @contextmanager
    def _recording(self, name: str) -> Iterator[Iterable[str]]:
        """Keep each `AccuracyWarning` once, whatever the caller's filters, and then pass it on."""
        try:
            with held_back() as found:
                yield found
        except ConvergenceError as error:
            found.append(f"NOT CONVERGED: {error}")
            raise
        except InputError as error:
            self.tree["warnings"].append(f"{name}: stopped by an error. {error}")
            raise
        finally:
            # Those that need no computing were given when the job was checked.
            messages = [
                text for message in found if (text := f"{name}: {message}") not in self._plan.warnings
            ]
            self.tree["warnings"] += messages
            for message in messages:
                warnings.warn(message, AccuracyWarning, stacklevel=6)
