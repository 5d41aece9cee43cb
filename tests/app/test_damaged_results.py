"""A results.h5 is read as it was written or refused, wherever it lies and whatever has happened to it."""

import fcntl
import json
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pytest

import spinkkr
from spinkkr import InputError
from spinkkr._cli import main
from spinkkr.core.hdf5 import read_tree, write_tree
from spinkkr.core.store import StageStore, digest

UNSEALED = Path(__file__).parent / "format-1" / "results.h5"
SECTOR = 512
# In a process of its own, since nothing in Python can stop a loop inside HDF5.
LOAD_ALL = """
import json, pathlib, sys, spinkkr
from spinkkr.core.store import digest

def outcome(file):
    try:
        return digest(spinkkr.load(file)._tree)
    except spinkkr.InputError as error:
        return str(error).removeprefix(str(file))

print(json.dumps({file.name: outcome(file) for file in pathlib.Path(sys.argv[1]).iterdir()}))
"""


def damages(whole, count, seed):
    generator = np.random.default_rng(seed)
    for index in range(count):
        data, at = bytearray(whole), int(generator.integers(len(whole)))
        start, other = (SECTOR * generator.integers(len(whole) // SECTOR, size=2)).tolist()
        match index % 6:
            case 0:
                data[start : start + SECTOR] = bytes(SECTOR)
            case 1:
                data[at] ^= 1 << int(generator.integers(8))
            case 2:
                del data[at:]
            case 3:
                data[start : start + SECTOR] = generator.bytes(SECTOR)
            case 4:
                data[start : start + SECTOR] = whole[other : other + SECTOR]
            case 5:
                del data[at : at + int(generator.integers(1, 100))]
        yield bytes(data)


@pytest.fixture(scope="module")
def sealed(tmp_path_factory):
    write_tree(file := tmp_path_factory.mktemp("sealed") / "results.h5", read_tree(UNSEALED))
    return file


@pytest.fixture(scope="module")
def outcomes(sealed, tmp_path_factory):
    """For each kind of damaged file, how often each hash of the data and each message came of loading it."""
    folder, new, old = tmp_path_factory.mktemp("damaged"), sealed.read_bytes(), UNSEALED.read_bytes()
    heap = old.index(b"GCOL")
    files = {
        "sealed": damages(new, 200, seed=1),
        "seal": [bytes(SECTOR) + new[SECTOR:], new[SECTOR:], old[:SECTOR] + new[SECTOR:], new + b"\0", b""],
        "unsealed": damages(old, 60, seed=2),
        "heap": [old[: heap + 16] + bytes(SECTOR) + old[heap + 16 + SECTOR :]],
    }
    for kind, contents in files.items():
        for index, data in enumerate(contents):
            (folder / f"{kind}-{index}").write_bytes(data)
    done = subprocess.run(
        [sys.executable, "-c", LOAD_ALL, folder], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    return {kind: Counter(found[name] for name in found if name.startswith(f"{kind}-")) for kind in files}


def test_each_of_200_damages_loads_the_same_data_or_is_refused(outcomes):
    same = digest(spinkkr.load(UNSEALED)._tree)
    refused = sum(count for text, count in outcomes["sealed"].items() if "it is damaged" in text)
    assert refused + outcomes["sealed"][same] == 200 and refused > 180


def test_a_file_that_has_lost_its_seal_does_not_pass_for_an_old_one(outcomes):
    assert ["is damaged" in text for text in outcomes["seal"].elements()] == [True] * 5


def test_damage_to_an_unsealed_file_neither_hangs_nor_gives_a_bare_exception(outcomes):
    assert outcomes["unsealed"].total() == 60
    assert sum(count for text, count in outcomes["unsealed"].items() if "is damaged" in text) > 30
    assert ["its texts are broken" in text for text in outcomes["heap"]] == [True]


def test_an_unsealed_file_that_lacks_an_entry_is_refused(tmp_path):
    with h5py.File(shutil.copy(UNSEALED, tmp_path), "r+") as file:
        del file["warnings"]
    with pytest.raises(InputError, match=r"is damaged .*'warnings'"):
        spinkkr.load(tmp_path)


def test_a_text_may_not_claim_gigabytes(tmp_path):
    data = bytearray(UNSEALED.read_bytes())
    with h5py.File(UNSEALED) as file:
        data[file["job"].id.get_offset() + 3] = 0x80
    (tmp_path / "results.h5").write_bytes(data)
    with pytest.raises(InputError, match="/job declares far more"):
        spinkkr.load(tmp_path)


def test_a_run_seals_its_results_and_h5py_reads_them(dimer, tmp_path):
    spinkkr.run({"model": dimer, "step": [{"task": "exchange"}]}, out=tmp_path)
    with h5py.File(tmp_path / "results.h5", "r+") as file:
        assert file.attrs["format"] == 1 and file["steps/exchange/pairs/J_meV"][()].tolist() == [-4]
        file["steps/exchange/pairs/J_meV"][0] = 4
    with pytest.raises(InputError, match="has changed since it was written"):
        spinkkr.load(tmp_path)


def test_files_are_read_without_a_lock(sealed, tmp_path, capsys):
    """HDF5 fails alike on a lock that is taken and on a file system that has none."""
    (store := StageStore(tmp_path)).save("stage", {"level": 1.5})
    for file in shutil.copy(sealed, tmp_path / "new.h5"), shutil.copy(UNSEALED, tmp_path / "old.h5"):
        with open(file, "rb") as results, open(tmp_path / "stage.h5", "rb") as stage:
            for locked in results, stage:
                fcntl.flock(locked, fcntl.LOCK_EX)
            assert main(["show", str(file)]) == 0 and "ground-state: energy" in capsys.readouterr().out
            assert store.load("stage") == {"level": 1.5}


def add_virtual(file):
    layout = h5py.VirtualLayout((1,), float)
    layout[:] = h5py.VirtualSource("other.h5", "values", (1,))
    file.create_virtual_dataset("extra", layout)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (
            lambda file: file.create_dataset("extra", (10**6, 10**6), float, chunks=(9, 9)),
            "declares far more",
        ),
        (lambda file: file.create_dataset("extra", (10**12, 0), float), "declares far more"),
        (lambda file: file.create_group("/".join(["a"] * 2000)), "nested too deeply"),
        (lambda file: file.update({"steps/extra": file["steps"]}), "occurs twice"),
        (lambda file: file.update(extra=h5py.SoftLink("/extra")), "is a link"),
        (lambda file: file.update(extra=h5py.ExternalLink("other.h5", "/")), "is a link"),
        (lambda file: file.create_dataset("extra", (1,), float, external=[("other", 0, 8)]), "another file"),
        (add_virtual, "another file"),
        (lambda file: file.update(extra=np.zeros(1, "f8,i4")), "neither plain numbers nor text"),
        (lambda file: file.attrs.update(format="one"), "not written by spinkkr"),
    ],
)
def test_what_a_file_may_declare_is_limited(change, expected, tmp_path):
    with h5py.File(shutil.copy(UNSEALED, tmp_path), "r+") as file:
        change(file)
    with pytest.raises(InputError, match=expected):
        spinkkr.load(tmp_path)
