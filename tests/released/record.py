"""Lists what the installed spinkkr promises, one fact a line, and tells which facts of a list it breaks.

At a release, run this file to add the new promises to promises.txt. It refuses if an old one is broken.
The keys of a new task or result are listed once a small job in jobs/ gives them.
"""

import argparse
import ast
import dataclasses
import importlib
import inspect
import re
import textwrap
import tomllib
import typing
import warnings
from functools import cached_property
from pathlib import Path

import spinkkr
from spinkkr._cli import _parser
from spinkkr._job.schema import Table
from spinkkr._plan import _JobTable
from spinkkr._tasks import TASKS

LIST = Path(__file__).with_name("promises.txt")
JOBS = {path.stem: path for path in sorted(LIST.with_name("jobs").glob("*.toml"))}
HEAD = """\
# What released versions promise. record.py writes this file, and test_released.py holds the code to it.
# A parameter that ends in = is optional. f().x is an attribute of what f returns.
"""
PACKAGES = [
    "spinkkr",
    *(f"spinkkr.{name}" for name in (*spinkkr._PACKAGES, "abinitio.rashba", "spinmodels.formats")),
]
# Users get these from a function. Their constructors take private objects.
NOT_CONSTRUCTED = {"Results", "BulkSolution", "SurfaceSolution", "ClusterSolution"}
# Users only hand these on, from one function to the next.
OPAQUE = {"Terms"}
# These were promised by the ways that lead to them before they were exported, and stay promised so too.
EXPORTED_LATER = {"BandEnergy", "Site", "Walker"}
# The schema takes any text for these keys and leaves the choice to abinitio, so each word is tried in a job.
WORDS = {
    "bulk.lattice": ["fcc", "bcc", "hcp", "sc"],
    "surface.stacking": ["fcc", "hcp"],
    "method.accuracy": ["quick", "standard", "fine"],
    "method.xc": ["pz81", "vwn"],
    "method.relativity": ["dirac", "scalar", "none"],
    "method.charge_count": ["lloyd", "spheres"],
}


def python_facts():
    exported = {}
    for package in PACKAGES:
        exported |= _exports(importlib.import_module(package), package)
    listed = [value for name, value in exported.items() if name.rpartition(".")[2] not in EXPORTED_LATER]
    for name, value in exported.items():
        yield f"name {name}"
        if inspect.isclass(value):
            yield from _class_facts(name, value, listed)
            if issubclass(value, Exception):
                yield from (f"base {name}: {base.__name__}" for base in value.__mro__[1:-2])
            if inspect.isfunction(value.__init__) and value.__name__ not in NOT_CONSTRUCTED:
                yield call_fact(name, value)
        elif callable(value):
            yield call_fact(name, value)
            yield from _reached(f"{name}()", _hints(value).get("return"), listed)


def _exports(module, path):
    found = {}
    for name in module.__all__:
        found[f"{path}.{name}"] = value = getattr(module, name)
        if inspect.ismodule(value):
            found |= _exports(value, f"{path}.{name}")
    return found


def _hints(value):
    try:
        return typing.get_type_hints(value)
    except NameError:  # the class is imported only for the type checker
        return {}


def _class_facts(path, owner, listed):
    hints = _hints(owner)
    ours = [base for base in owner.__mro__ if base.__module__.startswith("spinkkr")]
    names = {*hints, *(name for base in ours for name in (*vars(base), *_set_on_self(base)))}
    if issubclass(owner, tuple):  # it can be unpacked, so no field may be added either
        yield f"tuple {path}: {', '.join(owner._fields)}"
    for name in sorted(name for name in names if not name.startswith("_")):
        member, place = inspect.getattr_static(owner, name, None), f"{path}.{name}"
        if isinstance(member, property | cached_property):
            kind = _hints(member.fget if isinstance(member, property) else member.func).get("return")
        elif name not in hints and inspect.isroutine(member):
            yield call_fact(place, getattr(owner, name))
            yield from _reached(f"{place}()", _hints(getattr(owner, name)).get("return"), [*listed, owner])
            continue
        elif (kind := hints.get(name)) is dataclasses.KW_ONLY:
            continue
        yield f"attribute {place}"
        yield from _reached(place, kind, [*listed, owner])


def _set_on_self(owner):
    tree = ast.parse(textwrap.dedent(inspect.getsource(owner)))
    stores = (node for node in ast.walk(tree) if isinstance(getattr(node, "ctx", None), ast.Store))
    return [
        node.attr for node in stores if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self"
    ]


def _reached(path, kind, listed):
    """A class that is in no `__all__` is named by the way that leads to it, so it is free to move."""
    for part in _parts(kind):
        is_ours = inspect.isclass(part) and part.__module__.startswith("spinkkr")
        if is_ours and part.__name__ not in OPAQUE and not any(part is each for each in listed):
            yield from _class_facts(path, part, listed)


def _parts(kind):
    """The annotation, and all that it is built of."""
    yield kind
    for argument in typing.get_args(kind):
        yield from _parts(argument)


