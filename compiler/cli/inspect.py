"""The commands that do not solve the model: `compile`, `check` and `solvers`."""

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import Any

from droc import api
from droc.backends.options import SolveOptions
from droc.cli.arguments import DONE, add_command, add_model_options, check_target, data_of, emit
from droc.ir.errors import DrocError
from droc.ir.model import Model
from droc.ir.source import printable
from droc.methods.choice import plan_for
from droc.methods.method import Plan
from droc.passes.pipeline import Lowered
from droc.program import Program
from droc.reports.progress import shown, stage
from droc.solving import require_exact, warnings_of


def register(commands: Any) -> None:
    parser = add_command(commands, "compile", _compile, "write a model's conic program to a file")
    add_model_options(parser)
    formats = ".cbf, .mps, .dat-s or .npz; the first three also with .gz"
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help=formats)
    add_model_options(add_command(commands, "check", _check, "give a model's class and guarantee"))
    add_command(commands, "solvers", _solvers, "list the solvers and the cones that each takes")


def plan_of(args: argparse.Namespace) -> tuple[Model, Plan]:
    """The model's program, or its method where it has no single program."""
    with shown():
        model = api.model_of(args.model, None, data_of(args))
        stage("compiling")
        plan = plan_for(model, SolveOptions(), prefer_program=True)
        if args.exact:
            require_exact(plan.outline())
    return model, plan


def saved_program(args: argparse.Namespace) -> Program | None:
    """The program, if one saved as .npz stands in the place of the model."""
    if not args.model.lower().endswith(".npz"):
        return None
    program = api.load(args.model)
    if args.set or args.data:
        raise DrocError("a compiled program has no parameters to set")
    if args.exact and program.guarantee != "exact":
        raise DrocError(f"an exact result was asked for, but this program is {program.guarantee}")
    return program


def _compile(args: argparse.Namespace) -> int:
    check_target(Path(args.output), args)
    with shown():
        program = saved_program(args) or api.compile(
            args.model, data=data_of(args), exact=args.exact
        )
        program.export(args.output)
    content = {"status": "written", "path": args.output, "class": program.problem_class}
    content |= {"guarantee": program.guarantee, "warnings": program.warnings} | _size(program.A)
    emit(args, content, lambda: _described(f"wrote {printable(args.output)}", content))
    return DONE


def _check(args: argparse.Namespace) -> int:
    model, plan = plan_of(args)
    outline = plan.outline()
    content: dict[str, Any] = {"status": "valid", "class": outline.problem_class}
    content |= {"guarantee": outline.guarantee.value, "warnings": warnings_of(outline)}
    content |= _size(plan.program.A) if isinstance(plan, Lowered) else {}
    emit(args, content, lambda: _described("valid", content))
    return DONE


def _size(matrix: Any) -> dict[str, Any]:
    return {"columns": matrix.shape[1], "rows": matrix.shape[0], "nonzeros": matrix.nnz}


def _described(head: str, content: dict[str, Any]) -> str:
    size = "a sequence of programs"
    if "rows" in content:
        size = "{columns} variables, {rows} rows, {nonzeros} nonzeros".format(**content)
    warnings = (f"warning: {printable(text)}" for text in content["warnings"])
    return "\n".join([f"{head}: {content['class']}, {content['guarantee']}; {size}", *warnings])


def _solvers(args: argparse.Namespace) -> int:
    from droc.backends.registry import describe

    found, lines = describe(), []
    for solver in found:
        takes = ", ".join([*solver.cones, *["integers"] * solver.integers])
        takes += f"; through bridges: {', '.join(solver.bridged)}" if solver.bridged else ""
        state = "usable" if solver.usable else "unusable"
        lines.append(printable(f"{solver.name:<10} {state:<9} {takes}"))
        lines += [printable(f"{'':<20} {solver.reason}")] if solver.reason else []
    emit(args, {"solvers": [asdict(solver) for solver in found]}, lambda: "\n".join(lines))
    return DONE
