"""The functions that a Python program calls."""

import os
from collections.abc import Mapping
from pathlib import Path

from droc.backends.options import SolveOptions
from droc.data.outside import pointing_to_load
from droc.frontend.reader import read
from droc.ir.errors import DataError, DrocError
from droc.ir.model import Model
from droc.methods.choice import plan_for
from droc.passes.pipeline import Lowered
from droc.program import Program
from droc.reports.progress import stage
from droc.solution import Solution
from droc.solving import require_exact, solve_model
from droc.syntax.parser import parse
from droc.syntax.reading import read_model
from droc.syntax.tree import Tree

PathLike = str | os.PathLike[str]


def compile(
    path: PathLike | None = None,
    *,
    source: str | None = None,
    data: Mapping[str, object] | None = None,
    exact: bool = False,
) -> Program:
    """Compile a model file, or the text `source`. With `exact`, a conservative rule is an error."""
    model = model_of(path, source, data)
    stage("compiling")
    plan = plan_for(model, SolveOptions(), prefer_program=True)
    if objection := plan.objection():
        raise objection
    assert isinstance(plan, Lowered)
    if exact:
        require_exact(plan.outline())
    return Program(plan.program, plan, exact)


def solve(
    path: PathLike | None = None,
    *,
    source: str | None = None,
    data: Mapping[str, object] | None = None,
    exact: bool = False,
    solver: str | None = None,
    time_limit: float | None = None,
    tolerance: float | None = None,
    verbose: bool = False,
    options: Mapping[str, object] | None = None,
) -> Solution:
    """Solve a model, also where that takes a sequence of conic programs."""
    settings = SolveOptions(solver, time_limit, tolerance, verbose, options or {})
    return Solution.of(solve_model(model_of(path, source, data), settings, exact))


def load(path: PathLike) -> Program:
    """Read a program that was exported as .npz."""
    from droc.backends.formats import npz

    return Program(npz.load(path))


def parsed(path: PathLike | None, source: str | None) -> tuple[Tree, Path]:
    """The syntax tree, and the folder that its `load` calls start from."""
    if (path is None) == (source is None):
        raise DrocError("give either the path of a model or source=<text>")
    stage("reading")
    if source is not None:
        if not isinstance(source, str):
            raise DrocError(
                f"`source` is a model's text, not {type(source).__name__}",
                hint="pass the path of a file as the first argument",
            )
        return parse(source), Path()
    assert path is not None
    if "\n" in os.fspath(path):
        raise DrocError("this is a model's text, not a path", hint="pass it as source=<text>")
    if Path(path).suffix.lower() == ".npz":
        raise DrocError(
            f"`{path}` is not a model",
            hint="a program saved as .npz is for `droc solve`, `droc compile` and `droc.load`",
        )
    return parse(read_model(Path(path)), os.fspath(path)), Path(path).parent


def model_of(path: PathLike | None, source: str | None, data: Mapping[str, object] | None) -> Model:
    if data is not None and not isinstance(data, Mapping):
        raise DataError("`data` maps the names of parameters to values", hint='data={"Y": returns}')
    tree, folder = parsed(path, source)
    with pointing_to_load(tree, data or {}, folder):
        return read(tree, data or {}, folder)
