"""What a job returns, and what is read back from its folder."""

import os
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from spinkkr._stages import describe_stage
from spinkkr._summary import summarise
from spinkkr._tasks import TASKS
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.core.files import expanded
from spinkkr.core.hdf5 import Tree, damaged, has_seal, read_tree
from spinkkr.core.terminal import printable
from spinkkr.spinmodels import SpinModel

RESULTS_FILE = "results.h5"


class Results:
    """`run` and `load` return the results of a job in this form. Printed, it is what the command prints.

    The argument `tree` holds the contents of results.h5.
    """

    def __init__(self, tree: Tree) -> None:
        self._tree: Tree = _as_stored(tree)

    @property
    def converged(self) -> bool:
        """This is true if every stage and step has run and converged. Check it before using any number."""
        return self._tree["converged"]

    @property
    def warnings(self) -> list[str]:
        """This lists every reason to doubt a number, each headed by the name of its stage or step."""
        return list(self._tree["warnings"])

    @property
    def scf(self) -> dict[str, dict[str, Any]]:
        """This holds the job's stages, of `bulk`, `surface` and `cluster`, with `sites` by column."""
        return self._tree["scf"]

    @property
    def steps(self) -> dict[str, dict[str, Any]]:
        """This holds each step's results by its name: whole, as NumPy arrays, with `pairs` by column."""
        return self._tree["steps"]

    @cached_property
    def model(self) -> SpinModel | None:
        """This is the spin model that was given or mapped, if there is one."""
        return SpinModel.from_tree(self._tree["model"]) if "model" in self._tree else None

    @property
    def _positions_A(self) -> FloatArray:
        """These are the positions of the spins that the steps turn."""
        return self._tree["positions_A"] if self.model is None else self.model.positions_A

    @cached_property
    def summary(self) -> dict[str, Any]:
        """This holds the contents of summary.json."""
        return summarise(self._tree)

    def __repr__(self) -> str:
        parts = printable(", ".join([*self.scf, *self.steps]))
        return f"<Results{'' if self.converged else ', NOT CONVERGED'}: {parts}>"

    def __str__(self) -> str:
        lines = [title] if (title := self.summary["title"]) else []
        parts = [(name, stage, describe_stage(stage)) for name, stage in self.scf.items()]
        parts += [(name, step, TASKS[step["task"]].describe(step)) for name, step in self.steps.items()]
        for name, part, text in parts:
            verdict = "" if part.get("converged", True) else "NOT CONVERGED; "
            first, _, rest = text.partition("\n")
            lines += [f"{name}: {verdict}{first}", *textwrap.indent(rest, "  ").splitlines()]
        if missing := self.summary["missing"]:
            lines.append(f"Not computed: {', '.join(missing)}")
        if count := len(self.warnings):
            noun = "warnings" if count > 1 else "warning"
            lines.append(f"Read the {count} {noun} before using these numbers")
        return printable("\n".join(lines))


def load(path: str | os.PathLike[str]) -> Results:
    """Read the results of a job that has run. A damaged file raises `InputError`.

    Parameters
    ----------
    path
        The job's output folder, or its results.h5.
    """
    file, remedy = results_file(path), f"Name the output folder of a job, or its {RESULTS_FILE}"
    if _is_absent_or_special(file):
        raise InputError(str(file), "there is no such file", remedy)
    tree = read_tree(file)
    if not {"converged", "job", "scf", "steps"} <= tree.keys():
        raise InputError(str(file), "it does not hold the results of a job", remedy)
    if has_seal(file):
        for step in tree["steps"].values():
            if step["task"] not in TASKS:
                raise InputError(str(file), f"this version has no task {step['task']!r}", "Upgrade spinkkr")
        return Results(tree)
    # What is amiss would otherwise show much later, as a bare exception.
    with suspecting_damage(file):
        str(results := Results(tree))
        with suppress(InputError):  # the other results may still be of use
            _ = results.model
    return results


def results_file(path: str | os.PathLike[str]) -> Path:
    """Return the file that a user means by an output folder or by a file."""
    return expanded(path) / RESULTS_FILE if os.path.isdir(expanded(path)) else expanded(path)


def _is_absent_or_special(file: Path) -> bool:
    """A file in a folder that may not be entered is neither, and `read_tree` gives the reason."""
    try:
        return not file.is_file()
    except OSError:
        return False


@contextmanager
def suspecting_damage(file: Path) -> Iterator[None]:
    """Blame a failure on `file` if it has no seal, as the earliest results have not."""
    try:
        yield
    except (InputError, MemoryError, OSError):
        raise
    except Exception as error:
        if has_seal(file):
            raise
        raise damaged(file, f"its entries do not fit together: {error!r}") from error


def _as_stored(value: Any) -> Any:
    """Return `value` as `read_tree` would, so that fresh and loaded results cannot differ."""
    if isinstance(value, dict):
        return {key: _as_stored(item) for key, item in value.items() if item is not None}
    array = np.asarray(value)
    return array if array.ndim and array.dtype.kind != "U" else array.tolist()
