"""Runs the speed benchmarks one after another. Use an idle machine.

python -m benchmarks.speed [SCRIPT ...]
"""

import sys

from benchmarks.shared.command import run_scripts

COMMANDS = [
    "pipeline",
    "crystals",
    "samplers",
    "spin_engines",
    "spin_models",
    "walls",
    "readers",
    "ranks",
    "estimates examples/cr3-au111.toml examples/switching.toml examples/wall-racetrack.toml",
]

if __name__ == "__main__":
    sys.exit(run_scripts(__doc__, __package__, map(str.split, COMMANDS)))
