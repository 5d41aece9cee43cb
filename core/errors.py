"""The errors and warnings that users are meant to see."""

from spinkkr.core.terminal import printable


class SpinKKRError(Exception):
    """Base of every error that spinkkr raises on purpose."""


class InputError(SpinKKRError, ValueError):
    """Bad input, reported as the place, the cause and the remedy."""

    def __init__(self, place: str, cause: str, remedy: str) -> None:
        super().__init__(place, cause, remedy)
        self.place, self.cause, self.remedy = place, cause, remedy

    def __str__(self) -> str:
        return printable(f"{self.place}: {self.cause}. {self.remedy}.")


class ConvergenceError(SpinKKRError):
    """An iteration failed, so that what depends on it cannot be computed."""


class AccuracyWarning(UserWarning):
    """A result was produced, but there is a stated reason to doubt it."""

    def __str__(self) -> str:
        return printable(super().__str__())  # it may quote a file, or come from stored results
