"""Text goes to a terminal that may be closed, full, or a pipe whose reader has gone."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# Control characters but for tab and line feed, and the marks that reorder a line.
CONTROLS = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_FAILURES = OSError, ValueError, AttributeError  # the last two from a stream that is closed, or is None


def printable(text: object) -> str:
    """Return `text` with its control characters spelled out, so that it cannot steer the terminal."""
    return CONTROLS.sub(lambda match: ascii(match[0])[1:-1], str(text))


class PatientStandardError:
    """This is standard error, less its failures: a message that cannot be shown is no reason to end a job."""

    def __init__(self) -> None:
        self._stream = sys.stderr  # the progress bars put another in its place, which leads back here
        self.encoding = getattr(sys.stderr, "encoding", None) or "utf-8"

    def write(self, text: str) -> int:
        with suppress(*_FAILURES):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with suppress(*_FAILURES):
            self._stream.flush()

    def isatty(self) -> bool:
        with suppress(*_FAILURES):
            return self._stream.isatty()
        return False

    def fileno(self) -> int:
        return self._stream.fileno()


def tell(message: object) -> None:
    """Print a warning or an error, if that can be done."""
    print(printable(message), file=PatientStandardError(), flush=True)


@contextmanager
def standard_streams() -> Iterator[None]:
    """Guard the streams for a whole command, whose exit status must not depend on where its messages go."""
    # A file that is opened would take the number of a closed stream, and libraries would print into it.
    with suppress(OSError):
        while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
            pass
        os.close(spare)
    with suppress(*_FAILURES):
        # A terminal that lacks μ or Å must not fail a run that has finished.
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        yield
    finally:
        for stream in sys.stdout, sys.stderr:
            with suppress(*_FAILURES):
                try:
                    stream.flush()
                except OSError:
                    # Python tries again as it exits, and would then exit with 120.
                    with open(os.devnull, "wb") as nowhere:
                        os.dup2(nowhere.fileno(), stream.fileno())
