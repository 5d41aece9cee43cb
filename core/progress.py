"""Long work reports its progress, but the library is silent unless the caller enters `show_progress`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import IO, Any, cast

from spinkkr.core.ranks import launched
from spinkkr.core.terminal import PatientStandardError, printable

_display: ContextVar[Any] = ContextVar("progress_display", default=None)


@contextmanager
def show_progress() -> Iterator[None]:
    """Draw progress bars on standard error while the `with` block runs.

    Where that is no terminal, only the finished tasks are printed. Under MPI, only the first rank prints.
    """
    if launched()[0] > 0:  # rank 0 speaks for all
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = [
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[status]}", markup=False),
    ]
    console = Console(file=cast(IO[str], PatientStandardError()))
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as display:
        token = _display.set(display)
        try:
            yield
        finally:
            _display.reset(token)


def hide_progress() -> None:
    """Draw no progress bars for the rest of the current context."""
    _display.set(None)


def announce(message: str) -> None:
    """Print one line above the progress bars, if they are shown."""
    if (display := _display.get()) is not None:
        display.console.print(printable(message), markup=False, highlight=False, soft_wrap=True)


@contextmanager
def progress_bar(description: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Yield `advance(amount=1, status="")`, which any thread may call."""
    display = _display.get()
    task = None if display is None else display.add_task(printable(description), total=total, status="")

    def advance(amount: float = 1, status: str = "") -> None:
        if display is not None:
            display.update(task, advance=amount, status=printable(status))

    try:
        yield advance
    finally:
        if display is not None:
            display.remove_task(task)