def call_fact(name, function):
    parameters = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else ...)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return f"call {name}{str(inspect.Signature(parameters)).replace('Ellipsis', '')}"


def job_facts():
    yield from _table_facts("", _JobTable)
    for task, table in TASKS.items():
        yield f"task {task}"
        yield from _table_facts(f"step[{task}].", table)
    for place, words in WORDS.items():
        table, key = place.split(".")
        for word in words:
            job = {"bulk": {"element": "Cu", "lattice": "fcc", "a_A": 3.615}}
            job |= {"surface": {"miller": [1, 1, 1]}} if table == "surface" else {}
            job[table] = job.get(table, {}) | {key: word}
            try:
                with warnings.catch_warnings(action="ignore"):
                    spinkkr.check(job)
            except spinkkr.InputError:
                continue
            yield f"choice {place}: {word}"


def _table_facts(path, table):
    required = [key for key, field in table.model_fields.items() if field.is_required()]
    yield f"needs {path.rstrip('.') or 'job'}: {', '.join(required)}".rstrip()
    for key, field in table.model_fields.items():
        yield f"key {path}{key}"
        for part in _parts(field.annotation):
            if typing.get_origin(part) is typing.Literal:
                yield from (f"choice {path}{key}: {word}" for word in typing.get_args(part))
            elif inspect.isclass(part) and issubclass(part, Table):
                yield from _table_facts(f"{path}{key}.", part)


def command_facts(parser=None, path="spinkkr"):
    actions = (parser or _parser())._actions
    ordered = [each.dest + ("" if each.required else "=") for each in actions if not each.option_strings]
    yield f"call command {path}({', '.join(ordered)})"
    required = [each.option_strings[-1] for each in actions if each.required and each.option_strings]
    yield f"needs command {path}: {', '.join(required)}".rstrip()
    for action in actions:
        yield from (f"flag {path} {flag}" for flag in action.option_strings)
        if isinstance(action, argparse._SubParsersAction):
            for name, below in action.choices.items():
                yield from command_facts(below, f"{path} {name}")
        else:
            name = (action.option_strings or [action.dest])[-1]
            yield from (f"choice command {path} {name}: {word}" for word in action.choices or ())


def summary_facts(job):
    with warnings.catch_warnings(action="ignore"):  # the jobs are far too coarse for physics
        summary = spinkkr.run(tomllib.loads(JOBS[job].read_text(encoding="utf-8"))).summary
    return [f"summary {job}: {path}" for path in _key_paths(summary | {"job": {}})]


def _key_paths(value, path=""):
    if isinstance(value, list) and value:
        yield from _key_paths(value[0], f"{path[:-1]}[].")
    for key, item in value.items() if isinstance(value, dict) else ():
        yield path + key
        yield from _key_paths(item, f"{path}{key}.")


def promised():
    return [line for line in LIST.read_text(encoding="utf-8").splitlines() if not line.startswith("#")]


def broken(old, new):
    """The facts of `old` on which a program cannot rely any more, given the facts `new`."""
    new = set(new)
    calls = dict(map(_split_call, (fact for fact in new if fact.startswith("call "))))
    needs = dict(fact.split(":") for fact in new if fact.startswith("needs "))

    def holds(fact):
        if fact.startswith("call "):
            name, parameters = _split_call(fact)
            return name in calls and _takes_the_same_calls(parameters, calls[name])
        if fact.startswith("needs "):
            name, keys = fact.split(":")
            return name in needs and set(re.findall(r"[\w-]+", needs[name])) <= set(
                re.findall(r"[\w-]+", keys)
            )
        return fact in new

    return [fact for fact in old if not holds(fact)]


def _split_call(fact):
    name, _, parameters = fact.removesuffix(")").rpartition("(")
    return name, [each for each in parameters.split(", ") if each]


def _takes_the_same_calls(old, new):
    def by_position(parameters):
        end = next((k for k, each in enumerate(parameters) if each.startswith("*")), None)
        return [each.rstrip("=") for each in parameters[:end] if each != "/"]

    def by_keyword(parameters):
        start = parameters.index("/") if "/" in parameters else 0
        return {each.rstrip("=") for each in parameters[start:]} - {"*", "/"}

    def required(parameters):
        return {each for each in parameters if each.isidentifier()}

    has_open_end = any(re.fullmatch(r"\*\w+", each) for each in old)
    return (
        by_position(new)[: None if has_open_end else len(by_position(old))] == by_position(old)
        and by_keyword(old) <= by_keyword(new)
        and required(new) <= required(old)
    )


if __name__ == "__main__":
    facts = [*python_facts(), *job_facts(), *command_facts()]
    facts += [fact for job in JOBS for fact in summary_facts(job)]
    if LIST.exists() and (lost := broken(promised(), facts)):
        raise SystemExit("\n".join(["Nothing is written, since these promises are broken:", *lost]))
    LIST.write_text(HEAD + "".join(f"{fact}\n" for fact in dict.fromkeys(facts)), encoding="utf-8")
