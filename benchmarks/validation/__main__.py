"""Runs every validation that needs no other code, one after another. It takes hours.

python -m benchmarks.validation [SCRIPT ...]
"""

import sys

from benchmarks.shared.command import run_scripts

COMMANDS = [
    "electrons",
    "crystals",
    "chirality",
    "nanocontact",
    "maps",
    "doubts",
    "abinitio_drivers",
    "spin_models",
    "spin_engines",
    "curie seeds",
    "walls",
    "kills",
]

if __name__ == "__main__":
    sys.exit(run_scripts(__doc__, __package__, map(str.split, COMMANDS)))
