"""The functions that a Python program calls."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from droc.backends.options import SolveOptions
from droc.inputs import Inputs
from droc.ir.errors import DrocError
from droc.ir.model import Model
from droc.program import Program, compiled
from droc.reports.progress import stage
from droc.solution import Solution
from droc.solving import solve_model
from droc.syntax.parser import parse
from droc.syntax.reading import read_model
from droc.syntax.tree import Tree

PathLike = str | os.PathLike[str]


@runtime_checkable
class BuiltModel(Protocol):
    """A `droc.Model`."""

    def syntax_tree(self) -> Tree: ...


ModelLike = PathLike | BuiltModel


def compile(
    path: ModelLike | None = None,
    *,
    source: str | None = None,
    data: Mapping[Any, object] | None = None,
    exact: bool = False,
) -> Program:
    """Compile a model to one conic program.

    Parameters
    ----------
    path : str, path or Model, optional
        A .dro file, or a model built in Python. Give either this or `source`.
    source : str, optional
        The text of a model.
    data : mapping, optional
        Values of parameters, by name: numbers, lists, arrays, pandas objects or paths of files.
    exact : bool
        Raise an error where the result would be conservative or heuristic.

    Returns
    -------
    Program
    """
    return compiled(Inputs(*parsed(path, source)).with_data(data), exact)


def solve(
    path: ModelLike | None = None,
    *,
    source: str | None = None,
    data: Mapping[Any, object] | None = None,
    exact: bool = False,
    solver: str | None = None,
    time_limit: float | None = None,
    tolerance: float | None = None,
    verbose: bool = False,
    options: Mapping[str, object] | None = None,
) -> Solution:
    """Solve a model, also where that takes a sequence of conic programs.

    Parameters
    ----------
    path, source, data, exact
        As for `droc.compile`.
    solver : str, optional
        A name that `droc solvers` lists. By default droc chooses.
    time_limit : float, optional
        Seconds for all the programs that are solved, together.
    tolerance : float, optional
        The relative error that the checks accept; 1e-6 by default.
    verbose : bool
        Show the solver's log on standard error.
    options : mapping, optional
        Settings of the solver, by its own names.

    Returns
    -------
    Solution
        Also for a model that has no optimum: see its `status`.
    """
    settings = SolveOptions(solver, time_limit, tolerance, verbose, options or {})
    return Solution.of(solve_model(model_of(path, source, data), settings, exact))


def load(path: PathLike) -> Program:
    """Read a program that was exported.

    Parameters
    ----------
    path : str or path
        An .npz file.

    Returns
    -------
    Program
        It solves and exports, but has no model to explain or verify.
    """
    from droc.backends.formats import npz

    return Program(npz.load(path))


def parsed(path: ModelLike | None, source: str | None) -> tuple[Tree, Path]:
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
    if isinstance(path, BuiltModel):
        return path.syntax_tree(), Path()
    if not isinstance(path, str | os.PathLike):
        raise DrocError(f"a model is a path or a droc.Model, not {type(path).__name__}")
    if "\n" in os.fspath(path):
        raise DrocError("this is a model's text, not a path", hint="pass it as source=<text>")
    if Path(path).suffix.lower() == ".npz":
        raise DrocError(
            f"`{path}` is not a model",
            hint="a program saved as .npz is for `droc solve`, `droc compile` and `droc.load`",
        )
    return parse(read_model(Path(path)), os.fspath(path)), Path(path).parent


def model_of(
    path: ModelLike | None, source: str | None, data: Mapping[Any, object] | None
) -> Model:
    return Inputs(*parsed(path, source)).with_data(data).model()
