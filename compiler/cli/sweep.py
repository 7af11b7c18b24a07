"""`droc sweep`"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from droc.cli.arguments import (
    DONE,
    FAULT,
    INTERRUPTED,
    NO_OPTIMUM,
    add_command,
    add_model_options,
    add_pairs,
    add_solver_options,
    check_target,
    data_of,
    emit,
    options_of,
    write,
)
from droc.ir.errors import DrocError

if TYPE_CHECKING:
    from droc.study.table import Table

_T = TypeVar("_T")
Writers = dict[str, Callable[["Table", str], object]]


def register(commands: Any) -> None:
    parser = add_command(commands, "sweep", _sweep, "solve a model at many values of parameters")
    parser.set_defaults(misuse=parser.error)
    add_model_options(parser)
    values = "a list, FIRST:LAST:COUNT, FIRST:LAST:COUNT:log, or files; several make a grid"
    add_pairs(parser, "--over", "NAME=VALUES", values)
    add_pairs(parser, "--holdout", "NAME=FILE", "evaluate on these samples of a random variable")
    parser.add_argument("--csv", action="store_true", help="print the table as CSV")
    parser.add_argument("-o", "--output", metavar="FILE", help="also write a .csv or .json file")
    parser.add_argument("--plot", metavar="FILE", help="draw a .png, .svg or .pdf file")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("-j", "--jobs", type=_count, metavar="N", help="solve on N processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="solve on a Dask cluster")
    add_solver_options(parser)


def _sweep(args: argparse.Namespace) -> int:
    from droc.study.grid import parse_values
    from droc.study.preparation import prepare
    from droc.study.running import Interrupted, run, runner_for

    if not args.over:
        args.misuse("say what to vary, as in --over rho=0:0.1:11")
    if args.csv and args.json:
        args.misuse("give only one of --csv and --json")
    over = {name: parse_values(name, text) for name, text in _once(args.over, "--over").items()}
    holdout = _once(args.holdout, "--holdout")
    writers, runner = _writers(args), runner_for(args.jobs, None, args.scheduler)
    study, points = prepare(
        args.model, None, over, data_of(args), holdout, options_of(args), args.exact
    )
    for path in writers:
        if study.files.includes(Path(path)):
            raise DrocError(f"cannot write `{path}`: the sweep reads its data from that file")
        check_target(Path(path), args)
    try:
        table = run(study, points, runner)
    except Interrupted as interrupt:
        _report(args, interrupt.table, writers if interrupt.table else {}, "interrupted")
        print(f"interrupted after {len(interrupt.table)} of {len(points)} points", file=sys.stderr)
        return INTERRUPTED
    written, statuses = _report(args, table, writers, "finished"), set(table["status"])
    if not written or "error" in statuses:
        return FAULT
    return DONE if statuses == {"optimal"} else NO_OPTIMUM


def _once(pairs: list[tuple[str, _T]], flag: str) -> dict[str, _T]:
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise DrocError(f"{flag} names `{name}` twice")
    return dict(pairs)


def _writers(args: argparse.Namespace) -> Writers:
    from droc.study.plotting import check_plot
    from droc.study.table import Table

    writers: Writers = {}
    if args.output is not None:
        writer = {".csv": Table.to_csv, ".json": Table.to_json}.get(
            Path(args.output).suffix.lower()
        )
        if writer is None:
            raise DrocError(f"cannot write `{args.output}`: a table's name ends in .csv or .json")
        writers[args.output] = writer
    if args.plot is not None:
        check_plot(args.plot)
        writers[args.plot] = Table.plot
    return writers


def _report(args: argparse.Namespace, table: "Table", writers: Writers, status: str) -> bool:
    """Write the files, then print the table whether or not that worked."""
    written = True
    for path, save in writers.items():
        try:
            save(table, path)
        except DrocError as error:
            print(f"error: {error}", file=sys.stderr)
            written = False
    if args.csv:
        write(table.to_csv())
    else:
        emit(args, {"status": status} | table.to_dict(), table.__repr__)
    return written


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError(f"expected a whole number, 1 or more, not {text!r}")
    return int(text)
