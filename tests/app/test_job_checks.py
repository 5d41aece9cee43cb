"""Bad jobs are refused before any work, with the key, the cause and the remedy."""

import copy
import dataclasses
import inspect
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spinkkr
from spinkkr import InputError, abinitio
from spinkkr._job import electrons as tables
from spinkkr._job import terms

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))
THERMAL = {"task": "thermal", "temperatures_K": [10, 20]}


def refusal(job):
    with pytest.raises(InputError) as caught:
        spinkkr.check(job)
    assert caught.value.cause and caught.value.remedy
    return str(caught.value)


def changed(job, path, value):
    job = part = copy.deepcopy(job)
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    return job


@pytest.mark.parametrize(
    ("path", "value", "expected"),
    [
        (["pairs", 0, "J"], 1.0, 'model.pairs[0].J: this key is not known here. Use "J_meV"'),
        (["pairs", 0, "J_eV"], 1.0, 'Use "J_meV"'),
        (["field"], [0, 0, 1], 'Use "field_T"'),
        (["super_cell"], [1, 1, 1], 'Use "supercell"'),
        (["pairs", 0, "J_meV"], np.nan, "model.pairs[0].J_meV: nan is not a finite number"),
        (["pairs", 0, "J_meV"], -np.inf, "-inf is not a finite number"),
        (["pairs", 0, "J_meV"], 1e300, "too large"),
        (["pairs", 0, "J_meV"], True, "J_meV: true is not a number"),
        (["pairs", 0, "J_meV"], "3", "J_meV: '3' is not a number"),
        (["pairs", 0, "i"], False, "i: false is not a whole number"),
        (["pairs", 0, "i"], 0.5, "0.5 is not a whole number"),
        (["pairs", 0, "i"], -1, "-1 is negative"),
        (["pairs", 0, "j"], 2, "model.pairs[0]: site 2 does not exist. Use sites 0 to 1"),
        (["pairs", 0, "j"], 0, "couples a site to itself"),
        (["pairs", 0, "cell"], [1, 0, 0], "model.pairs[0]: a model without cell_A"),
        (["pairs", 0, "D_meV"], [1, 2], "D_meV: [1, 2] is of length 2. Give 3 entries"),
        (["pairs", 0, "D_meV"], 1.0, "D_meV: 1.0 is not a list"),
        (["pairs", 0, "tensor_meV"], np.eye(3), "J_meV: tensor_meV already holds it"),
        (["pairs", 0], {"i": 0, "j": 1}, "the pair has no coupling"),
        (["pairs"], [{"i": 0, "j": 1, "J_meV": 1}, {"i": 1, "j": 0, "J_meV": 1}], "given twice"),
        (["sites"], [], "model.sites: the list is empty"),
        (["sites", 1, "moment_muB"], 0, "sites[1].moment_muB: 0 is too small"),
        (["sites", 1], {"moment_muB": 1}, "sites[1].position_A: it is missing"),
        (["anisotropy"], [{"site": 0, "axis": [0, 0, 0], "K_meV": 1}], "anisotropy[0].axis: a zero vector"),
        (["supercell"], [2, 2, 2], "model.supercell: a cluster has no cell"),
        (["periodic"], [1, 1, 1], "periodic[0]: 1 is not true or false"),
        (["pinned"], [2], "model.pinned: site 2 does not exist"),
        (["vacancies"], [5], "model.vacancies: site 5 does not exist"),
        (["alloy_seed"], 1, "no site has a concentration"),
        (["sites", 0, "concentration"], 0.5, "one cell cannot hold a random alloy"),
        (["file"], "results.h5", "model.sites: the file already gives the model"),
    ],
)
def test_bad_model(dimer, path, value, expected):
    assert expected in refusal({"model": changed(dimer, path, value), "step": [THERMAL]})


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ({}, "step[1].task: it is missing"),
        ({"task": "groundstate"}, 'Use "ground-state"'),
        ({"task": "exchange"}, 'step[1].name: step[0] is already called "exchange"'),
        ({"task": "exchange", "name": "a/b"}, "cannot name a step"),
        ({"task": "exchange", "name": "b", "radius_A": 5}, "radius_A: a given model is reported whole"),
        ({"task": "thermal", "temperatures": [1]}, 'Use "temperatures_K"'),
        ({"task": "thermal", "temperatures_K": [5, -5]}, "step[1].temperatures_K: -5 K is negative"),
        ({"task": "thermal", "temperatures_K": [0]}, "nothing fluctuates"),
        (THERMAL | {"sizes": [4, 8]}, "step[1].sizes: a cluster has one size"),
        (THERMAL | {"sampler": "heatbath"}, 'Use "heat-bath"'),
        (THERMAL | {"sweeps": 2_000_000_000, "replicas": 10_000_000}, "its measurements need"),
        (THERMAL | {"energy": "abinitio"}, "step[1].energy: there are no electrons"),
        (THERMAL | {"seed": -1}, "seed: -1 is negative"),
        ({"task": "rotation", "spins": [[0, 0, 1]]}, "spins: 1 are given, but the magnetic sites number 2"),
        ({"task": "rotation", "spins": [[0, 0, 1], [0, 0, 0]]}, "step[1].spins[1]: a zero vector"),
        ({"task": "rotation", "spins": [0, 0, 1]}, "step[1].spins[0]: 0 is not a list"),
        ({"task": "rotation", "spins": "random"}, "has no seed"),
        ({"task": "rotation", "spins": "exchange"}, "no earlier step called 'exchange' leaves spins"),
        ({"task": "rotation", "step_deg": 0}, "step_deg: 0 is too small"),
        ({"task": "ground-state", "method": "newton", "starts": 3}, "starts: newton relaxes one"),
        ({"task": "dynamics", "time_step_fs": 1e3}, "step[1].time_step_fs"),
        ({"task": "dynamics", "damping": [0.1, 0.1, 0.1]}, "step[1].damping"),
        ({"task": "dynamics", "damping": 0, "temperature_K": 5}, "without damping"),
        ({"task": "dynamics", "temperature_K": -1}, "temperature_K: -1 is negative"),
        ({"task": "dynamics", "current": 2}, "current: it scales the torques"),
        ({"task": "dynamics", "slonczewski_torque": {"polarizer": [0, 0, 1]}}, "has no strength"),
        (
            {"task": "dynamics", "zhang_li_torque": {"velocity_m_per_s": [9, 0, 0]}},
            "step[1].zhang_li_torque:",
        ),
        ({"task": "dynamics", "temperature_K": {"times_fs": [0, 1], "values": [1]}}, "temperature_K.values"),
        ({"task": "dynamics", "temperature_K": {"times_fs": [1, 0], "values": [1, 1]}}, "do not rise"),
        ({"task": "barrier", "final_spins": [[0, 0, 1]]}, "step[1].final_spins: 1 are given"),
        ({"task": "spin-waves", "path": "GX"}, "there are no wave vectors"),
        (THERMAL | {"order": "sublattice"}, "order: the model has no sublattices"),
        (
            THERMAL | {"observables": {"vector_chirality": {"sites": [0, 7]}}},
            "vector_chirality: sites: site 7",
        ),
        ({"task": "thermal-anisotropy", "temperatures_K": [5], "angles_deg": [9, 0]}, "do not rise"),
        ({"task": "ordering"}, "periodic direction"),
    ],
)
def test_bad_last_step(dimer, step, expected):
    assert expected in refusal({"model": dimer, "step": [{"task": "exchange"}, step]})


