"""`droc solve`"""

import argparse
import sys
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
    parser.add_argument("--report", metavar="OUT.html", help="write the result as one web page")


def _solve(args: argparse.Namespace) -> int:
    if args.report is not None:
        check_target(Path(args.report), args)
    with shown(not args.verbose):
        solution = _solution(args)
        if args.verify:
            stage("verifying")
            solution.verify()
        stage("looking for the reason")
        content, text = solution.to_dict(), str(solution)
        fault = None if args.report is None else _write_report(solution, args.report)
    emit(args, content, lambda: text)
    if fault:
        print(f"error: {fault}", file=sys.stderr)
        return FAULT
    return DONE if solution.status == "optimal" else NO_OPTIMUM


def _solution(args: argparse.Namespace) -> Solution:
    settings = asdict(options_of(args))
    del settings["deadline"]
    if program := saved_program(args):
        return program.solve(**settings)
    return api.solve(args.model, data=data_of(args), exact=args.exact, **settings)


def _write_report(solution: Solution, path: str) -> DrocError | None:
    """A report that cannot be written is no reason to lose the result."""
    from droc.reports.page import write_report

    stage("writing the report")
    try:
        write_report(solution, path)
    except DrocError as error:
        return error
    return None
