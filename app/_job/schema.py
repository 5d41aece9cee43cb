"""What the tables of a job are made of, and how a fault in them is put into words."""

import difflib
import inspect
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    model_validator,
)

from spinkkr._job.spellings import standard_form
from spinkkr.core.errors import InputError

# Far beyond any use in our units, and small enough that no product of a few overflows.
_LARGEST = 1e15


def _whole(value: Any) -> Any:
    """Turn a whole float into an integer, since TOML reads 1e5 as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _has_direction(vector: list[float]) -> list[float]:
    if not any(vector):
        raise InputError("", "a zero vector has no direction", "Give one such as [0, 0, 1]")
    return vector


Three = Field(min_length=3, max_length=3)
NotEmpty = Field(min_length=1)

Number = Annotated[float, Field(allow_inf_nan=False, ge=-_LARGEST, le=_LARGEST)]
Positive = Annotated[float, Field(allow_inf_nan=False, gt=0, le=_LARGEST)]
NonNegative = Annotated[float, Field(allow_inf_nan=False, ge=0, le=_LARGEST)]
Integer = Annotated[int, Field(gt=-(2**31), lt=2**31), BeforeValidator(_whole)]
Index = Annotated[int, Field(ge=0, lt=2**31), BeforeValidator(_whole)]
Count = Annotated[int, Field(ge=1, lt=2**31), BeforeValidator(_whole)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Vector = Annotated[list[Number], Three]
Direction = Annotated[Vector, AfterValidator(_has_direction)]
Matrix = Annotated[list[Vector], Three]
Cell = Annotated[list[Integer], Three]

# A key with two forms names each in angle brackets, which are left out of the place in a message.
Usual, Other = Tag("<usual>"), Tag("<other>")


def other_if(kind: type) -> Discriminator:
    """Choose `Usual` or `Other` by the type of the value, so that only one form is complained of."""
    return Discriminator(lambda value: Other.tag if isinstance(value, kind) else Usual.tag)


# Directions, or a word: "random", or the name of an earlier step or of a file.
Spins = Annotated[Annotated[list[Direction], Usual] | Annotated[str, Other], other_if(str)]


class Table(BaseModel):
    """In this TOML table a value with one meaning may have any spelling, but true and "1" are no numbers."""

    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _in_standard_form(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for key, value in data.items():
            # TOML puts a key into the last table that was opened above it.
            is_of_job = key == "title" or (key == "step" and isinstance(value, list))
            if is_of_job and key not in cls.model_fields:
                cause = "it belongs to the whole job, but stands in this table"
                raise InputError(key, cause, "Move it to the top of the file, above the first [table]")
            if key not in cls.model_fields:
                place = key if key.isidentifier() else reprlib.repr(key)
                raise InputError(place, "this key is not known here", suggest(key, cls.model_fields))
        return {key: standard_form(key, value, cls.model_fields[key]) for key, value in data.items()}

    @classmethod
    def parse(cls, data: Any) -> Self:
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise _explained(error.errors()[0]) from None

    def given(self, *keys: str) -> dict[str, Any]:
        """Return those of `keys`, by default all, that the job sets. The library has the defaults."""
        chosen = keys or type(self).model_fields
        return {key: getattr(self, key) for key in chosen if key in self.model_fields_set}

    def setting(self, key: str, function: Callable[..., object]) -> Any:
        """Return the value of `key`, or else the default that the library's `function` has for it."""
        return self.given(key).get(key, inspect.signature(function).parameters[key].default)

    def refuse(self, keys: Iterable[str], cause: str, remedy: str = "Remove it") -> None:
        """Refuse whichever of `keys` is set, because it would have no effect."""
        for key in self.given(*keys):
            raise InputError(key, cause, remedy)


def suggest(word: str, choices: Iterable[str]) -> str:
    """Name the nearest choice, overlooking case and a missing or wrong unit, and list all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    lower = word.strip().lower()
    stems = lower, lower.rpartition("_")[0]
    near = (
        [key for key, choice in by_lower.items() if word and choice.rpartition("_")[0] == word]
        or difflib.get_close_matches(lower, by_lower, n=1, cutoff=0.85)
        or [choice for choice in by_lower if "_" in choice and choice.rpartition("_")[0] in stems]
        or difflib.get_close_matches(lower, by_lower, n=1)
    )
    listed = ", ".join(by_lower.values())
    return (
        f'Use "{by_lower[near[0]]}", if that was meant; the choices are {listed}'
        if near
        else f"Choose from {listed}"
    )


@contextmanager
def within(place: str, separator: str = ".") -> Iterator[None]:
    """Put `place` in front of the place of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(_joined(place, error.place, separator), error.cause, error.remedy) from None


def _joined(outer: str, inner: str, separator: str = ".") -> str:
    return separator.join(part for part in (outer, inner) if part)


_TYPES = {
    "float_type": ("a number", "Give one such as 2.5, without quotes or a unit"),
    "finite_number": ("a finite number", "Correct the value"),
    "int_type": ("a whole number", "Give one such as 4, without quotes"),
    "bool_type": ("true or false", "Give one of the two, without quotes"),
    "string_type": ("text", 'Put it in "quotes"'),
    "list_type": (
        "a list",
        "Put the entries in [brackets]; a list of tables is headed by [[double brackets]]",
    ),
    "model_type": ("a table", "Write { key = value, ... }, or head it with [single brackets]"),
}
_BOUNDS = {
    "greater_than": ("small", "more than {gt:g}"),
    "greater_than_equal": ("small", "{ge:g} or more"),
    "less_than": ("large", "less than {lt:g}"),
    "less_than_equal": ("large", "{le:g} or less"),
}
_TYPES["dict_type"] = _TYPES["model_type"]


def _explained(fault: Mapping[str, Any]) -> InputError:
    path = [part for part in fault["loc"] if part not in (Usual.tag, Other.tag)]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
    kind, context, value = fault["type"], fault.get("ctx", {}), fault["input"]
    shown = str(value).lower() if isinstance(value, bool) else reprlib.repr(value)
    if isinstance(own := context.get("error"), InputError):
        return InputError(_joined(place, own.place), own.cause, own.remedy)
    if kind == "missing":
        return InputError(place, "it is missing", f"Add {path[-1]} = ...")
    if kind in _TYPES:
        return InputError(place, f"{shown} is not {_TYPES[kind][0]}", _TYPES[kind][1])
    if kind in _BOUNDS:
        size, bound = _BOUNDS[kind]
        size = "negative" if value < 0 <= min(context.values()) else f"too {size}"
        return InputError(place, f"{shown} is {size}", f"Give {bound.format(**context)}")
    if kind == "literal_error":
        return InputError(
            place, f"{shown} is not known", suggest(str(value), context["expected"].split("'")[1::2])
        )
    if kind in ("too_short", "too_long"):
        wanted = context.get("min_length") or context["max_length"]
        if wanted == 1:
            return InputError(place, "the list is empty", "Give at least one entry")
        return InputError(place, f"{shown} is of length {len(value)}", f"Give {wanted} entries")
    return InputError(place, f"{shown} is refused ({fault['msg']})", "Correct the value")
