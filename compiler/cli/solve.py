"""`droc solve`"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from droc import api
from droc.cli.arguments import (
    DONE,
    FAULT,
    NO_OPTIMUM,
    add_command,
    add_model_options,
    add_solver_options,
    check_target,
    data_of,
    emit,
    options_of,
)
from droc.cli.inspect import saved_program
from droc.ir.errors import DrocError
from droc.ir.source import printable
from droc.reports.progress import shown, stage
from droc.solution import Solution


def register(commands: Any) -> None:
    parser = add_command(commands, "solve", _solve, "solve a model, or a program saved as .npz")
    add_model_options(parser)
    add_solver_options(parser)
    parser.add_argument(
        "--verify",
        action="store_true",
        help="find each worst-case distribution, and search for a worse one",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="write the decisions as .csv, .xlsx or .json"
    )
    parser.add_argument("--report", metavar="OUT.html", help="write the result as one web page")


def _solve(args: argparse.Namespace) -> int:
    if args.report is not None:
        check_target(Path(args.report), args)
    if args.output is not None:
        from droc.reports.spreadsheets import check_kind

        check_kind(Path(args.output))
        check_target(Path(args.output), args)
    with shown(not args.verbose):
        solution = _solution(args)
        if args.verify:
            stage("verifying")
            solution.verify()
        stage("looking for the reason")
        content, text = solution.to_dict(), str(solution)
        targets = ((_write_decisions, args.output), (_write_report, args.report))
        faults = [_attempt(write, solution, Path(to)) for write, to in targets if to is not None]
    emit(args, content, lambda: text)
    for fault in filter(None, faults):
        print(f"error: {fault}", file=sys.stderr)
    if any(faults):
        return FAULT
    return DONE if solution.status == "optimal" else NO_OPTIMUM


def _solution(args: argparse.Namespace) -> Solution:
    settings = asdict(options_of(args))
    del settings["deadline"]
    if program := saved_program(args):
        return program.solve(**settings)
    return api.solve(args.model, data=data_of(args), exact=args.exact, **settings)


def _attempt(
    write: Callable[[Solution, Path], None], solution: Solution, path: Path
) -> DrocError | None:
    """A file that cannot be written is no reason to lose the result."""
    inputs = solution.model.files if solution.model else []
    if path.is_file() and any(read.is_file() and path.samefile(read) for read in inputs):
        return DrocError(f"cannot write `{path}`: the model reads that file")
    try:
        write(solution, path)
    except DrocError as error:
        return error
    return None


def _write_decisions(solution: Solution, path: Path) -> None:
    from droc.reports.named import parts
    from droc.reports.spreadsheets import write_decisions

    if not solution.variables and solution.status != "optimal":
        reason = f"there are no decisions, since the status is {solution.status}"
        print(printable(f"`{path}` is not written: {reason}"), file=sys.stderr)
        return
    write_decisions(path, list(parts(solution.variables, solution.axes)), solution.to_dict())


def _write_report(solution: Solution, path: Path) -> None:
    from droc.reports.page import write_report

    stage("writing the report")
    write_report(solution, path)
