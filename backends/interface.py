"""What a solver's adapter provides. Third parties register one in the group `droc.backends`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from importlib import import_module
from math import inf

from droc.backends.options import SolveOptions
from droc.ir.arrays import Array
from droc.ir.cones import Kind
from droc.ir.program import ConicProgram, Status

__all__ = ["Answer", "Backend", "ConicProgram", "Kind", "SolveOptions", "Status", "Unit"]


@dataclass(frozen=True, eq=False)
class Answer:
    """A solver's claim, which droc goes on to check.

    OPTIMAL and INACCURATE come with a point `x` and duals `y`, INFEASIBLE with a ray `y`, and
    UNBOUNDED ("no dual is feasible") with a ray `x`. If duals or a ray are left out, droc finds
    them by giving the solver a second program.
    """

    status: Status
    x: Array | None = None
    y: Array | None = None
    message: str = ""  # the solver's own word for how it ended
    bound: float = -inf  # with integers: it has proved that c'x + offset can be no lower


class Unit(Enum):
    """What an option of a solver measures."""

    OBJECTIVE = auto()  # an absolute gap
    RELATIVE_GAP = auto()
    PRIMAL_RESIDUAL = auto()  # the absolute violation of a constraint
    DUAL_RESIDUAL = auto()  # the absolute error of a reduced cost


class Backend(ABC):
    """A solver. It is given only its own cones, and at least one nonzero in A."""

    name: str
    cones: frozenset[Kind]
    integer_cones: frozenset[Kind] = frozenset()  # those it takes together with integers
    branched_by_droc: bool = False  # it takes integers only as nodes of droc's branch and bound
    safer: tuple[Mapping[str, object], ...] = ()  # options to try after a failure, in order
    option_units: Mapping[str, Unit] = {}  # options that droc rescales along with the program
    silent: bool = False  # it never prints unless asked, so standard output needs no guard

    def why_unusable(self) -> str | None:
        """One plain sentence if the solver cannot run here."""
        return None

    def is_size_limited(self) -> bool:
        """Whether its licence takes only small programs, which costs it its place in the choice."""
        return False

    def check_options(self, program: ConicProgram, options: SolveOptions) -> None:
        """Raise BackendError for a wrong option, even if droc settles the integers by itself."""
        return

    @abstractmethod
    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        """Solve to well within `options.accuracy`. Anything printed lands on standard error."""


def why_missing(module: str, requirement: str) -> str | None:
    """What to tell a user whose installation lacks a module."""
    try:
        import_module(module)
    except (ImportError, OSError):
        return f"It is not installed; run `pip install {requirement}`."
    return None
