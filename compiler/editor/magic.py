"""The `%%dro` cell magic of IPython and Jupyter."""

import keyword
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from IPython.core.error import UsageError
from IPython.core.magic import no_var_expand
from IPython.core.magic_arguments import MagicArgumentParser

from droc import api
from droc.frontend.reader import parameter_names
from droc.ir.errors import DrocError
from droc.solution import Solution
from droc.syntax.parser import parse


class CellError(DrocError):
    """IPython shows it as `droc solve` would, without the frames of the compiler."""

    def _render_traceback_(self) -> list[str]:
        return [f"error: {self}"]


def register(shell: Any) -> None:
    parser = _parser()

    def dro(line: str, cell: str) -> Solution:
        args = parser.parse_argstring(line)
        if args.name and (not args.name.isidentifier() or keyword.iskeyword(args.name)):
            raise UsageError(f"{args.name!r} cannot name a variable")
        try:
            # The first line of the cell is the magic's own.
            solution = _solve("\n" + cell, {} if args.defaults else _variables(shell), args)
        except DrocError as error:
            raise CellError(error.message, error.span, error.hint, error.notes) from error
        if args.name:
            shell.user_ns[args.name] = solution
        return solution

    dro.__doc__ = parser.format_help()
    shell.register_magic_function(no_var_expand(dro), magic_kind="cell")


def _parser() -> Any:
    summary = "Solve the model in this cell. A variable with the name of a `param` is its value."
    parser = MagicArgumentParser(prog="dro", description=summary)
    add = parser.add_argument
    add("name", nargs="?", help="the variable to store the solution in")
    add("--defaults", action="store_true", help="ignore the notebook's variables")
    add("--verify", action="store_true", help="find and check the worst cases")
    add("--exact", action="store_true", help="make a result that is not exact an error")
    add("--solver", help="see `droc solvers`; by default droc chooses")
    add("--time-limit", type=float, metavar="SECONDS", help="stop solving after this long")
    add("--tolerance", type=float, help="the relative error to accept")
    return parser


def _variables(shell: Any) -> dict[str, object]:
    """Those of the user that could be data."""
    hidden = shell.user_ns_hidden
    return {
        name: value
        for name, value in shell.user_ns.items()
        if not (name in hidden and hidden[name] is value)
        and not (callable(value) or isinstance(value, ModuleType))
    }


def _solve(source: str, variables: Mapping[str, object], args: Any) -> Solution:
    names = parameter_names(parse(source).statements)
    data = {name: variables[name] for name in names if name in variables}
    if data:  # a forgotten variable must not replace a default unseen
        print(f"from the notebook: {', '.join(data)}")
    solution = api.solve(
        source=source,
        data=data,
        exact=args.exact,
        solver=args.solver,
        time_limit=args.time_limit,
        tolerance=args.tolerance,
    )
    if args.verify and solution.objective is not None:
        solution.verify()
    return solution
