"""The finished steps of a job, kept until the whole job has finished."""

import hashlib
import importlib.util
import shutil
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import spinkkr
from spinkkr._tasks.workspace import Workspace
from spinkkr.core import ranks
from spinkkr.core.checkpoint import checkpoints_in
from spinkkr.core.doubts import warn_of
from spinkkr.core.progress import announce
from spinkkr.core.store import StageStore, Tree, fingerprint
from spinkkr.spinmodels import SpinModel

_MODELS = {"model", "surrogate"}  # the fields of `Workspace` that can be stored, besides `minima`


@cache
def source_hash() -> str:
    """Return a hash of the installed code. The version would not tell two commits apart."""
    files = set()
    for name in "spinkkr", *(f"spinkkr.{part}" for part in ("core", *spinkkr._PACKAGES)):
        spec = importlib.util.find_spec(name)
        assert spec is not None and spec.origin is not None
        files |= set(Path(spec.origin).parent.rglob("*.py"))
    return fingerprint(sorted(hashlib.sha256(file.read_bytes()).hexdigest() for file in files))


def step_keys(job: dict[str, Any], file_hashes: dict[str, str]) -> list[str]:
    """Return for each step a hash of all that it depends on, which the later steps and the title are not."""
    system = {key: value for key, value in job.items() if key not in ("title", "step")}
    steps = job.get("step") or []
    return [fingerprint([source_hash(), file_hashes, system, steps[: k + 1]]) for k in range(len(steps))]


class FinishedSteps:
    """A step is stored as `<key>.h5`, and until then its loops in the folder `<key>`."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._store = folder, StageStore(folder)

    def recall(self, key: str, name: str, work: Workspace) -> Tree | None:
        """Return the step's stored result, give its warnings again, and leave `work` as the step did."""
        if (stored := self._store.load(key)) is None:
            return None
        result = stored["result"]
        for field, tree in stored["models"].items():
            setattr(work, field, SpinModel.from_tree(tree))
        work.minima += [(result["spins"], energy) for energy in stored["minima"]]
        announce(f"{name}: taken from its checkpoint")
        warn_of(stored["warnings"])
        return result

    def take(self, key: str, run: Callable[[], Tree], work: Workspace, doubts: Iterable[str]) -> Tree:
        """Run the step and store it. `doubts` fills with its warnings meanwhile."""
        if self._folder is None:
            return run()
        before, known_minima = replace(work), len(work.minima)
        with checkpoints_in(self._folder / key):
            result = run()
        changed = {field for field, value in vars(work).items() if value is not getattr(before, field)}
        minima = work.minima[known_minima:]
        # A step that has changed the electrons is run again instead, from the store and from its loops.
        if changed <= _MODELS and all(spins is result.get("spins") for spins, _ in minima):
            models = {field: getattr(work, field).to_tree() for field in changed}
            energies = [energy for _, energy in minima]
            self._store.save(
                key, {"result": result, "models": models, "minima": energies, "warnings": list(doubts)}
            )
            if ranks.is_first():
                shutil.rmtree(self._folder / key, ignore_errors=True)
        return result
