"""The results as CSV files, at full precision."""

import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from spinkkr._results import Results
from spinkkr._tasks import TASKS
from spinkkr.core.store import Tree

# The tables that any stage or step may have. `Step.csv_tables` has the others, and explains the form.
_GROUPS = {group: f"{group}/*" for group in ("sites", "pairs", "quartets", "history", "profile", "texture")}
# Keys whose further axes are x, y and z.
_CARTESIAN = re.compile(
    r"positions?_A|(reference_)?spins?|directions|axes|(\w+_)?axis|normal|left|right|through|cent(re|res)_A"
    r"|(D|tensor|anisotropy|fields|chiral)_meV|magnetization(_vector(_error)?)?|fields_T|[kq]_per_A"
    r"|vector_chirality|spin_per_\w+"
)
_MOST_IN_VALUES = 27
_ROWS_AT_ONCE = 10_000


@dataclass(frozen=True)
class CsvFile:
    """One table of results is one file."""

    name: str  # safe on any file system
    title: str
    columns: dict[str, Any]  # arrays with a row for each line

    @property
    def size(self) -> int:
        return sum(column.size for column in self.columns.values())

    def chunks(self) -> Iterator[bytes]:
        columns = {name: part for key, array in self.columns.items() for name, part in _parts(key, array, 1)}
        texts = [str(cell) for part in columns.values() if part.dtype.kind in "OU" for cell in part]
        # Without the byte-order mark, spreadsheets do not take a file for UTF-8.
        mark = "" if all(map(str.isascii, texts)) else "\ufeff"
        yield f"{mark}{','.join(columns)}\n".encode()
        for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
            cells = [
                map(repr if part.dtype.kind in "fiu" else _cell, part[start : start + _ROWS_AT_ONCE].tolist())
                for part in columns.values()
            ]
            yield "".join(f"{','.join(row)}\n" for row in zip(*cells, strict=True)).encode(errors="replace")


def csv_files(results: Results) -> dict[str, list[CsvFile]]:
    """Return the files of the results, listed under "job", "scf.<stage>" and "steps.<name>"."""
    general = {
        key: results.summary[key] for key in ("title", "version", "convention", "converged", "missing")
    }
    general |= {"warnings": results.warnings} | {
        key: results._tree.get(key, {}) for key in ("method", "rashba")
    }
    files = {"job": [CsvFile("job.csv", "job", _values(_flat(general)))]}
    for name, stage in results.scf.items():
        files[f"scf.{name}"] = _files(name, _flat(stage), {"residuals": "residuals_Ry"})
    for index, (name, step) in enumerate(results.steps.items()):
        found = _flat({"name": name} | {key: value for key, value in step.items() if key != "configurations"})
        found, tables = TASKS[step["task"]].csv_entries(found), TASKS[step["task"]].csv_tables
        if "texture" in step:
            found.pop("spins", None)
        elif "spins" in step:
            found["position_A"], tables = results._positions_A, tables | {"spins": "position_A spins"}
        files[f"steps.{name}"] = _files(f"{index}-{_slug(name) or step['task']}", found, tables)
    return files


def _files(stem: str, found: Tree, tables: dict[str, str]) -> list[CsvFile]:
    made: dict[str, dict[str, Any]] = {}
    used: set[str] = set()
    for title, layout in (_GROUPS | tables).items():
        keys = [
            [key for pattern in part.split() for key in found if fnmatchcase(key, pattern)]
            for part in layout.split("|")
        ]
        if keys[-1] and (columns := _columns(*({key: found[key] for key in part} for part in keys))):
            made[title] = columns
            used.update(*keys)
    rest = {key: array for key, array in found.items() if key not in used}
    for key in [key for key, array in rest.items() if array.size > _MOST_IN_VALUES]:
        made[_slug(key)] = {key: rest.pop(key)}
    made["values"] = _values(rest)
    verdict = "" if found.get("converged", True) else "-NOT-CONVERGED"
    return [CsvFile(f"{stem}-{title}{verdict}.csv", title, columns) for title, columns in made.items()]


def _columns(first: Tree, second: Tree | None = None, grid: Tree | None = None) -> Tree:
    """Return the columns of a table, without a group's name if all share it. A grid has a line a point."""
    if second is not None and grid is not None:
        rows, count = next(iter(grid.values())).shape[:2]
        outer, inner = np.divmod(np.arange(rows * count), count)
        return {
            **{key: array[outer] for key, array in first.items()},
            **{key: array[inner] for key, array in second.items()},
            **{key: array[outer, inner] for key, array in grid.items()},
        }
    is_one_group = len({key.rpartition("/")[0] for key in first}) == 1
    return {
        key.rpartition("/")[2] if is_one_group else key: array for key, array in first.items() if len(array)
    }


def _values(found: Tree) -> Tree:
    rows = [(name, part.item()) for key, array in found.items() for name, part in _parts(key, array, 0)]
    return dict(zip(("name", "value"), np.array(rows, object).T, strict=True))


def _parts(key: str, array: Any, kept: int) -> Iterator[tuple[str, Any]]:
    """Yield a named part for each entry along all but the first `kept` axes."""
    shape = array.shape[kept:]
    is_cartesian = _CARTESIAN.fullmatch(key.rpartition("/")[2]) and set(shape) in ({2}, {3})
    for index in itertools.product(*map(range, shape)):
        ending = f"_{''.join('xyz'[k] for k in index)}" if is_cartesian else "".join(f"[{k}]" for k in index)
        yield key + ending, array[(..., *index)]


def _flat(tree: Tree, prefix: str = "") -> Tree:
    found: Tree = {}
    for key, value in tree.items():
        found |= (
            _flat(value, f"{prefix}{key}/") if isinstance(value, dict) else {prefix + key: np.asarray(value)}
        )
    return found


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return str(value).lower()
    # A spreadsheet would run it as a formula, even after blanks or in full-width letters.
    is_formula = unicodedata.normalize("NFKC", value).lstrip().startswith(tuple("=+-@"))
    return ("\"'" if is_formula else '"') + value.replace('"', '""') + '"'


def _slug(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]+", "-", name)[:60].strip("-")
