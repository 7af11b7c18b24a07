"""The options and the output that `droc sweep` and `droc tune` share."""

import argparse
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from droc.cli.arguments import (
    INTERRUPTED,
    add_model_options,
    add_pairs,
    add_solver_options,
    check_target,
    emit,
    write,
)
from droc.ir.errors import DrocError

if TYPE_CHECKING:
    from droc.study.files import Files


class Result(Protocol):
    def to_dict(self) -> dict[str, Any]: ...
    def to_csv(self, path: str | None = None) -> str: ...
    def to_json(self, path: str | None = None) -> str: ...
    def plot(self, path: str) -> None: ...


Writers = dict[str, Callable[[Result], object]]


def add_grid_options(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(misuse=parser.error)
    add_model_options(parser)
    values = "a list, FIRST:LAST:COUNT, FIRST:LAST:COUNT:log, or files; several make a grid"
    add_pairs(parser, "--over", "NAME=VALUES", values)


def add_output_and_worker_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--csv", action="store_true", help="print the table as CSV")
    named = "in a table of decisions, write x[bonds] for x[0]"
    parser.add_argument("--names", action="store_true", help=named)
    parser.add_argument("-o", "--output", metavar="FILE", help="also write a .csv or .json file")
    parser.add_argument("--plot", metavar="FILE", help="draw a .png, .svg or .pdf file")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("-j", "--jobs", type=whole(1), metavar="N", help="solve on N processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="solve on a Dask cluster")
    add_solver_options(parser)


def whole(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and int(text) >= least):
            message = f"expected a whole number, {least} or more, not {text!r}"
            raise argparse.ArgumentTypeError(message)
        return int(text)

    return parse


def once(pairs: list[tuple[str, str]], flag: str) -> dict[str, str]:
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise DrocError(f"{flag} names `{name}` twice")
    return dict(pairs)


def over_of(args: argparse.Namespace) -> dict[str, Iterable[object]]:
    from droc.study.grid import parse_values

    return {name: parse_values(name, text) for name, text in once(args.over, "--over").items()}


def writers_of(args: argparse.Namespace) -> Writers:
    from droc.study.plotting import check_plot

    if args.csv and args.json:
        args.misuse("give only one of --csv and --json")
    writers: Writers = {}
    if args.output is not None:
        forms: Writers = {
            ".csv": lambda result: result.to_csv(args.output),
            ".json": lambda result: result.to_json(args.output),
        }
        if (writer := forms.get(Path(args.output).suffix.lower())) is None:
            raise DrocError(f"cannot write `{args.output}`: a table's name ends in .csv or .json")
        writers[args.output] = writer
    if args.plot is not None:
        check_plot(args.plot)
        writers[args.plot] = lambda result: result.plot(args.plot)
    return writers


def check_targets(args: argparse.Namespace, writers: Writers, files: "Files") -> None:
    for path in writers:
        if files.includes(Path(path)):
            raise DrocError(f"cannot write `{path}`: the command reads its data from that file")
        check_target(Path(path), args)


def report(
    args: argparse.Namespace, result: Result, writers: Writers, status: str = "finished"
) -> bool:
    """Write the files, then print the result whether or not that worked."""
    written = True
    for save in writers.values():
        try:
            save(result)
        except DrocError as error:
            print(f"error: {error}", file=sys.stderr)
            written = False
    if args.csv:
        write(result.to_csv())
    else:
        emit(args, {"status": status} | result.to_dict(), result.__repr__)
    return written


def report_interrupted(
    args: argparse.Namespace, result: Result, writers: Writers, done: int, total: int
) -> int:
    report(args, result, writers if done else {}, "interrupted")
    print(f"interrupted after {done} of {total} points", file=sys.stderr)
    return INTERRUPTED
