"""Programs and jobs that were written for a released version keep working. Anything may be added."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import spinkkr
from spinkkr._tasks import TASKS

record = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("record.py"))))
PROMISED = record.promised()


def starting(*heads):
    facts = [fact for fact in PROMISED if fact.startswith(heads)]
    assert facts
    return facts


@pytest.fixture(autouse=True)
def _no_shared_store(monkeypatch):
    monkeypatch.delenv("SPINKKR_STORE", raising=False)


def test_names_parameters_job_keys_and_flags():
    facts = [*record.python_facts(), *record.job_facts(), *record.command_facts()]
    assert record.broken([fact for fact in PROMISED if not fact.startswith("summary ")], facts) == []


@pytest.mark.parametrize("job", sorted({fact.split()[1][:-1] for fact in starting("summary ")}))
def test_summary_keys(job):
    assert record.broken(starting(f"summary {job}:"), record.summary_facts(job)) == []


def test_the_summary_keys_of_every_released_task_and_stage_are_listed():
    listed = {fact.split()[2] for fact in starting("summary ")}
    assert {f"steps.{fact.split()[1]}.task" for fact in starting("task ")} <= listed
    assert {f"scf.{stage}.sites[].element" for stage in ("bulk", "surface", "cluster")} <= listed


@pytest.mark.parametrize(
    ("function", "holds"),
    [
        (lambda a, b=1, *, c, d=2: 0, True),
        (lambda a=0, b=1, e=3, *, d=2, c=0, f=4: 0, True),
        (lambda a, b=1, c=0, d=2: 0, True),
        (lambda a, b=1, *, c: 0, False),
        (lambda x, b=1, *, c, d=2: 0, False),
        (lambda a, e=3, b=1, *, c, d=2: 0, False),
        (lambda a, b, *, c, d=2: 0, False),
        (lambda a, *, b=1, c, d=2: 0, False),
        (lambda a, /, b=1, *, c, d=2: 0, False),
        (lambda a, b=1, *, c, d=2, e: 0, False),
    ],
)
def test_a_function_may_only_take_more_calls(function, holds):
    assert (record.broken(["call f(a, b=, *, c, d=)"], [record.call_fact("f", function)]) == []) == holds


def test_a_lost_name_or_attribute_is_found(monkeypatch):
    monkeypatch.setattr(spinkkr.llg, "__all__", [name for name in spinkkr.llg.__all__ if name != "evolve"])
    monkeypatch.delattr(spinkkr.Results, "summary")
    lost = record.broken(starting("name ", "attribute spinkkr.Results"), record.python_facts())
    assert lost == ["attribute spinkkr.Results.summary", "name spinkkr.llg.evolve"]


def test_a_key_that_becomes_required_and_a_lost_summary_key_are_found(monkeypatch):
    class Stricter(TASKS["domain-wall"]):
        centre_A: float

        @staticmethod
        def abridge(result):
            return {key: value for key, value in result.items() if key != "width_A"}

    monkeypatch.setitem(TASKS, "domain-wall", Stricter)
    assert record.broken(starting("needs step"), record.job_facts()) == [
        "needs step[domain-wall]: task, name"
    ]
    lost = record.broken(starting("summary pinned-wall:"), record.summary_facts("pinned-wall"))
    assert lost == ["summary pinned-wall: steps.domain-wall.width_A"]
