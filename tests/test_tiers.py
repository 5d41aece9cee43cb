"""The list of quick tests names only tests that exist."""

from tests.tiers import TESTS, listed_as_quick


def test_every_listed_test_exists():
    for line in listed_as_quick():
        file, _, case = line.partition("::")
        assert f"def {case.partition('[')[0]}{'(' if case else ''}" in (TESTS / file).read_text(
            encoding="utf-8"
        ), line
