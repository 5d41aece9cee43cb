"""The other ways to write a value of a job that can have only one meaning."""

import re
import reprlib
from collections.abc import Iterable, Iterator
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from spinkkr.core.errors import InputError
from spinkkr.core.files import expanded
from spinkkr.core.text import without_controls

_FREE_TEXT = "title", "name"
_IN_HOME = re.compile(r"~[\w.-]*(?:[/\\]|$)")


def standard_form(key: str, value: Any, field: FieldInfo) -> Any:
    """Spell `value` as `field` wants it: a choice in its own case, one entry in a list, and ~ expanded."""
    forms = list(_forms(field.annotation, field.metadata))
    if key not in _FREE_TEXT:
        is_texts = isinstance(value, list) and any(isinstance(item, str) for item in value)
        value = [_checked_text(key, item) for item in value] if is_texts else _checked_text(key, value)
    choices = [choice for kind, _ in forms if get_origin(kind) is Literal for choice in get_args(kind)]
    if choices:
        return matching_choice(value, choices)
    return [value] if len(forms) == 1 and _is_one_entry(value, *forms[0]) else value


def matching_choice(value: Any, choices: Iterable[Any]) -> Any:
    """Return the one choice that `value` spells in any letter case, or else `value` itself."""
    if not isinstance(value, str):
        return value
    matches = {choice for choice in choices if str(choice).lower() == value.strip().lower()}
    return matches.pop() if len(matches) == 1 else value


def _checked_text(key: str, value: Any) -> Any:
    """Messages quote names and paths, so none may hold what a terminal would obey."""
    if not isinstance(value, str):
        return value
    if without_controls(value) != value:
        remedy = "Remove it, and write paths with / in place of \\"
        raise InputError(key, f"{reprlib.repr(value)} holds a control character", remedy)
    return str(expanded(value)) if _IN_HOME.match(value) else value


def _forms(annotation: Any, limits: list[Any]) -> Iterator[tuple[Any, list[Any]]]:
    """Yield each type that an annotation allows, other than None, with the limits on it."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        own = [limit for each in arguments[1:] for limit in getattr(each, "metadata", [each])]
        yield from _forms(arguments[0], limits + own)
    elif origin in (Union, UnionType):
        for argument in arguments:
            yield from _forms(argument, limits)
    elif annotation is not NoneType:
        yield annotation, limits


def _is_one_entry(value: Any, kind: Any, limits: list[Any]) -> bool:
    """Tell whether `kind` is a list of any length, and `value` can be nothing but its only entry."""
    if get_origin(kind) is not list or any(getattr(limit, "min_length", 0) > 1 for limit in limits):
        return False
    for entry, bounds in _forms(get_args(kind)[0], []):
        # Sites are not taken singly, since vacancies = 5 might count them. Sizes, which start from 1, are.
        is_size = entry is int and any(getattr(bound, "ge", 0) == 1 for bound in bounds)
        if (entry is str and isinstance(value, str)) or (
            (entry is float or is_size) and type(value) in (int, float)
        ):
            return True
    return False
