"""Installed code is hashed, so that nothing which it has stored outlives a change of it."""

import hashlib
import importlib.util
import re
from collections.abc import Iterator
from pathlib import Path

# Imports are absolute throughout. Parsing every file instead would slow the start of each command.
_IMPORT = re.compile(r"^ *(?:from|import) +([\w.]+)(?: +import +(\([^)]*\)|.*))?", re.MULTILINE)


def code_hash(package: str) -> str:
    """Return the hash of a sub-package's files, and of what they import from the others, at any depth."""
    project, pending = package.partition(".")[0], list(_folder(package).rglob("[!.]*.py"))
    sources: dict[Path, bytes] = {}
    while pending:
        if (file := pending.pop()) not in sources:
            sources[file] = file.read_bytes()
            pending += _imported_files(sources[file].decode(errors="replace"), project)
    hashes = sorted(hashlib.sha256(source).digest() for source in sources.values())
    return hashlib.sha256(b"".join(hashes)).hexdigest()[:20]


def _folder(package: str) -> Path:
    spec = importlib.util.find_spec(package)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent


def _imported_files(source: str, project: str) -> Iterator[Path]:
    for module, names in _IMPORT.findall(source):
        top, *parts = module.split(".")
        if top == project and parts:
            # In an editable install, the folders below the top lie apart from it.
            path = _folder(f"{top}.{parts[0]}").joinpath(*parts[1:])
            for each in path, *(path / name for name in re.findall(r"\w+", names)):
                yield from filter(Path.is_file, (each.with_suffix(".py"), each / "__init__.py"))
