"""A compiler from distributionally robust optimization models to conic programs."""

from importlib import import_module
from typing import TYPE_CHECKING

from droc.startup import exit_on_interrupt

with exit_on_interrupt():
    from droc.api import compile, load, solve
    from droc.ir.errors import DrocError
    from droc.program import Program
    from droc.solution import Solution
    from droc.study.sweeping import sweep
    from droc.study.tuning import tune

if TYPE_CHECKING:
    from droc.modelling import Model
else:

    def __getattr__(name: str) -> object:
        """`Model` is imported on first use, since it loads every word of the language."""
        if name not in ("Model", "modelling"):
            raise AttributeError(f"module 'droc' has no attribute {name!r}")
        modelling = import_module("droc.modelling")
        return modelling.Model if name == "Model" else modelling


__all__ = ["DrocError", "Model", "Program", "Solution", "compile", "load", "solve", "sweep", "tune"]


def load_ipython_extension(shell: object) -> None:
    """`%load_ext droc` calls this, to add the cell magic `%%dro`."""
    from droc.editor.magic import register

    register(shell)
