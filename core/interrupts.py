"""Ctrl-C is put off until a loop has stored its state, or an exchange between ranks is over."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

_holders = 0
_is_pending = False


def _handle(number: int, frame: FrameType | None) -> None:
    global _is_pending
    if _is_pending or not _holders:  # a second signal does not wait
        _is_pending = False
        raise KeyboardInterrupt
    _is_pending = True


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def watching() -> Iterator[None]:
    """Let `held` delay the signals that raise `KeyboardInterrupt`. Other handlers are left as they are."""
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM) if _in_main_thread() else ():
            if signal.getsignal(number) is signal.default_int_handler:
                stack.callback(signal.signal, number, signal.signal(number, _handle))
        yield


@contextmanager
def held() -> Iterator[None]:
    """Make an interrupt wait for `release`, or for the end of the outermost such block."""
    global _holders, _is_pending
    if not _in_main_thread():
        yield
        return
    _holders += 1
    try:
        yield
    finally:
        _holders -= 1
        is_due, _is_pending = _is_pending and not _holders, _is_pending and _holders > 0
    if is_due:
        raise KeyboardInterrupt


def is_pending() -> bool:
    """Tell whether an interrupt is waiting for this thread."""
    return _is_pending and _in_main_thread()


def release() -> None:
    """Raise the interrupt that is waiting."""
    global _is_pending
    _is_pending = False
    raise KeyboardInterrupt
