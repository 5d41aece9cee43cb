"""The `spinkkr` command."""

import argparse
import os
import shlex
import signal
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import spinkkr
from spinkkr._templates import KINDS, template
from spinkkr.core.files import expanded, replacing
from spinkkr.core.parallel import THREADS_VARIABLE
from spinkkr.core.ranks import has_reached_all, launched
from spinkkr.core.terminal import printable, standard_streams, tell

DONE, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 2, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    with standard_streams():
        return _carry_out(_parser().parse_args(arguments))


def _carry_out(options: argparse.Namespace) -> int:
    source = options.job if "job" in options else options.source
    actions = {"init": _init, "check": _check, "run": _run, "show": _show, "convert": _convert}
    try:
        return actions[options.command](options)
    except spinkkr.InputError as error:
        return _fail(error, str(error), BAD_INPUT)
    except MemoryError as error:
        cause = "the memory ran out. Make the system smaller, or use fewer threads."
        return _fail(error, f"{source}: {cause}", BAD_INPUT)
    except OSError as error:
        if error.errno is None:
            raise
        remedy = "Check the path, its permissions, and the room on its disk."
        return _fail(error, f"{error.filename or source}: {error.strerror}. {remedy}", BAD_INPUT)
    except KeyboardInterrupt as error:
        resumes = " The same command goes on from where it stopped." if options.command == "run" else ""
        return _fail(error, f"interrupted.{resumes}", INTERRUPTED)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="spinkkr",
        description="From atomic numbers to magnetism: relativistic KKR, spin models and spin dynamics.",
    )
    parser.add_argument("--version", action="version", version=f"spinkkr {spinkkr.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in (_add_init, _add_check, _add_run, _add_show, _add_convert):
        add(partial(commands.add_parser, allow_abbrev=False))
    return parser


def _add_init(add_command: Callable[..., argparse.ArgumentParser]) -> None:
    init = add_command(
        "init",
        help="write a commented job to start from",
        description="Write a commented job to start from.",
        epilog="kinds:\n" + "\n".join(f"  {kind:13}{title}" for kind, title in KINDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    init.add_argument("kind", choices=KINDS, help="the kind of study")
    init.add_argument(
        "job", type=expanded, nargs="?", metavar="JOB.toml", help="the new file (default: KIND.toml)"
    )
    init.add_argument("--overwrite", action="store_true", help="replace a file that exists")


def _add_check(add_command: Callable[..., argparse.ArgumentParser]) -> None:
    check = add_command(
        "check",
        help="check a job, show its geometry, and estimate time and memory",
        description="Check a job, show its geometry, and estimate time and memory. Nothing is written.",
        epilog="Exit status: 0 valid, 2 bad input.",
    )
    check.add_argument("job", type=expanded, metavar="JOB.toml", help="the job file")


def _add_show(add_command: Callable[..., argparse.ArgumentParser]) -> None:
    show = add_command(
        "show",
        help="print a job's results, or write them as CSV or as a report",
        description="Print the results and warnings of a job that has run.",
        epilog="Exit status: 0 done, 2 bad input, 3 the results are not converged.",
    )
    show.add_argument(
        "source", type=expanded, metavar="DIR", help="the job's output folder, or its results.h5"
    )
    show.add_argument("--report", type=expanded, metavar="FILE.html", help="write the report to this file")
    show.add_argument("--csv", type=expanded, metavar="FOLDER", help="write the numbers into this folder")
    show.add_argument("--overwrite", action="store_true", help="replace files that exist")


def _add_run(add_command: Callable[..., argparse.ArgumentParser]) -> None:
    run = add_command(
        "run",
        help="run a job file",
        description="Run a job file, and write summary.json, results.h5 and report.html.",
        epilog="Exit status: 0 done, 2 bad input, 3 not converged.",
    )
    run.add_argument("job", type=expanded, metavar="JOB.toml", help="the job file")
    run.add_argument(
        "--out",
        required=True,
        metavar="DIR",
        help="the folder for the results; those of another job are moved to DIR/earlier",
    )
    run.add_argument(
        "--store",
        metavar="DIR",
        help="the folder of self-consistent stages, which jobs can share "
        "(default: $SPINKKR_STORE, or else stages in the --out folder)",
    )
    run.add_argument(
        "--threads",
        type=_thread_count,
        metavar="N",
        help=f"threads to use (default: ${THREADS_VARIABLE}, or else every core)",
    )
    run.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def _add_convert(add_command: Callable[..., argparse.ArgumentParser]) -> None:
    convert = add_command(
        "convert",
        help="convert a spin model or its spins between formats",
        description="Convert a spin model to another code's input, or write its spins for a viewer.",
        epilog="Exit status: 0 done, 2 bad input.",
    )
    add, either = convert.add_argument, argparse.BooleanOptionalAction
    add(
        "source",
        type=expanded,
        metavar="IN",
        help="the main file or the folder of a model of TB2J, UppASD, VAMPIRE, Spirit, SPR-KKR, JuKKR or "
        "AkaiKKR; a results.h5; or a job file",
    )
    add(
        "target",
        type=expanded,
        metavar="OUT",
        help="inpsd.dat (UppASD), input or *.ucf (VAMPIRE), *.cfg (Spirit), or a folder with --to; "
        "for spins, *.ovf, *.vtk or *.xyz",
    )
    add("--to", choices=["uppasd", "vampire", "spirit"], help="the format, where OUT is a folder")
    add("--supercell", type=int, nargs=3, metavar="N", help="cells along each lattice vector")
    add("--exchange", choices=["isotropic", "isotropic+dm", "tensor"], help="what to read of each pair")
    add("--moments-muB", type=float, nargs="+", metavar="M", help="moments in place of those of IN")
    add("--flip-dm", action=either, help="whether to reverse the DM vectors of IN")
    add("--flip-dm-out", action=either, help="whether to reverse those of OUT, as for UppASD up to 6.0.2")
    add("--drop-unsupported", action="store_true", help="go on without terms that a format cannot carry")
    add("--step", metavar="NAME", help="the step of a results.h5 whose spins to write (default: the last)")
    add("--spins", type=expanded, metavar="FILE.ovf", help="take the spins from this file")
    add("--segment", type=int, metavar="N", help="the segment of that file, from 0")
    add("--overwrite", action="store_true", help="replace files that exist")


def _thread_count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of threads. Give 1 or more.")
    return int(text)


def _run(options: argparse.Namespace) -> int:
    if options.threads is not None:
        os.environ[THREADS_VARIABLE] = str(options.threads)
    with ExitStack() as stack:
        stack.enter_context(_plain_warnings())
        # A batch system ends a job with SIGTERM; treated as Ctrl-C, it leaves the finished steps on disk.
        stack.callback(
            signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler)
        )
        if not options.quiet:
            stack.enter_context(spinkkr.show_progress())
        results = spinkkr.run(options.job, out=options.out, store=options.store)
    if not options.quiet and launched()[0] == 0:
        try:
            _print(f"{results}\nResults are in {options.out}: summary.json, results.h5, report.html")
        except spinkkr.InputError as error:  # the results are safe in their folder
            tell(f"warning: {error}")
    return DONE if results.converged else NOT_CONVERGED


def _init(options: argparse.Namespace) -> int:
    path = options.job or Path(f"{options.kind}.toml")
    _write({path: [template(options.kind).encode()]}, overwrite=options.overwrite)
    name, out = shlex.quote(str(path)), shlex.quote(f"out/{path.stem}")
    _print(f"Wrote {path}. Edit it, and then:\n  spinkkr check {name}\n  spinkkr run {name} --out {out}")
    return DONE


def _check(options: argparse.Namespace) -> int:
    from spinkkr._check.overview import overview

    with _plain_warnings():
        _print(overview(options.job))
    return DONE


def _show(options: argparse.Namespace) -> int:
    from spinkkr._results import results_file, suspecting_damage

    results = spinkkr.load(options.source)
    with suspecting_damage(results_file(options.source)):
        files = _files_to_show(results, options)
        _write(files, overwrite=options.overwrite)
    for warning in results.warnings:
        tell(f"warning: {warning}")
    _print("\n".join([str(results), *(f"Wrote {path}" for path in files)]))
    return DONE if results.converged else NOT_CONVERGED


def _files_to_show(results: "spinkkr.Results", options: argparse.Namespace) -> dict[Path, Iterable[bytes]]:
    from spinkkr._csv import csv_files

    files: dict[Path, Iterable[bytes]] = {}
    if options.report is not None:
        if options.report.suffix.lower() not in (".html", ".htm"):
            raise spinkkr.InputError(
                f"--report {options.report}", "it names no page", "End the name in .html"
            )
        from spinkkr._report import render

        files[options.report] = [render(results).encode(errors="replace")]
    if options.csv is not None:
        files |= {
            options.csv / file.name: file.chunks() for part in csv_files(results).values() for file in part
        }
    return files


def _write(files: Mapping[Path, Iterable[bytes]], *, overwrite: bool) -> None:
    """None is written if one of them may not be."""
    for path in files:
        if os.path.isdir(path):
            raise spinkkr.InputError(str(path), "it is a folder", "Name a file")
        if os.path.lexists(path) and not overwrite:
            raise spinkkr.InputError(str(path), "it exists", "Choose another name, or add --overwrite")
    for path, chunks in files.items():
        try:
            with replacing(path) as temporary, temporary.open("wb") as file:
                file.writelines(chunks)
        except OSError as error:
            cause = f"it cannot be written ({error.strerror or error})"
            raise spinkkr.InputError(str(path), cause, "Choose a folder that you may write to") from None


def _convert(options: argparse.Namespace) -> int:
    from spinkkr._convert import convert

    with _plain_warnings():
        _print("\n".join(convert(options)))
    return DONE


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print warnings without the source line that Python adds."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        tell(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", spinkkr.AccuracyWarning)
        warnings.showwarning = show
        yield


def _print(text: str) -> None:
    try:
        print(printable(text), flush=True)
    except BrokenPipeError:
        pass  # the reader, such as `head`, has seen enough
    except OSError as error:
        cause = f"it cannot be written to ({error.strerror or error})"
        raise spinkkr.InputError("standard output", cause, "Free space, or send it elsewhere") from None


def _fail(error: BaseException, message: str, status: int) -> int:
    if (rank := launched()[0]) == 0:
        tell(f"error: {message}")
    elif not has_reached_all(error):
        tell(f"error: rank {rank}: {message}")
    return status
