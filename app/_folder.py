"""The output folder: one run at a time, and no earlier result lost."""

import itertools
import json
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from spinkkr._results import RESULTS_FILE, Results
from spinkkr._summary import to_json
from spinkkr.core.errors import InputError
from spinkkr.core.store import Tree, replacing, write_tree

SUMMARY_FILE, REPORT_FILE = "summary.json", "report.html"


@contextmanager
def writing(place: object) -> Iterator[None]:
    """Puts a failure of the file system into words."""
    try:
        yield
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else "it cannot be written to"
        remedy = "Name a folder that you may write to, on a disk with free space"
        raise InputError(str(place), f"{cause} ({error.strerror or error})", remedy) from None


def writable_folder(name: str | os.PathLike[str], option: str) -> Path:
    if not os.fspath(name):
        raise InputError(option, "the name is empty", "Name a folder")
    path = Path(os.path.expanduser(name))
    with writing(f"{option} {path}"):
        path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path, buffering=0) as probe:
            probe.write(b"\0")
    return path


class OutputFolder:
    def __init__(self, name: str | os.PathLike[str], inputs: Mapping[str, Path]) -> None:
        self.path = writable_folder(name, "--out")
        self._files = [self.path / name for name in (RESULTS_FILE, SUMMARY_FILE, REPORT_FILE)]
        self._lock: int | None = None
        for key, path in inputs.items():
            if path.resolve() in [file.resolve() for file in self._files]:
                raise InputError(
                    f"--out {self.path}", f"the results would replace {key}", "Name another folder"
                )

    def __enter__(self) -> Self:
        if sys.platform != "win32":
            import fcntl

            # The lock ends with the process, however that ends. Some network file systems have none.
            with suppress(OSError):
                self._lock = os.open(self.path, os.O_RDONLY)
                try:
                    fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    self.__exit__()
                    remedy = "Wait for it to end, or name another folder"
                    raise InputError(f"--out {self.path}", "another run is using it", remedy) from None
        return self

    def __exit__(self, *_: Any) -> None:
        if self._lock is not None:
            os.close(self._lock)

    def clear_unless_same_job(self, tree: Tree) -> None:
        """Done before the run, so that old numbers cannot be taken for its own if it is killed."""
        own = {"version": tree["version"], "job": json.loads(tree["job"]), "sha256": tree["sha256"]}
        with suppress(OSError, ValueError, KeyError, TypeError):
            earlier = json.loads((self.path / SUMMARY_FILE).read_bytes())
            if all(earlier[key] == value for key, value in own.items()):
                return
        self._move_aside()

    def write(self, results: Results) -> None:
        if results.summary["missing"]:
            self._move_aside()  # an earlier run of the same job may have got further
        with writing(f"--out {self.path}"):
            write_tree(self.path / RESULTS_FILE, results._tree)
            with replacing(self.path / SUMMARY_FILE) as temporary:
                temporary.write_text(to_json(results.summary), encoding="utf-8")
            # Imported this late so that no fault in drawing can cost the numbers.
            from spinkkr._report import render

            with replacing(self.path / REPORT_FILE) as temporary:
                temporary.write_text(render(results), encoding="utf-8", errors="replace")

    def _move_aside(self) -> None:
        if not (present := [file for file in self._files if os.path.lexists(file)]):
            return
        numbered = (self.path / "earlier" / str(number) for number in itertools.count(1))
        with writing(f"--out {self.path}"):
            target = next(folder for folder in numbered if not os.path.lexists(folder))
            target.mkdir(parents=True)
            for file in present:
                file.rename(target / file.name)
        warnings.warn(f"{self.path} held other results, which are now in {target}.", stacklevel=4)