@pytest.mark.parametrize(
    ("options", "step", "expected"),
    [
        ({"supercell": [1200] * 3}, {"task": "ground-state"}, "1728000000 spins need about"),
        ({"supercell": [2000] * 3}, {"task": "dynamics"}, "model.supercell"),
        ({}, THERMAL | {"sizes": [4, 1200], "replicas": 100}, "step[0].sizes: 1728000000 spins need"),
        ({}, THERMAL | {"sizes": [4, 5000]}, "step[0].sizes"),
        ({}, THERMAL | {"sizes": [4, 4]}, "cannot cross"),
        ({"periodic": [False] * 3}, THERMAL | {"sizes": [4, 8]}, "no periodic direction"),
        ({"supercell": [3, 3, 3], "vacancies": [0]}, THERMAL | {"sizes": [4, 8]}, "built for one supercell"),
        ({}, {"task": "spin-waves", "path": "GQ"}, "'GQ' is no path in this zone"),
        ({"field_T": [0, 0, 1]}, {"task": "ordering"}, "model.field_T"),
    ],
)
def test_bad_lattice(cubic, options, step, expected):
    assert expected in refusal({"model": cubic | options, "step": [step]})


EXCHANGE, DIRECT = {"task": "exchange"}, {"task": "rotation", "energy": "abinitio"}


