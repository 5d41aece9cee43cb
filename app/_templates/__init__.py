"""The commented jobs that `spinkkr init` writes.

A line "# key = value" is an option, ready to be let in. A line "#include name" stands for parts/name.toml.
"""

import re
from importlib import resources

# The title of each kind, whose text is in a file of its name.
KINDS = {
    "crystal": "A crystal: states, exchange, magnons and Curie temperature",
    "film": "A film on a substrate: anisotropy and exchange",
    "cluster": "A cluster on a surface: exchange, ground state and M(T)",
    "spin-model": "A spin model: ground state, magnons and M(T)",
    "dynamics": "A monolayer that a field pulse reverses",
    "domain-wall": "A domain wall at rest and in a field",
    "skyrmion": "A skyrmion: its size, collapse and motion",
    "rashba": "Impurities in a Rashba gas",
}


def template(kind: str) -> str:
    """Return the whole text of a new job of this `kind`."""
    body = re.sub(r"#include (\w+)\n", lambda line: _text(f"parts/{line[1]}"), _text(kind))
    return f'title = "{KINDS[kind]}"\n\n{body}'


def _text(name: str) -> str:
    return resources.files(__name__).joinpath(f"{name}.toml").read_text("utf-8")
