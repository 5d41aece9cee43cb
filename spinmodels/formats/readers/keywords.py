"""Some inputs are made of keywords, and their own programs pass over those that they do not know."""

import difflib
from collections.abc import Collection, Iterable

from spinkkr.core.errors import InputError
from spinkkr.core.text import Line
from spinkkr.spinmodels.formats.readers.reading import Reading


class Keywords:
    """This holds the value of each keyword, as a `Line`. It remembers which were asked for."""

    def __init__(self, entries: Iterable[tuple[str, Line]], reading: Reading, *, last_wins: bool) -> None:
        self._reading, self._last_wins = reading, last_wins
        self._values: dict[str, list[Line]] = {}
        self._asked: set[str] = set()
        for key, value in entries:
            self._values.setdefault(key.lower(), []).append(value)

    def get(self, key: str) -> Line | None:
        """Return the value of `key`, or None.

        If it is given twice, the one that its own program takes counts.
        """
        self._asked.add(key)
        if not (values := self._values.get(key)):
            return None
        chosen = values[-1 if self._last_wins else 0]
        if any(value.text.split() != chosen.text.split() for value in values):
            title = self._reading.convention.title
            message = f"{key} is given more than once. This one counts, as in {title}"
            self._reading.doubt(chosen.place, message)
        return chosen

    def require(self, key: str) -> Line:
        """Return the value of `key`, or refuse the file for lacking it."""
        if (value := self.get(key)) is None:
            self.report_rest((), ())
            hint = next((doubt for doubt in self._reading.doubts if f"Was {key} meant" in doubt), "")
            raise InputError(str(self._reading.path), f"{key} is missing", hint.rstrip(".") or "Add it")
        return value

    def word(self, key: str, default: str = "") -> str:
        """Return the first word of the value of `key`, in lower case."""
        value = self.get(key)
        return default if value is None else "".join(value.text.lower().split()[:1])

    def choice(self, key: str, choices: Collection[str], default: str) -> str:
        """Return the `word` of `key`, which must be among the `choices`."""
        if (word := self.word(key, default)) not in choices:
            cause = f"{key} {word[:40]!r} cannot be read"
            raise self.require(key).error(cause, f"Give {' or '.join(choices)}")
        return word

    def numbers(self, key: str, *default: float) -> list[float]:
        """Return as many numbers for `key` as there are defaults. Free text may follow them."""
        value, count = self.get(key), len(default)
        what = f"{count} numbers for {key}" if count > 1 else f"a number for {key}"
        return list(map(float, default)) if value is None else value.numbers(count, what, more=True)

    def rest(self) -> dict[str, Line]:
        """Return the keywords that have not been asked for, with their values."""
        return {key: values[0] for key, values in self._values.items() if key not in self._asked}

    def report_rest(self, prefixes: tuple[str, ...], known: Collection[str]) -> None:
        """Name what was ignored, and warn of what looks like a misspelt part of the model.

        Keywords that are `known` or begin with one of `prefixes` are neither.
        """
        ignored = {key: value for key, value in self.rest().items() if not key.startswith(prefixes)}
        for key, value in list(ignored.items())[:1000]:
            near = difflib.get_close_matches(key[:60], self._asked - self._values.keys(), n=1, cutoff=0.75)
            if near and key not in known:
                message = f"{key[:60]} was ignored. Was {near[0]} meant? Then correct it"
                self._reading.doubt(value.place, message)
        if ignored:
            names = ", ".join(key[:40] for key in list(ignored)[:100])
            self._reading.notes.append(f"Not part of the model, and ignored: {names}")
