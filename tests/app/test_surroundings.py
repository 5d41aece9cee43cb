"""The command in a pipe, on a cluster, and with texts that were not meant for a terminal."""

import errno
import fcntl
import io
import json
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spinkkr
from spinkkr._cli import main
from spinkkr._tasks.rotation import Rotation
from spinkkr.core.hdf5 import read_tree, write_tree
from spinkkr.core.store import StageStore
from spinkkr.core.terminal import printable

ESCAPE = "\x1b]0;title\x07\x9b2J\r"
CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f]")


@pytest.fixture
def job(moment):
    return {"model": moment, "step": [{"task": "exchange"}, {"task": "rotation"}]}


class Failing(io.StringIO):
    def __init__(self, number):
        super().__init__()
        self.number = number

    def write(self, text):
        raise OSError(self.number, os.strerror(self.number))


@pytest.mark.parametrize("stream", [None, Failing(errno.EPIPE), Failing(errno.ENOSPC)])
def test_a_job_ends_well_whatever_becomes_of_its_messages(stream, command, job, monkeypatch):
    def doubtful(self, state, run=Rotation.run):
        warnings.warn("doubt", spinkkr.AccuracyWarning, stacklevel=1)
        return run(self, state)

    monkeypatch.setattr(Rotation, "run", doubtful)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        patch.setattr(sys, "stdout", stream)
        assert command(job).status == 0
        assert main(["check", "missing.toml"]) == 2
    results = spinkkr.load("out")
    assert results.converged and results.warnings == ["rotation: doubt"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux")
def test_real_pipes_and_full_devices_leave_the_exit_status_right(tmp_path):
    def outcome(*arguments, **streams):
        command = [sys.executable, "-m", "spinkkr", *arguments]
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
        streams = {"stderr": subprocess.PIPE} | streams
        done = subprocess.run(command, cwd=tmp_path, env=environment, text=True, **streams)
        return done.returncode, done.stderr

    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, open("/dev/full", "w") as full:
        assert outcome("--help", stdout=pipe) == (0, "")
        assert outcome("init", "cluster", stdout=pipe) == (0, "")
        assert outcome("init", "cluster", stderr=full) == (2, None)
        status, message = outcome("init", "cluster", "--overwrite", stdout=full)
    assert status == 2 and message.startswith("error: standard output: ") and message.count("\n") == 1


def test_check_into_a_closed_pipe_is_silent(command, job, monkeypatch, capsys):
    command(job)
    monkeypatch.setattr(sys, "stdout", Failing(errno.EPIPE))
    assert main(["check", "job.toml"]) == 0 and capsys.readouterr().err == ""


def test_a_rank_that_fails_alone_says_why(monkeypatch, capsys):
    monkeypatch.setenv("PMI_SIZE", "4")
    monkeypatch.setenv("PMI_RANK", "2")
    assert main(["check", "missing.toml"]) == 2
    assert capsys.readouterr().err.startswith("error: rank 2: missing.toml: ")


def test_a_job_resumes_where_nothing_can_be_locked_or_synchronised(command, job, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(os, "fsync", refuse)
    with monkeypatch.context() as patch:
        patch.setattr(Rotation, "run", interrupt)
        assert command(job).status == 130
    outcome = command(job)
    assert outcome.status == 0 and "exchange: taken from its checkpoint" in outcome.err


def test_a_tilde_is_the_home_folder(command, job, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(home := tmp_path / "home"))
    assert command(job, "--out=~/out").status == 0 and spinkkr.load("~/out").converged
    Path("job.toml").rename(home / "job.toml")
    for arguments in (
        "check ~/job.toml",
        "init cluster ~/new.toml",
        "show ~/out --csv=~/tables",
        "convert ~/out ~/spins.xyz",
    ):
        assert main(arguments.split()) == 0
    StageStore("~/stages").save("stage", {"level": 1})
    assert {"job.toml", "new.toml", "out", "spins.xyz", "stages", "tables"} <= set(os.listdir(home))
    assert os.listdir() == ["home"]


def test_no_escape_code_reaches_the_terminal(command, job, capsys, monkeypatch):
    def doubtful(self, state, run=Rotation.run):
        warnings.warn(ESCAPE, spinkkr.AccuracyWarning, stacklevel=1)
        return run(self, state)

    monkeypatch.setattr(Rotation, "run", doubtful)
    texts = ["".join(command(job | {"title": ESCAPE})[1:])]
    assert main(["check", "job.toml"]) == 0 and not CONTROL.search("".join(capsys.readouterr()))
    # An earlier version stored the title as it was given.
    stored = Path("out/results.h5")
    write_tree(stored, read_tree(stored) | {"job": json.dumps(job | {"title": ESCAPE}), "warnings": [ESCAPE]})
    texts.append(str(spinkkr.load("out")))
    texts += [str(spinkkr.AccuracyWarning(ESCAPE)), str(spinkkr.InputError(ESCAPE, "cause", "Remedy"))]
    for arguments in ["show", "out"], ["show", ESCAPE], ["init", "cluster", ESCAPE]:
        main(arguments)
        texts.append("".join(capsys.readouterr()))
    with pytest.raises(SystemExit):
        main(["check", "job.toml", ESCAPE])
    for text in *texts, capsys.readouterr().err:
        assert r"\x1b]0;title\x07" in text and not CONTROL.search(text)
    assert spinkkr.load("out").summary["title"] == ESCAPE


@settings(derandomize=True, max_examples=100)
@given(st.text())
def test_only_control_characters_are_changed(text):
    assert not CONTROL.search(printable(text)) and printable(printable(text)) == printable(text)
    assert printable(text) == text or not text.isprintable()
