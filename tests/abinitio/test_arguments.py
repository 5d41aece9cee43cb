"""What is unambiguous is accepted, and any other argument of the wrong kind is refused by its name."""

import warnings
from dataclasses import fields, replace

import numpy as np
import pytest
from ase.build import bulk as built

from spinkkr import InputError
from spinkkr.abinitio import (
    Atom,
    Bulk,
    Cluster,
    Layer,
    Method,
    Surface,
    check_system,
    solve_bulk,
    solve_cluster,
    solve_surface,
)
from spinkkr.abinitio.geometry.surface import stack_of
from spinkkr.abinitio.host import bulk as bulk_module

COPPER = Bulk(element="Cu", lattice="fcc", a_A=3.615)
FACE, ATOM, LAYER = Surface(miller=[0, 0, 1]), Atom("Fe", [0, 0, 1]), Layer("Co")
WRONG = [
    None,
    "x",
    2.5,
    -1,
    np.nan,
    {"a": 1},
    [],
    [None],
    [[1], [1, 2]],
    np.zeros((2, 5)),
    np.array(1.5),
    Bulk,
]


def test_the_name_of_a_preset_stands_for_its_method(monkeypatch, copper):
    keys = []
    monkeypatch.setattr(
        bulk_module, "stored_stage", lambda key, *_: (keys.append(key) or copper._stage, True)
    )
    found = [solve_bulk(COPPER, method).method for method in ("Quick", Method(accuracy="quick"), "standard")]
    assert found[0] == found[1] != found[2] and keys[0] == keys[1] != keys[2]


def test_letter_case_and_whole_floats():
    assert Method(xc="VWN", relativity=" Scalar", lmax=3.0) == Method(xc="vwn", relativity="scalar", lmax=3)
    shouted, plain = (stack_of(COPPER, Surface(miller=[1, 1, 1], stacking=word)) for word in ("HCP", "hcp"))
    assert np.array_equal(shouted.middle.positions, plain.middle.positions)


@pytest.mark.parametrize(
    ("text", "miller"),
    [("111", [1, 1, 1]), ("(001)", [0, 0, 1]), ("1-10", [1, -1, 0]), ("2, 1, 0", [2, 1, 0])],
)
def test_miller_indices_as_text(text, miller):
    found, wanted = (stack_of(COPPER, Surface(miller=each)) for each in (text, miller))
    assert np.array_equal(found.middle.positions, wanted.middle.positions)
    assert np.array_equal(found.vectors, wanted.vectors)


@pytest.mark.parametrize("text", ["11", "0001", "1 10", "10 1 1", "000", "1-1-", "1.1.1"])
def test_text_that_is_no_face_is_refused(text):
    with pytest.raises(InputError, match=r"surface\.miller"):
        stack_of(COPPER, Surface(miller=text))


@pytest.mark.parametrize(
    ("call", "place"),
    [
        (lambda host: solve_bulk("Fe"), "bulk"),
        (lambda host: solve_bulk(built("Fe")), "bulk"),
        (lambda host: solve_bulk(COPPER, "fast"), "method.accuracy"),
        (lambda host: solve_bulk(COPPER, {"accuracy": "quick"}), "method"),
        (lambda host: solve_bulk(COPPER, store=True), "store"),
        (lambda host: solve_surface(COPPER, FACE), "bulk"),
        (lambda host: solve_surface(host, [0, 0, 1]), "surface"),
        (lambda host: solve_surface(host, FACE, store=1), "store"),
        (lambda host: solve_cluster(host, [ATOM]), "cluster"),
        (lambda host: solve_cluster(host, Cluster(ATOM)), "cluster.atoms"),
        (lambda host: solve_cluster(host, Cluster([("Fe", [0, 0, 0])])), "cluster.atoms[0]"),
        (lambda host: check_system(host), "bulk"),
        (lambda host: check_system(COPPER, surface=replace(FACE, lead="Cu")), "surface.lead"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(copper, call, place):
    with pytest.raises(InputError) as caught:
        call(copper)
    assert caught.value.place == place


PARTS = [
    (Method(), "method.", lambda part: {"method": part}),
    (FACE, "surface.", lambda part: {"surface": part}),
    (LAYER, "surface.overlayers[0]", lambda part: {"surface": replace(FACE, overlayers=[part])}),
    (Cluster([ATOM]), "cluster.", lambda part: {"cluster": part}),
    (ATOM, "cluster.atoms[0].", lambda part: {"cluster": Cluster([part])}),
]


@pytest.mark.parametrize(("part", "place", "system"), PARTS, ids=[type(each[0]).__name__ for each in PARTS])
def test_no_field_of_any_kind_gives_a_bare_exception(part, place, system):
    for field in fields(part):
        places = []
        for value in WRONG:
            try:
                with warnings.catch_warnings(action="ignore"):
                    check_system(COPPER, **system(replace(part, **{field.name: value})))
            except InputError as error:
                places.append(error.place)
        assert len(places) >= len(WRONG) - 2 and all(each.startswith(place) for each in places), field.name
