"""The options that several commands share, and what they mean."""

import argparse
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from droc.backends.options import SolveOptions
from droc.ir.errors import DrocError

DONE, FAULT, USAGE, NO_OPTIMUM, INTERRUPTED = 0, 1, 2, 3, 130

Command = Callable[[argparse.Namespace], int]


class OutputError(OSError):
    """Standard output takes no more."""


def add_command(commands: Any, name: str, run: Command, summary: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(name, help=summary, description=summary)
    parser.set_defaults(run=run)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def add_model_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a .dro file")
    add_pairs(parser, "--set", "NAME=VALUE", "give a parameter a number or a list")
    add_pairs(parser, "--data", "NAME=FILE", "read a parameter from a file")
    parser.add_argument(
        "--exact", action="store_true", help="make a result that is not exact an error"
    )


def add_solver_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--solver", metavar="NAME", help="see `droc solvers`; by default droc chooses"
    )
    parser.add_argument(
        "--time-limit", type=_positive, metavar="SECONDS", help="stop solving after this long"
    )
    parser.add_argument(
        "--tolerance", type=_positive, metavar="TOL", help="the relative error to accept"
    )
    parser.add_argument(
        "--verbose", action="store_true", help="show the solver's log on standard error"
    )
    add_pairs(parser, "--option", "KEY=VALUE", "pass a setting to the solver")


def add_pairs(parser: argparse.ArgumentParser, flag: str, form: str, summary: str) -> None:
    def pair(text: str) -> tuple[str, str]:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals and value):
            raise argparse.ArgumentTypeError(f"expected {form}, not {text!r}")
        return name.strip(), value

    parser.add_argument(flag, type=pair, action="append", default=[], metavar=form, help=summary)


def data_of(args: argparse.Namespace) -> dict[str, object]:
    from droc.data.settings import parse_setting

    data: dict[str, object] = {name: Path(file) for name, file in args.data}
    for name, _ in args.set:
        if name in data:
            raise DrocError(f"`{name}` is given by both --set and --data")
    return data | dict(parse_setting(f"{name}={value}") for name, value in args.set)


def check_target(path: Path, args: argparse.Namespace) -> None:
    """What would stop the writing, or destroy an input, is better known before the work."""
    if not os.path.isdir(path.parent):
        raise DrocError(f"cannot write `{path}`: there is no folder `{path.parent}`")
    if os.path.isdir(path):
        raise DrocError(f"cannot write `{path}`: it is a folder")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise DrocError(f"cannot write `{path}`: it is read-only")
    for read in [args.model, *(file for _, file in args.data)]:
        if os.path.isfile(path) and os.path.isfile(read) and path.samefile(read):
            raise DrocError(f"cannot write `{path}`: this command reads that file")


def options_of(args: argparse.Namespace) -> SolveOptions:
    return SolveOptions(
        args.solver, args.time_limit, args.tolerance, args.verbose, dict(args.option)
    )


def emit(args: argparse.Namespace, content: dict[str, Any], text: Callable[[], str]) -> None:
    write((json.dumps(content, allow_nan=False) if args.json else text()) + "\n")


def write(text: str) -> None:
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        raise OutputError(error.errno, error.strerror) from error


def _positive(text: str) -> float:
    try:
        if float(text) > 0:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a positive number, not {text!r}")
