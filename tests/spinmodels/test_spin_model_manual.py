"""The examples of the manual run without a warning, and give what their physics says."""

import re
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("error")


def run_examples(page):
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL)), names)
    return names


def test_spin_models_page():
    names = run_examples("spin-models.md")
    assert names["film"].energy(np.array([[0.0, 0, 1]])) == pytest.approx(-30.5)
    assert np.bincount(names["species_of_spin"]).tolist() == [280, 120]


def test_relaxation_page():
    assert run_examples("relaxation.md")["state"].energy_meV == pytest.approx(-150 - 0.3 * 3**0.5)
