"""This module finds the memory and processors that this process may use.

A batch system or a container puts a job into a control group (cgroup) of Linux. Groups are nested, and the
limit of each binds all processes below it together. So a limit comes with the name of what sets it, by which
ranks can tell whether they share it.
"""

import math
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

Limits = dict[str, float]

_PROCESS = Path("/proc/self")


def own_cores() -> set[int]:
    """Return the cores that this process may run on."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


@cache
def memory_limits() -> Limits:
    """Return the limits on memory in bytes: that of the machine, and those of the control groups."""
    limits = {"machine": math.inf}
    if hasattr(os, "sysconf"):
        limits["machine"] = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for group in _control_groups("memory"):
        if size := _numbers(group, "memory.max") or _numbers(group, "memory.limit_in_bytes"):
            limits[_identity(group)] = size[0]
    return limits


@cache
def processor_limits() -> Limits:
    """Return the quotas of processor time, in cores.

    Unlike a set of cores, a quota is not seen in `own_cores`.
    """
    limits = {}
    for group in _control_groups("cpu"):
        times = _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(times) == 2:
            limits[_identity(group)] = times[0] / times[1]
    return limits


def smallest_share(processes: list[tuple[str, Limits]]) -> float:
    """Return the least that any of these processes (host, limits) gets if limits are shared equally."""
    bound = [((host, name), limit) for host, limits in processes for name, limit in limits.items()]
    sharing = Counter(setter for setter, _ in bound)
    return min((limit / sharing[setter] for setter, limit in bound), default=math.inf)


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of all above it, in version 1 and in version 2."""
    paths: dict[str, Path] = {}
    for line in _text(_PROCESS / "cgroup").splitlines():
        if match := re.fullmatch(r"\d+:([^:]*):(.*)", line):
            paths |= dict.fromkeys(match[1].split(","), Path(match[2]))  # version 2 names no controller
    for line in _text(_PROCESS / "mountinfo").splitlines():
        if not (match := re.fullmatch(r"(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)", line)):
            continue
        root, mount = (Path(_unescaped(path)) for path in match.group(1, 2))
        name = "" if match[3] == "cgroup2" else controller
        if name in paths and (not name or name in match[4].split(",")):
            # A container sees only its own part of the tree, though its group may be named from the top.
            is_inside = paths[name].is_relative_to(root) and ".." not in paths[name].parts
            own = paths[name].relative_to(root) if is_inside else Path()
            yield from (mount / level for level in (own, *own.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _identity(group: Path) -> str:
    """Return a name that is the same in all containers that see the group, whatever path it has there."""
    with suppress(OSError):
        return f"{group.stat().st_dev}:{group.stat().st_ino}"
    return str(group)


def _numbers(group: Path, *files: str) -> list[float]:
    """Return the numbers in a group's files, or none where "max" or −1 says that there is no limit."""
    words = [word for file in files for word in _text(group / file).split()]
    return list(map(float, words)) if all(word.isdecimal() and int(word) for word in words) else []


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""
