"""Every public function, class and method has a docstring that names each of its parameters."""

import ast
import importlib
import inspect
import re
from dataclasses import dataclass
from itertools import pairwise

import pytest

import spinkkr

PACKAGES = [
    "spinkkr",
    *(f"spinkkr.{name}" for name in spinkkr._PACKAGES),
    "spinkkr.abinitio.rashba",
    "spinkkr.spinmodels.formats",
    "spinkkr.spinmodels.terms",
]


def is_ours(value):
    return getattr(value, "__module__", "").startswith("spinkkr")


def public_callables(package):
    module = importlib.import_module(package)
    for name in module.__all__:
        if callable(value := getattr(module, name)):
            yield name, value
        for owner in filter(is_ours, value.__mro__) if inspect.isclass(value) else ():
            methods = (each for each in vars(owner) if inspect.isroutine(getattr(owner, each, None)))
            for method in methods:
                if not method.startswith("_") and is_ours(getattr(value, method)):
                    yield f"{name}.{method}", getattr(value, method)


def described_fields(owner):
    """The fields of a class that have a docstring of their own, on the line below them."""
    body = ast.parse(inspect.getsource(owner)).body[0].body
    return {
        field.target.id
        for field, below in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr)
    }


def unexplained(value):
    """The parameters of `value` that its docstring does not name, or a complaint that there is none."""
    text = inspect.getdoc(value)
    # A dataclass or a named tuple without a docstring is given its signature as one.
    if not text or text.startswith(f"{value.__name__}("):
        return ["the docstring itself"]
    is_class = inspect.isclass(value)
    if is_class and not (inspect.isfunction(value.__init__) or issubclass(value, tuple)):
        return []
    if getattr(value, "_is_protocol", False):
        return []
    known = {"self", *re.findall(r"\w+", text), *(described_fields(value) if is_class else ())}
    names = [name for name in inspect.signature(value).parameters if name[0] != "_"]
    # A docstring may explain the errors of all its quantities at once.
    return [
        name for name in names if (name.replace("_error", "") if "*_error" in text else name) not in known
    ]


@pytest.mark.parametrize("package", PACKAGES)
def test_public_docstrings_name_every_parameter(package):
    found = {name: unexplained(value) for name, value in public_callables(package)}
    assert found
    assert {name: missing for name, missing in found.items() if missing} == {}


@dataclass
class HalfDescribed:
    """It holds `spins`."""

    spins: list
    energy_meV: float
    """The total."""
    torque_meV: float


def test_what_is_missing_is_found():
    def turn(spins, angle_deg):
        """Turn the spins by an angle."""

    assert unexplained(turn) == ["angle_deg"]
    assert unexplained(lambda: 0) == ["the docstring itself"]
    assert unexplained(HalfDescribed) == ["torque_meV"]
