"""Paths are taken as users give them, and files are written whole or not at all."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spinkkr.core.errors import InputError


def expanded(path: str | os.PathLike[str]) -> Path:
    """Return `path` with the home folder in place of a leading `~`.

    That of an unknown user is left as it is.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError("path", f"a {type(path).__name__} is not a path", "Give text or a Path")
    try:
        return Path(os.path.expanduser(path))
    except ValueError:  # a null character in the user's name
        return Path(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block has ended without error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            try:
                os.fsync(written.fileno())
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):  # not every mount has it
                    raise
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def remove_unfinished(path: Path) -> None:
    """Remove what `replacing(path)` has left behind in a process that was killed."""
    for leftover in path.parent.glob(f".{path.name}.*.part"):
        with suppress(OSError):
            leftover.unlink()
