"""This package reads and writes spin models and spins in other codes' files. docs/formats.md has the
conventions.
"""

from spinkkr.spinmodels.formats.load import ImportedModel, read_model
from spinkkr.spinmodels.formats.ovf import read_spins
from spinkkr.spinmodels.formats.save import ExportedModel, write_model
from spinkkr.spinmodels.formats.viewers import write_spins

__all__ = ["ExportedModel", "ImportedModel", "read_model", "read_spins", "write_model", "write_spins"]
