"""What a solve ends in, once it has been checked."""

from dataclasses import dataclass

from droc.ir.arrays import Array
from droc.ir.program import Status


@dataclass(frozen=True, eq=False)
class Result:
    """`value` is c'x + offset, before `sense`.

    If the program is infeasible, `y` is a ray with A'y = 0 and b'y < 0; if it is unbounded, `x` is
    a ray with -A x in K and c'x < 0. Integer programs have neither rays nor duals.

    An integer search that was cut short has a `bound`, if it proved one: no value is lower. Its
    point `is_feasible` if that passed every check, and only may not be the best.
    """

    status: Status
    solver: str
    x: Array | None = None
    y: Array | None = None
    value: float | None = None
    notes: tuple[str, ...] = ()
    bound: float | None = None
    is_feasible: bool = False
