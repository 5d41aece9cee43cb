"""From atomic numbers and a geometry to magnetism.

`run` does all that a job file can. The sub-packages hold the parts from which it is made: `abinitio`,
`mapping`, `spinmodels`, `relax`, `montecarlo` and `llg`. Their drivers take any `Energy`, also your own.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from spinkkr.core.errors import AccuracyWarning, ConvergenceError, InputError, SpinKKRError
from spinkkr.core.progress import show_progress

__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "Energy",
    "InputError",
    "Results",
    "SpinKKRError",
    "Walker",
    "check",
    "load",
    "run",
    "show_progress",
    "tangent_frames",
]

# NumPy, SciPy and Numba take a second to import, which `spinkkr --help` should not wait for.
_LAZY = {"Results": "_results", "load": "_results", "check": "_run", "run": "_run"}
_LAZY |= {"Energy": "core.energy", "Walker": "core.energy", "tangent_frames": "core.spins"}
_PACKAGES = ("abinitio", "llg", "mapping", "montecarlo", "relax", "spinmodels")

if _TYPE_CHECKING:
    from spinkkr._results import Results, load
    from spinkkr._run import check, run
    from spinkkr.core.energy import Energy, Walker
    from spinkkr.core.spins import tangent_frames

    __version__: str
else:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return _import_module("importlib.metadata").version(__name__)
        if name in _PACKAGES:
            return _import_module(f"{__name__}.{name}")
        if name in _LAZY:
            return getattr(_import_module(f"{__name__}.{_LAZY[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted([*__all__, *_PACKAGES, "__version__"])
