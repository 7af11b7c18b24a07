"""Limits on size. Past one, a model is refused before anything is allocated."""

from droc.ir.arrays import MOST_TERMS
from droc.ir.errors import LimitError
from droc.ir.source import Span

SOURCE_CHARACTERS = 20_000_000
NESTING_DEPTH = 100
EVALUATION_DEPTH = 150  # the same, through calls of `let` functions
EXPANSIONS = 1_000_000  # rounds of `for`, in all
LET_CALLS = 200_000
ARRAY_ENTRIES = 50_000_000
ARRAY_AXES = 8
DECISIONS = 10_000_000
OUTER_ORDER = 2000  # of `outer` and `cov`, of variables
TERMS = MOST_TERMS  # nonzeros of one expression
EVENT_REGIONS = 4096  # convex regions in one event
REGIMES = 10_000
COMBINATIONS = 1_000_000  # of the points of several finite supports or balls
EXPONENT = 1000  # of a variable

# Past these two a worst case is bounded instead, and reported as conservative.
PIECES = 1024
CELLS = 1024


def enforce(amount: float, limit: int, what: str, span: Span | None = None) -> None:
    if amount > limit:
        shown = f"{int(amount):,}" if amount < 1e15 else "far more"
        raise LimitError(f"the limit on {what} is {limit:,}, and this needs {shown}", span)
