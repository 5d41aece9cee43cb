"""The output folder: one run at a time, and no earlier result lost. Only rank 0 touches it."""

import itertools
import json
import os
import re
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from spinkkr._results import RESULTS_FILE, Results, load
from spinkkr._summary import to_json
from spinkkr.core import ranks
from spinkkr.core.errors import InputError
from spinkkr.core.files import expanded, remove_unfinished, replacing
from spinkkr.core.store import write_tree

SUMMARY_FILE, REPORT_FILE = "summary.json", "report.html"
_CHECKPOINT_NAME = re.compile(r"[0-9a-f]{20}(\.h5)?")


@contextmanager
def writing(place: object) -> Iterator[None]:
    """Put a failure of the file system into words."""
    try:
        yield
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else "it cannot be written to"
        remedy = "Name a folder that you may write to, or free space on the disk and run the job again"
        raise InputError(str(place), f"{cause} ({error.strerror or error})", remedy) from None


def writable_folder(name: str | os.PathLike[str], option: str) -> Path:
    if not os.fspath(name):
        raise InputError(option, "the name is empty", "Name a folder")
    path = expanded(name)
    if ranks.is_first():
        with writing(f"{option} {path}"):
            path.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=path, buffering=0) as probe:
                probe.write(b"\0")
    return path


class OutputFolder:
    """As a context, this locks the folder against other runs."""

    def __init__(self, name: str | os.PathLike[str], inputs: Mapping[str, Path]) -> None:
        self.path = writable_folder(name, "--out")
        self.checkpoints, self._lock_file = self.path / "checkpoints", self.path / ".lock"
        self._files = [self.path / name for name in (RESULTS_FILE, SUMMARY_FILE, REPORT_FILE)]
        self._lock: int | None = None
        self._missing: int | None = None  # how much the files of this job that are there lack
        for key, path in inputs.items():
            if path.resolve() in [file.resolve() for file in self._files]:
                raise InputError(
                    f"--out {self.path}", f"the results would replace {key}", "Name another folder"
                )

    def __enter__(self) -> Self:
        if sys.platform != "win32" and ranks.is_first():
            import fcntl

            # The lock ends with the process, however that ends. NFS locks only a file that is open for
            # writing, and some network file systems lock nothing.
            with suppress(OSError):
                self._lock = os.open(self._lock_file, os.O_RDWR | os.O_CREAT, 0o666)
                try:
                    fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    # The run before may have removed the file since it was opened.
                    is_ours = os.path.samestat(os.fstat(self._lock), self._lock_file.stat())
                except (BlockingIOError, FileNotFoundError):
                    is_ours = False
                if not is_ours:
                    os.close(self._lock)
                    remedy = "Wait for it to end, or name another folder"
                    raise InputError(f"--out {self.path}", "another run is using it", remedy)
        return self

    def __exit__(self, *_: Any) -> None:
        if self._lock is not None:
            with suppress(OSError):
                self._lock_file.unlink()
            os.close(self._lock)

    def prepare(self, fingerprint: str, step_keys: list[str]) -> Results | None:
        """Return the results of the job, if it has finished here.

        Those of any other are moved before the run, so that they cannot be taken for its own if it is killed.
        """
        for file in *self._files, self.checkpoints / "*.h5":
            remove_unfinished(file)
        earlier = self._results_of(fingerprint)
        foreign = [path for path in self._checkpoint_files() if path.stem not in step_keys]
        self._move_aside(foreign + (self._files if earlier is None else []))
        if earlier is None:
            return None
        self._missing = len(earlier.summary["missing"])
        if self._missing:
            return None
        self._complete(earlier)
        return earlier

    def write(self, results: Results) -> None:
        if not ranks.is_first():
            return
        if self._missing is not None and self._missing < len(results.summary["missing"]):
            self._move_aside(self._files)  # an earlier run of the same job got further
        with writing(f"--out {self.path}"):
            # At no moment may the summary and the report describe other results than those beside them.
            for file in self._files[1:]:
                file.unlink(missing_ok=True)
            write_tree(self.path / RESULTS_FILE, results._tree)
        self._complete(results)

    def _complete(self, results: Results) -> None:
        """Write the files beside results.h5 that are not there yet."""
        with writing(f"--out {self.path}"):
            if not (self.path / SUMMARY_FILE).exists():
                with replacing(self.path / SUMMARY_FILE) as temporary:
                    temporary.write_text(to_json(results.summary), encoding="utf-8")
            if not results.summary["missing"]:
                self._discard_checkpoints()
            if not (self.path / REPORT_FILE).exists():
                # Imported this late so that no fault in drawing can cost the numbers.
                from spinkkr._report import render

                with replacing(self.path / REPORT_FILE) as temporary:
                    temporary.write_text(render(results), encoding="utf-8", errors="replace")

    def _results_of(self, fingerprint: str) -> Results | None:
        """Return the stored results if the files are of that job and agree with each other."""
        with suppress(Exception):  # a damaged file can fail in any way
            results, summary = load(self.path), self.path / SUMMARY_FILE
            agree = not summary.exists() or json.loads(summary.read_bytes()) == results.summary
            if agree and results.summary["fingerprint"] == fingerprint:
                return results
        return None

    def _checkpoint_files(self) -> list[Path]:
        return [path for path in self.checkpoints.glob("*") if _CHECKPOINT_NAME.fullmatch(path.name)]

    def _discard_checkpoints(self) -> None:
        with suppress(OSError):
            for path in self._checkpoint_files():
                shutil.rmtree(path) if path.is_dir() else path.unlink()
            self.checkpoints.rmdir()

    def _move_aside(self, files: list[Path]) -> None:
        if not (present := [file for file in files if os.path.lexists(file)]):
            return
        numbered = (self.path / "earlier" / str(number) for number in itertools.count(1))
        with writing(f"--out {self.path}"):
            target = next(folder for folder in numbered if not os.path.lexists(folder))
            for file in present:
                moved = target / file.relative_to(self.path)
                moved.parent.mkdir(parents=True, exist_ok=True)
                file.rename(moved)
        warnings.warn(f"{self.path} held other results, which are now in {target}.", stacklevel=4)
