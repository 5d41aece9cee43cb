"""The text that `spinkkr check` prints."""

from spinkkr._check.description import counted, describe_system, table
from spinkkr._check.step_times import estimates
from spinkkr._job.geometry import ElectronGeometry
from spinkkr._job.memory import noting_needs
from spinkkr._plan import JobSource, make_plan
from spinkkr.abinitio.memory import stage_bytes
from spinkkr.core.capacity import LIBRARY_BYTES, available_bytes
from spinkkr.core.doubts import held_back
from spinkkr.core.parallel import thread_count

_START_S = 4.0  # imports and the report
_UNITS = ((86_400, "days"), (3600, "h"), (60, "min"))


def overview(job: JobSource) -> str:
    """Check `job`, and describe its system and the time and memory that it will take."""
    with noting_needs() as needs:
        plan = make_plan(job)
    with held_back():  # the plan has given every warning
        geometry = None if plan.electrons is None else ElectronGeometry.of(plan.electrons)
        parts, threads = estimates(plan, geometry), thread_count()
    if geometry is not None:
        needs += stage_bytes(geometry.settings, geometry.crystal, geometry.stack, geometry.sites).values()
    times = [_duration(part.seconds) + (" *" if part.is_open_ended else "  ") for part in parts]
    cost = [
        *table({"stage or step": [part.name for part in parts], "time  ": times}, len(parts)),
        *(["  * If it converges as soon as usual."] if any(part.is_open_ended for part in parts) else []),
        f"Time: about {_duration(_START_S + sum(part.seconds for part in parts))} on one core, with nothing "
        "stored. It may be off by a factor of 3.",
        f"Memory: about {max(needs, default=LIBRARY_BYTES) / 1e9:.1f} GB with "
        f"{counted(threads, 'thread')}; this machine has {available_bytes() / 1e9:.0f} GB.",
    ]
    verdict = f"{plan.source} is a valid job."
    if count := len(plan.warnings):
        verdict += f" Read its {'warning' if count == 1 else f'{count} warnings'} before you run it."
    head = [plan.job["title"]] if plan.job.get("title") else []
    paragraphs = [head, *describe_system(plan, geometry), cost, [verdict]]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _duration(seconds: float) -> str:
    size, unit = next((each for each in _UNITS if seconds >= 2 * each[0]), (1, "s"))
    return f"{float(f'{max(1, seconds / size):.1g}'):g} {unit}"
