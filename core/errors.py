"""The errors and warnings that users are meant to see are defined here."""

from spinkkr.core.terminal import printable


class SpinKKRError(Exception):
    """Every error that spinkkr raises on purpose is of this class, so that one `except` takes them all."""


class InputError(SpinKKRError, ValueError):
    """Some input is wrong. The message reads "place: cause. remedy."

    Parameters
    ----------
    place
        The argument, the key of a job or the line of a file that is at fault.
    cause
        What is wrong with it.
    remedy
        What to give in its stead.
    """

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