@pytest.mark.parametrize(
    ("path", "value", "steps", "expected"),
    [
        (["bulk", "element"], "copper", [], 'is not an element. Give a chemical symbol such as "Cu"'),
        (["bulk", "a"], 3.6, [], 'Use "a_A"'),
        (["method", "lmax"], True, [], "method.lmax: true is not a whole number"),
        (["method", "xc"], "pbe", [], "method.xc: 'pbe' is not known"),
        (["cluster", "atoms", 1, "site"], [0, 0, 1], [], "cluster.atoms[1].site: atom 0 already sits"),
        (["cluster", "atoms", 1, "site"], [0, 0, 7], [], "Raise surface.vacuum_layers"),
        (["cluster", "atoms", 1, "spin"], [0, 0, 0], [], "cluster.atoms[1].spin: a zero vector"),
        (
            ["cluster", "atoms"],
            [{"element": "Fe", "site": [i % 55, i // 55, 1]} for i in range(3000)],
            [],
            "GB of memory",
        ),
        (["bulk"], None, [], "surface: it describes electrons, but there is no [bulk]"),
        (["cluster"], None, [EXCHANGE | {"radius_A": 9}], "no atom is expected to carry a spin"),
        (["cluster"], None, [DIRECT], "Add a [cluster]"),
        (["title"], "", [THERMAL, EXCHANGE], "step[0].energy: there is no spin model"),
        (["title"], "", [EXCHANGE, THERMAL | {"sizes": [4, 8]}], "step[1].sizes"),
        (["title"], "", [DIRECT | {"spins": [[0, 0, 1]] * 3}], "3 are given"),
        (["model"], {"pinned": [0, 1]}, [THERMAL | {"energy": "abinitio"}], "every spin is pinned"),
        (["model"], {"pairs": []}, [EXCHANGE], "electrons or a spin model, not both"),
        (["model"], {"supercell": [2, 2, 1]}, [EXCHANGE], "model.supercell: a cluster has no cell"),
        (["model"], {"field_T": [0, 0, 1]}, [], "model.field_T: it applies to spins"),
    ],
)
def test_bad_electrons(electrons, path, value, steps, expected):
    assert expected in refusal(changed(electrons, path, value) | {"step": steps})


def test_a_job_needs_a_system_and_a_model_needs_a_step(dimer):
    assert "there is no system" in refusal({"step": [THERMAL]})
    assert "nothing is asked" in refusal({"model": dimer})
    assert 'Use "step"' in refusal({"model": dimer, "steps": [THERMAL]})
    assert "[[double brackets]]" in refusal({"model": dimer, "step": THERMAL})


def test_a_missing_model_file_is_refused(tmp_path):
    assert "no such file" in refusal({"model": {"file": tmp_path / "none"}, "step": [THERMAL]})


@pytest.mark.parametrize("name", ["Bulk", "Surface", "Cluster", "Atom", "Method"])
def test_tables_have_the_keys_of_the_dataclasses(name):
    keys = {field.name for field in dataclasses.fields(getattr(abinitio, name))}
    assert set(getattr(tables, f"{name}Table").model_fields) == keys


def test_terms_have_the_keys_of_their_functions():
    rows = [row for row in vars(terms).values() if inspect.isclass(row) and "make" in vars(row)]
    assert rows
    for row in rows:
        assert set(row.model_fields) == set(inspect.signature(row.make).parameters)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example_is_accepted_and_a_misspelt_copy_is_not(path):
    spinkkr.check(path)
    job = tomllib.loads(path.read_text())
    job["step"][-1]["nam"] = "last"
    assert 'Use "name"' in refusal(job)


def paths_in(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [inner for key, item in items for inner in [(*path, key), *paths_in(item, (*path, key))]]


JOBS = [tomllib.loads(path.read_text()) for path in EXAMPLES]
SCALARS = st.sampled_from(
    [True, 0, -1, 3, 2**70, 0.5, 1e-320, 1e14, np.nan, np.inf, "", "Fe", "random", None]
)
JUNK = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("i"), inner))


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(
    st.sampled_from(JOBS).flatmap(lambda job: st.tuples(st.just(job), st.sampled_from(paths_in(job)))), JUNK
)
def test_a_mangled_job_is_accepted_or_explained(where, value):
    with suppress(InputError):
        spinkkr.check(changed(*where, value))
        # No key takes a number that is not finite.
        assert "nan" not in repr(value) and "inf" not in repr(value)
