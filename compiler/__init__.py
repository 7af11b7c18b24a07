"""A compiler from distributionally robust optimization models to conic programs."""

from droc.startup import exit_on_interrupt

with exit_on_interrupt():
    from droc.api import compile, load, solve
    from droc.ir.errors import DrocError
    from droc.program import Program
    from droc.solution import Solution
    from droc.study.sweeping import sweep
    from droc.study.tuning import tune

__all__ = ["DrocError", "Program", "Solution", "compile", "load", "solve", "sweep", "tune"]


def load_ipython_extension(shell: object) -> None:
    """`%load_ext droc` calls this, to add the cell magic `%%dro`."""
    from droc.editor.magic import register

    register(shell)
