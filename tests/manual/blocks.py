"""The code blocks of the manual, and a reader who follows them with coarse settings."""

import os
import re
import shlex
import subprocess
import textwrap
import tomllib
from pathlib import Path

import tomli_w

import spinkkr
from spinkkr._cli import main

ROOT = Path(__file__).parents[2]
COARSE_METHOD = {"lmax": 2, "contour_points": 8, "bulk_kmesh": 10, "surface_kmesh": 6, "tolerance_Ry": 1e-3}
COARSE_STEPS = {
    "density-of-states": {"broadening_eV": 1.0},
    "fit": {"configurations": 40},
    "thermal": {"sweeps": 100, "temperatures_K": [100, 300], "sizes": None},
}
SQUARE_FILM = {
    "cell_A": [[2.5, 0, 0], [0, 2.5, 0], [0, 0, 20]],
    "periodic": [True, True, False],
    "sites": [{"position_A": [0, 0, 0], "moment_muB": 2.0}],
    "pairs": [{"i": 0, "j": 0, "cell": cell, "J_meV": -10.0} for cell in ([1, 0, 0], [0, 1, 0])],
    "supercell": [4, 4, 1],
}
LAUNCHER = r"^(mpiexec -n \d+|srun --mpi=\w+) "
# These set up or test a clone, as .ci/run does, or would rewrite it. Only their syntax is checked.
NOT_RUN = (
    r"(\w+=\S+ )*(\.venv/bin/)?(pip|pytest|ruff|mypy|source|export|python3 -m venv|python tests/|\.ci/run)"
)


def blocks_of(page):
    """The language and the text of each fenced block."""
    found = re.findall(
        r"^( *)```(\w*)\n(.*?)^\1```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )
    return [(language, textwrap.dedent(text)) for _, language, text in found]


def coarse(job):
    """The job with so few layers, neighbours and sweeps that it takes seconds."""
    job = job | {"step": [step | COARSE_STEPS.get(step["task"], {}) for step in job.get("step", [])]}
    job["step"] = [{key: value for key, value in step.items() if value is not None} for step in job["step"]]
    for step in job["step"]:
        if "radius_A" in step:
            step["radius_A"] = 4.0
    if "bulk" in job:
        job["method"] = job.get("method", {}) | COARSE_METHOD
    if "surface" in job:
        job["surface"] = job["surface"] | {"substrate_layers": 2, "vacuum_layers": 2}
    if "file" in job.get("model", {}):
        job["model"] = job["model"] | {"supercell": [4, 4, 1]}
    return job


class Reader:
    """Follows the blocks of one page in the current folder. `names` holds what its Python has defined."""

    def __init__(self, system=None, names=None):
        self.system, self.names = system, names or {}

    def follow(self, page):
        for language, text in blocks_of(page):
            if language not in ("", "text"):
                getattr(self, language)(text)

    def python(self, text):
        exec(text, self.names)

    def toml(self, text):
        job = tomllib.loads(text)
        if name := re.match(r"# (\S+\.toml)\n", text):  # a command runs it
            Path(name[1]).write_text(text, encoding="utf-8")
            return
        if not job.keys() & {"bulk", "model", "rashba", "step"}:  # keys of a step
            job = {"model": SQUARE_FILM, "step": [{"task": "dynamics", "duration_fs": 100} | job]}
        elif not job.keys() & {"bulk", "model", "rashba"} and "micromagnetic" not in job["step"][0]:
            job = self.system | job
        spinkkr.check(job)
        if "cell" not in job.get("surface", {}):  # a larger cell takes minutes at any settings
            assert not spinkkr.run(coarse(job)).summary.get("missing")

    def sh(self, text):
        subprocess.run(["bash", "-n"], input=text, text=True, check=True)
        for command in filter(None, map(str.strip, re.split(r"\n|&&", re.sub(r"#.*", "", text)))):
            if not re.match(NOT_RUN, command):
                program, *words = shlex.split(os.path.expandvars(re.sub(LAUNCHER, "", command)))
                assert Path(program).name == "spinkkr", f"no test runs {command}"
                self._run_job(words) if words[0] == "run" else self._succeed(words)

    bash = sh

    def _succeed(self, words):
        assert main(words) == 0, words

    def _run_job(self, words):
        path = Path(words[1])
        self._succeed(["check", str(path)])
        original = path.read_text(encoding="utf-8")
        path.write_text(tomli_w.dumps(coarse(tomllib.loads(original))), encoding="utf-8")
        assert main(words) in (0, 3)  # so few sweeps need not equilibrate
        assert not spinkkr.load(words[words.index("--out") + 1]).summary.get("missing")
        path.write_text(original, encoding="utf-8")
