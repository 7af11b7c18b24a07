"""Outcomes that matter only through their distance from a centre.

In: terms d * z, where z has only a box, or only a box about c and constraints on t = |z - c|.
Out: d c + |d| h for the box of half-width h; or d c + |d| t with t >= 0 in place of z.
A known sign of d drops the absolute value.
Exact when: nothing else mentions z, which is checked.
"""

from dataclasses import dataclass

import numpy as np

from droc.algebra import build
from droc.algebra.boxes import single_terms
from droc.algebra.intervals import signs
from droc.atoms.functions import ABS
from droc.ir.arrays import Array, distinct, positions
from droc.ir.constraints import Constraint
from droc.ir.expr import SHIFT, Expr
from droc.ir.tolerances import SHORT_SUM_ERROR
from droc.passes.context import Context
from droc.passes.elimination.job import Job
from droc.passes.geometry.support import box_constraints
from droc.passes.rule import (
    Declined,
    Verdict,
    exact,
    rule,
)


@dataclass(frozen=True, eq=False)
class Folded:
    rows: Expr
    box: list[Constraint]  # on what is left of the outcomes, and on the distances
    distances: Array  # `abs` atoms that are now plain variables


def unfolded(job: Job, rows: Expr) -> Folded:
    support = job.cells.support
    box = box_constraints(job.symbols.expr(support.ids), support.lower, support.upper)
    return Folded(rows, box, support.ids[:0])


@rule(
    "fold outcomes about their centres",
    "the support function of a set that is symmetric in each coordinate",
    r"\sup_{|z - c| \le t} d\,z = d\,c + |d|\,t",
    hides_distribution=True,
)
def about_centres(
    ctx: Context, job: Job, rows: Expr, constraints: list[Constraint]
) -> Verdict[Folded]:
    """`constraints` are all that the rows may meet beyond the box."""
    symbols, support = ctx.symbols, job.cells.support
    ids, lower, upper = support.ids, support.lower, support.upper
    uses, distance, centre, slope = _uses(job, rows, constraints)
    finite = np.isfinite(lower) & np.isfinite(upper)
    with np.errstate(invalid="ignore"):
        middle, half = (lower + upper) / 2, (upper - lower) / 2
        centred = finite & (np.abs(middle - centre) <= SHORT_SUM_ERROR * half)
    boxed = finite & (uses == 0)
    mirrored = (uses == 1) & (distance > 0) & (centred | np.isinf(lower) & np.isinf(upper))
    at = positions(ids, rows.right)
    hit = (at >= 0) & (boxed | mirrored)[at]
    if not hit.any():
        return Declined()
    kept, top = ~(boxed | mirrored), (half * slope)[mirrored]
    box = box_constraints(symbols.expr(ids[kept]), lower[kept], upper[kept])
    box += box_constraints(symbols.expr(distance[mirrored]), np.zeros(len(top)), top)
    ranges = np.where(mirrored, (centre, 1 / slope), (middle, half))
    return exact(
        "nothing else constrains these outcomes",
        lambda: Folded(
            fold(job, rows, hit, ranges, distance * mirrored), box, np.sort(distance[mirrored])
        ),
    )


def fold(job: Job, rows: Expr, hit: Array, ranges: Array, distance: Array) -> Expr:
    """Each outcome lies within a reach of a centre, times its `distance` symbol, if not 0."""
    row, right, d = rows.select(hit).coefficients()
    at, sign = job.cells.support.ids.searchsorted(right), signs(job.symbols, d)
    (centre, reach), size = ranges[:, at], d * sign
    if not sign.all():
        unsigned = (sign == 0).nonzero()[0]
        size += build.absolute(job.symbols, d.take(unsigned)).scatter(unsigned, d.size)
    value: Expr = (size * reach).times_keys(distance[at] << SHIFT) + d * centre
    return rows.select(~hit) + value.scatter(row, rows.size)


def _uses(job: Job, rows: Expr, constraints: list[Constraint]) -> tuple[Array, Array, Array, Array]:
    """For each outcome: how often it is mentioned; an `abs` of it alone, with centre and slope."""
    symbols, ids = job.symbols, job.cells.support.ids
    mentioned = [c.expr.right for c in constraints]
    distance, centre, slope = (
        np.zeros(len(ids), dtype=np.int64),
        np.zeros(len(ids)),
        np.ones(len(ids)),
    )
    for atom in symbols.closure(distinct(np.concatenate([rows.right, *mentioned]))):
        mentioned += [arg.right for arg in atom.args]
        if atom.is_op(ABS):
            entry, variable, factor = single_terms(atom.args[0])
            at = positions(ids, variable)
            entry, at, factor = entry[at >= 0], at[at >= 0], factor[at >= 0]
            distance[at], slope[at] = atom.ids[entry], np.abs(factor)
            centre[at] = -atom.args[0].constant[entry, 0] / factor
    at = positions(ids, np.concatenate([ids[:0], *mentioned]))
    return np.bincount(at[at >= 0], minlength=len(ids)), distance, centre, slope
