"""The command lines of the benchmarks."""

import argparse
import subprocess
import sys


def parser_of(description):
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def chosen_parts(parser, parts):
    """The arguments, and the values of `parts` that they name, or else all of its values."""
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(parts)}")
    sys.stdout.reconfigure(line_buffering=True)
    return arguments, [parts[name] for name in arguments.parts or parts]


def by_name(*functions):
    return {function.__name__.replace("_", "-"): function for function in functions}


def run_parts(description, parts):
    for part in chosen_parts(parser_of(description), parts)[1]:
        part()
        print()


def run_scripts(description, package, commands):
    """Runs each chosen script in a process of its own, and returns 1 if any of them failed."""
    failed = []
    for script, *arguments in chosen_parts(parser_of(description), {words[0]: words for words in commands})[
        1
    ]:
        print(f"\n== {script} ==")
        if subprocess.run([sys.executable, "-m", f"{package}.{script}", *arguments]).returncode:
            failed.append(script)
    if failed:
        print(f"\nFailed: {', '.join(failed)}")
    return int(bool(failed))
