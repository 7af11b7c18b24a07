"""`droc solve`"""

import argparse
from dataclasses import asdict
from typing import Any

from droc import api
from droc.cli.arguments import (
    DONE,
    NO_OPTIMUM,
    add_command,
    add_model_options,
    add_solver_options,
    data_of,
    emit,
    options_of,
)
from droc.ir.errors import DrocError
from droc.reports.progress import shown, stage
from droc.solution import Solution


def register(commands: Any) -> None:
    parser = add_command(commands, "solve", _solve, "solve a model, or a program saved as .npz")
    add_model_options(parser)
    add_solver_options(parser)
    parser.add_argument(
        "--verify", action="store_true", help="find and check each worst-case distribution"
    )
    parser.add_argument("--report", metavar="OUT.html", help="write the result as one web page")


def _solve(args: argparse.Namespace) -> int:
    with shown(not args.verbose):
        solution = _solution(args)
        if args.verify:
            stage("verifying")
            solution.verify()
        stage("looking for the reason")
        content = solution.to_dict()
        if args.report:
            from droc.reports.page import write_report

            stage("writing the report")
            write_report(solution, args.report)
    emit(args, content, solution.__str__)
    return DONE if solution.status == "optimal" else NO_OPTIMUM


def _solution(args: argparse.Namespace) -> Solution:
    settings = asdict(options_of(args))
    if not args.model.lower().endswith(".npz"):
        return api.solve(args.model, data=data_of(args), exact=args.exact, **settings)
    program = api.load(args.model)
    if args.set or args.data:
        raise DrocError("a compiled program has no parameters to set")
    if args.exact and program.guarantee != "exact":
        raise DrocError(f"an exact result was asked for, but this program is {program.guarantee}")
    return program.solve(**settings)
