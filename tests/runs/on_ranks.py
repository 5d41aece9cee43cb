"""What each rank does for test_ranks.py, in the folder given: run jobs.json, then fail in several ways."""

import json
import os
import signal
import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import spinkkr
from spinkkr._tasks.rotation import Rotation
from spinkkr.core import ranks
from spinkkr.core.world import World
from spinkkr.montecarlo.division import BySlabs

os.chdir(sys.argv[1])
signal.signal(signal.SIGTERM, signal.default_int_handler)
warnings.simplefilter("ignore")
rank, jobs, seen = ranks.launched()[0], json.loads(Path("jobs.json").read_text()), {}


def calls_of(owner, name):
    return patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))


with (
    calls_of(World, "gather") as gather,
    calls_of(BySlabs, "run") as slabs,
    calls_of(Path, "replace") as write,
):
    for name, job in jobs.items():
        with patch.dict(os.environ, {"SPINKKR_CHECKPOINT_SECONDS": "0" if name == "walls" else ""}):
            spinkkr.run(job, out=name)
seen["exchanges"] = sorted({call.args[1] for call in gather.call_args_list})
seen |= {"split": slabs.called, "wrote": [call.args[1].as_posix() for call in write.call_args_list]}
seen["again"] = spinkkr.run(jobs["sampling"], out="sampling").summary


def doubtful(item):
    warnings.warn(f"doubt {item}", spinkkr.AccuracyWarning, stacklevel=1)
    if item == 1:
        raise spinkkr.ConvergenceError("item 1 is stuck")


def stop():
    raise spinkkr.InputError("axis", "rank 1 objects", "Leave it")


FAULTS = {
    "bug": lambda: rank == 1 and 1 / 0,
    "input": lambda: rank == 1 and stop(),
    "signal": lambda: rank == 1 and signal.raise_signal(signal.SIGTERM),
    "astray": lambda: ranks.gather(f"path {rank}", None),
    "spread": lambda: ranks.spread(doubtful, range(2)),
}
job, rotate = jobs["sampling"] | {"step": [{"task": "rotation"}]}, Rotation.run
for name, fault in FAULTS.items():
    with patch.object(Rotation, "run", lambda *given, fault=fault: (fault(), rotate(*given))[1]):
        try:
            seen[name] = spinkkr.run(job).warnings
        except BaseException as error:
            seen[name] = f"{type(error).__name__}: {error}"
try:
    spinkkr.run(job | {"title": str(rank)})
except spinkkr.InputError as error:
    seen["other job"] = str(error)
Path(f"rank-{rank}.json").write_text(json.dumps(seen))
